"""Catalogues with their unusable rows dropped and counted, and their samples cut into patches."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..validation.binning import DEGREES_PER
from .columns import read_columns
from .settings import Source

SENTINEL_Z = 9.99  # this and above mean "no redshift", as does anything up to zero


@dataclass(frozen=True)
class Catalogue:
    source: Source
    ra: np.ndarray  # radians
    dec: np.ndarray
    weight: np.ndarray | None
    bin: np.ndarray | None  # from 0; None for randoms

    def __len__(self) -> int:
        return len(self.ra)

    def directions(self, rows: slice | np.ndarray) -> np.ndarray:
        """(row, 3) unit vectors, in which RA has no seam."""
        ra, dec = self.ra[rows], self.dec[rows]
        return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])

    def some_directions(self, at_most: int) -> np.ndarray:
        """Those of a reproducible random subsample, in random order."""
        return self.directions(
            np.random.default_rng(0).choice(len(self), min(len(self), at_most), replace=False)
        )


def read_catalogue(source: Source, edges: np.ndarray | None, notes: list[str]) -> Catalogue:
    """Bins include their lower edge. Randoms have no `edges`."""
    columns = read_columns(source)
    ra, dec = (np.asarray(columns.pop(role), float) * DEGREES_PER[source.unit] for role in ("ra", "dec"))
    weight, z = columns.get("weight"), columns.get("z")
    faults = {"without a valid position": ~((np.abs(ra) <= 360) & (np.abs(dec) <= 90))}
    if faults["without a valid position"].sum() > len(ra) / 2:
        raise InputError(f"{source.key}: most positions are not on the sky. Check the keys ra, dec and unit.")
    if weight is not None:
        faults["without a positive weight"] = ~(np.isfinite(weight) & (weight > 0))
    bins = None
    if z is not None and edges is not None:
        faults["without a redshift (NaN, at most 0, or 9.99 and above)"] = ~(
            (z > 0) & (z < z.dtype.type(SENTINEL_Z))
        )
        # In the column's own precision, so that a single-precision 0.7 is not below the edge 0.7.
        bins = (np.searchsorted(edges.astype(z.dtype), z, side="right") - 1).astype(np.int16)

    keep, counted = np.ones(len(ra), bool), []
    for reason, bad in faults.items():
        if lost := np.count_nonzero(keep & bad):
            counted.append(f"{lost:,} {reason}")
        keep &= ~bad
    if counted:
        notes.append(
            f"Dropped {len(ra) - keep.sum():,} of {len(ra):,} rows of {source.path.name}: "
            f"{'; '.join(counted)}."
        )
    if bins is not None and edges is not None:
        keep &= (bins >= 0) & (bins < len(edges) - 1)
    if not keep.any():
        raise InputError(
            f"{source.key}: none of its {len(ra):,} rows is usable and inside the bins. "
            "Check the columns and edges."
        )
    return Catalogue(
        source,
        np.radians(ra[keep] % 360),
        np.radians(dec[keep]),
        None if weight is None else weight[keep].astype(float),
        None if bins is None else bins[keep],
    )


@dataclass(frozen=True, eq=False)
class Sample:
    """One redshift bin, or one set of randoms, sorted by patch."""

    ra: np.ndarray  # radians
    dec: np.ndarray
    weight: np.ndarray | None
    starts: np.ndarray  # (patch + 1,) the first row of each patch
    sums: np.ndarray  # (2, patch) of the weights and of their squares
    centres: np.ndarray  # (patch, 3) of spheres that enclose the patches
    radii: np.ndarray  # (patch,), -inf where a patch is empty
    digest: str  # of the content: equal samples share their pair counts

    def __len__(self) -> int:
        return len(self.ra)

    @property
    def effective_size(self) -> float:
        return float(self.sums[0].sum() ** 2 / self.sums[1].sum())


def digest_of(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"-" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()[:24]


def cut_sample(catalogue: Catalogue, patch: np.ndarray, n_patches: int, which: int | None = None) -> Sample:
    """The rows of bin `which`, or all rows."""
    if which is None:
        rows = np.argsort(patch, kind="stable")
    else:
        rows = np.flatnonzero(catalogue.bin == which)
        rows = rows[np.argsort(patch[rows], kind="stable")]
    ra, dec, patch = catalogue.ra[rows], catalogue.dec[rows], patch[rows]
    weight = None if catalogue.weight is None else catalogue.weight[rows]
    starts = np.searchsorted(patch, np.arange(n_patches + 1))
    sums = np.array(
        [np.bincount(patch, None if weight is None else weight**n, n_patches) for n in (1, 2)], float
    )
    centres, radii = np.zeros((n_patches, 3)), np.full(n_patches, -np.inf)
    for p in np.flatnonzero(np.diff(starts)):
        points = catalogue.directions(rows[starts[p] : starts[p + 1]])
        centres[p] = points.mean(axis=0)
        radii[p] = np.linalg.norm(points - centres[p], axis=1).max()
    return Sample(ra, dec, weight, starts, sums, centres, radii, digest_of(ra, dec, weight, starts))
