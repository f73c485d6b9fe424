"""Catalogues of galaxies or randoms, with their unusable rows dropped and counted."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..io.delimited import plain
from ..survey.validation.limits import MAX_BINS, check_count
from .source import Source

SENTINEL_Z = 9.99  # this and above mean "no redshift", as does anything up to zero
NO_BIN, NO_REDSHIFT = -1, -2  # in place of a bin
WITHOUT_REDSHIFT = "without a redshift (NaN, at most 0, or 9.99 and above)"
MAX_REGIONS = 50
ARRAYS = ("ra", "dec", "weight", "bin", "region")


@dataclass(frozen=True)
class Catalogue:
    source: Source
    ra: np.ndarray  # (row,) radians
    dec: np.ndarray
    weight: np.ndarray | None = None
    bin: np.ndarray | None = None  # from 0, or the file's own labels until `number_bins`; negative for none
    region: np.ndarray | None = None  # indices into `region_names`
    region_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ra)

    def select(self, rows: slice | np.ndarray) -> "Catalogue":
        arrays = {name: getattr(self, name) for name in ARRAYS}
        return replace(self, **{name: array[rows] for name, array in arrays.items() if array is not None})

    def in_bins(self) -> "Catalogue":
        assert self.bin is not None
        return self.select(self.bin >= 0)

    def directions(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(row, 3) unit vectors, in which RA has no seam."""
        return unit_vectors(self.ra[rows], self.dec[rows])

    def weights(self) -> np.ndarray:
        return np.ones(len(self)) if self.weight is None else self.weight

    def numbers(self, name: str) -> np.ndarray:
        """(row,) the "bin" or "region" of each row, which is 0 if the catalogue has none."""
        values = getattr(self, name)
        return np.zeros(len(self), int) if values is None else values.astype(int)


def unit_vectors(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    cos_dec = np.cos(dec)
    return np.column_stack([cos_dec * np.cos(ra), cos_dec * np.sin(ra), np.sin(dec)])


def usable_rows(
    file: Source,
    columns: dict[str, np.ndarray],
    edges: np.ndarray | None,
    regions: dict[str, int],
    dropped: Counter[str],
    randoms: bool,
) -> dict[str, np.ndarray]:
    """One file's share of a Catalogue's arrays. It empties `columns`, and adds to `regions` and `dropped`.

    Bins include their lower edge. Galaxies in no bin are left out; randoms stay, as they may be pooled.
    """
    if met := [columns.pop(role) for role in file.select if role in columns]:
        selected = np.all(met, axis=0)
        dropped["left out by select"] += int((~selected).sum())
        for role in columns:
            columns[role] = columns[role][selected]
    arrays = {role: columns.pop(role) for role in ("ra", "dec")}
    off_sky = ~((np.abs(arrays["ra"]) <= 360) & (np.abs(arrays["dec"]) <= 90))
    if off_sky.sum() > len(off_sky) / 2:
        raise InputError(f"{file.key}: most positions are not on the sky. Check the keys ra, dec and unit.")
    faults = {"without a valid position": off_sky}
    for role in [role for role in columns if role.startswith("weight")]:
        factor = columns.pop(role).astype(float)
        arrays["weight"] = arrays.get("weight", 1.0) * np.where(factor > 0, factor, np.nan)
        faults["without a positive weight"] = ~np.isfinite(arrays["weight"])
    if "z" in columns and edges is not None:
        arrays["bin"] = _redshift_bins(file, columns.pop("z"), edges)
    elif "bin" in columns:
        arrays["bin"] = _labels(file, columns.pop("bin"))
    if "bin" in arrays and not randoms:
        faults[WITHOUT_REDSHIFT if "z" in file.columns else "without a bin label"] = (
            arrays["bin"] == NO_REDSHIFT
        )
    if "region" in columns:
        arrays["region"] = _region_numbers(file, columns.pop("region"), regions)
        faults["without a region"] = arrays["region"] < 0

    keep = np.ones(len(off_sky), bool)
    for reason, bad in faults.items():
        dropped[reason] += int((keep & bad).sum())
        keep &= ~bad
    if not randoms:
        keep &= arrays["bin"] >= 0
    for name in arrays:
        arrays[name] = arrays[name][keep]
    arrays["ra"] %= 360
    for name in ("ra", "dec"):
        np.radians(arrays[name], out=arrays[name])
    return arrays


def _redshift_bins(file: Source, z: np.ndarray, edges: np.ndarray) -> np.ndarray:
    known = (z > 0) & (z < z.dtype.type(SENTINEL_Z))
    some = z[known][:: 1 + len(z) // 10_000]
    if len(some) >= 10 and not (some % 1).any() and "z" not in file.optional:
        name = file.columns["z"][0]
        raise InputError(
            f"{file.key}: column '{name}' holds only whole numbers, so they are labels of bins and not "
            f'redshifts. Write bin = "{name}" in place of z, and leave out photo_edges unless they are the '
            "bins' real limits in redshift."
        )
    # In the column's own precision, so that a single-precision 0.7 is not below the edge 0.7.
    bins = (np.searchsorted(edges.astype(z.dtype), z, side="right") - 1).astype(np.int16)
    bins[bins == len(edges) - 1] = NO_BIN
    bins[~known] = NO_REDSHIFT
    return bins


def _labels(file: Source, values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    labels = np.where(known, np.maximum(values, NO_BIN), NO_REDSHIFT)
    if (labels % 1).any() or labels.max(initial=0) >= 2**31:
        name = file.columns["bin"][0]
        raise InputError(
            f"{file.key}: column '{name}' does not hold small whole numbers, so it cannot label bins. "
            f'If it holds redshifts, write z = "{name}".'
        )
    return labels.astype(np.int32)


def _region_numbers(file: Source, values: np.ndarray, regions: dict[str, int]) -> np.ndarray:
    """(row,) each row's entry in `regions`, which gains the new names; -1 where there is none.

    "North", "NORTH" and "north." are one region, as are 1 and 1.0.
    """
    distinct, inverse = np.unique(values, return_inverse=True)
    names = [plain(str(value)).removesuffix(".0").rstrip(".") for value in distinct[: 10 * MAX_REGIONS]]
    numbers = [-1 if name in ("", "nan") else regions.setdefault(name, len(regions)) for name in names]
    check_regions(file, len(regions) if len(names) == len(distinct) else len(distinct))
    return np.array(numbers, np.int8)[inverse]


def check_regions(source: Source, count: int) -> None:
    if count > MAX_REGIONS:
        raise InputError(
            f"{source.key}: column '{source.columns['region'][0]}' names over {MAX_REGIONS} regions. Give a "
            "column of a few large parts of the sky, as normalising small ones removes their clustering."
        )


def bin_labels(source: Source, held: Iterable[int], n_bins: int | None, notes: list[str]) -> tuple[int, ...]:
    """The label of each bin, where the user has not listed them. `n_bins` is set if it is known."""
    found = sorted(label for label in held if label >= 0)
    key, name = source.key, source.columns["bin"][0]
    check_count(key, len(found), MAX_BINS, f"labels in column '{name}'", "Merge them into fewer bins.")
    labels = found
    if n_bins is not None and len(found) != n_bins:
        first = 0 if 0 in found else 1
        labels = list(range(first, first + n_bins))
        if not {*found} <= {*labels}:
            raise InputError(
                f"{key}: column '{name}' holds the labels {found}, but there are {n_bins} bins. "
                "List the label of each bin, as in labels = [1, 2, 3]; other rows are then left out."
            )
    if labels != list(range(1, len(labels) + 1)):
        notes.append(
            f"The labels {labels} of column '{name}' became bins 1 to {len(labels)}. If one of them marks "
            "galaxies in no bin, list the others under the key labels."
        )
    return tuple(labels)


def number_bins(catalogue: Catalogue, labels: tuple[int, ...]) -> Catalogue:
    """The catalogue with each label replaced by its place in `labels`."""
    assert catalogue.bin is not None
    bins = np.where(catalogue.bin == NO_REDSHIFT, NO_REDSHIFT, NO_BIN).astype(np.int16)
    for place, label in enumerate(labels):
        bins[catalogue.bin == label] = place
    return replace(catalogue, bin=bins)
