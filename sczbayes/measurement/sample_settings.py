"""The [photo] and [spec] sections of the catalogues file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_keys
from ..io.toml_file import text_value
from ..survey.validation.binning import DEGREES_PER
from ..survey.validation.values import positive_number, whole_number
from .mask import ORDERINGS, MaskFile
from .source import SPARE_Z, Source, find_files, text_list

CATALOGUE_KEYS = ("file", "ra", "dec", "z", "bin", "weight", "region", "unit", "table", "decimal")
SAMPLE_KEYS = (*CATALOGUE_KEYS, "labels", "randoms", "randoms_weight", "mask")
MASK_KEYS = ("file", "column", "nside", "ordering", "randoms_per_galaxy")
USUAL_REDSHIFTS = ("z", "redshift", "z_phot", "zphot", "photoz", "photo_z", "z_spec", "zspec")


@dataclass(frozen=True)
class SampleSettings:
    name: str  # for messages: "photo", "spec", or a reference sample's own
    galaxies: Source
    randoms: Source | MaskFile | None
    edges: np.ndarray | None  # (bin + 1,) in redshift; None for labelled bins that have none
    n_bins: int | None  # None if only the catalogue's labels can tell
    labels: tuple[int, ...] | None  # of the bins, where the user lists them


def parse_sample(
    name: str,
    section: str,
    table: dict[str, Any],
    edges: np.ndarray | None,
    folder: Path,
    n_bins: int | None = None,
) -> SampleSettings:
    """`section` is the table's name in messages. `n_bins` is for bins without `edges`."""
    n_bins = n_bins if edges is None else len(edges) - 1
    where = f"[{section}]"
    roles = ("ra", "dec") if "bin" in table else ("ra", "dec", "z")
    galaxies = _source(table, where, "file", folder, {role: (role,) for role in roles})
    if "mask" in table and "randoms" in table:
        raise InputError(f"{where} mask: randoms are given too. Keep one of the two.")
    for key in {"region", "randoms_weight"} & {*table}:
        if "randoms" not in table and ("mask" not in table or key != "region"):
            raise InputError(f"{where} {key}: this applies to randoms, and there are none. Add randoms.")
    randoms: Source | MaskFile | None = None
    if "mask" in table:
        randoms = _mask(table["mask"], section, folder)
    elif "randoms" in table:
        randoms = _randoms(table, section, galaxies, folder)
        if "z" in randoms.columns and edges is None:
            raise InputError(f"[{section}.randoms] z: the bins have no edges. Name a column as bin instead.")
    return SampleSettings(name, galaxies, randoms, edges, n_bins, _labels(table, where, n_bins))


def _source(
    table: dict[str, Any], where: str, file_key: str, folder: Path, defaults: dict[str, tuple[str, ...]]
) -> Source:
    def text(key: str) -> str | None:
        return text_value(table, key, where) if key in table else None

    if "z" in table and "bin" in table:
        raise InputError(f"{where} bin: z is given too. Keep z for redshifts, or bin for labels of bins.")
    columns = defaults | {
        role: (name,) for role in ("ra", "dec", "z", "bin", "region") if (name := text(role))
    }
    if "weight" in table:
        columns |= {f"weight {n}": (name,) for n, name in enumerate(text_list(table, "weight", where), 1)}
    if "unit" in table:
        check_choice(f"{where} unit", table["unit"], DEGREES_PER)
    patterns, key = text_list(table, file_key, where), f"{where} {file_key}"
    paths = find_files(patterns, folder, key)
    return Source(
        key,
        ", ".join(patterns),
        paths,
        columns,
        unit=text("unit"),
        table=text("table"),
        decimal=text("decimal"),
    )


def _randoms(sample: dict[str, Any], section: str, galaxies: Source, folder: Path) -> Source:
    """What the randoms do not name themselves is sought under the galaxies' names, and may be absent."""
    if isinstance(sample["randoms"], dict):
        table, where, file_key = dict(sample["randoms"]), f"[{section}.randoms]", "file"
        check_keys(where, table, CATALOGUE_KEYS)
    else:
        table, where, file_key = {"randoms": sample["randoms"]}, f"[{section}]", "randoms"
    if "randoms_weight" in sample:
        table.setdefault("weight", text_list(sample, "randoms_weight", f"[{section}]"))
    if "region" in table and "region" not in sample:
        raise InputError(f"{where} region: the galaxies need one too. Add region under [{section}].")
    named = {*table} | ({"z", "bin"} if {"z", "bin"} & {*table} else set())
    inherited = {role: names for role, names in galaxies.columns.items() if role.split()[0] not in named}
    positions = {role: (*galaxies.columns[role], role) for role in ("ra", "dec")}
    if not {"z", "bin"} & {*table}:
        taken = {name.lower() for names in inherited.values() for name in names}
        inherited[SPARE_Z] = tuple(name for name in USUAL_REDSHIFTS if name not in taken)
    source = _source(table, where, file_key, folder, {**positions, **inherited, **positions})
    return replace(
        source,
        optional=tuple(role for role in inherited if role not in positions),
        default_unit=galaxies.unit or "deg",
        decimal=source.decimal or galaxies.decimal,
    )


def _mask(given: Any, section: str, folder: Path) -> MaskFile:
    table, where, key = {"mask": given}, f"[{section}]", "mask"
    if isinstance(given, dict):
        table, where, key = given, f"[{section}.mask]", "file"
        check_keys(where, table, MASK_KEYS)
    name = text_value(table, key, where)
    paths = find_files([name], folder, f"{where} {key}")
    if len(paths) > 1:
        raise InputError(f"{where} {key}: {name} matches {len(paths)} files. Give one map.")
    if "ordering" in table:
        ordering = text_value(table, "ordering", where).lower()
        check_choice(f"{where} ordering", ordering, [word.lower() for word in ORDERINGS])
    density = table.get("randoms_per_galaxy", MaskFile.randoms_per_galaxy)
    return MaskFile(
        Source(f"{where} {key}", name, paths, {}),
        text_value(table, "column", where) if "column" in table else None,
        whole_number(f"{where} nside", table["nside"], 1) if "nside" in table else None,
        table.get("ordering"),
        positive_number(f"{where} randoms_per_galaxy", density),
    )


def _labels(table: dict[str, Any], where: str, n_bins: int | None) -> tuple[int, ...] | None:
    if "labels" not in table:
        return None
    if "bin" not in table or not isinstance(table["labels"], list) or not table["labels"]:
        raise InputError(f'{where} labels: write bin = "COLUMN", and a list such as labels = [1, 2, 3].')
    labels = tuple(whole_number(f"{where} labels", label, 0) for label in table["labels"])
    if not len({*labels}) == len(labels) == (n_bins or len(labels)):
        raise InputError(
            f"{where} labels: found {list(labels)}. Give one label for each bin, without repeats."
        )
    return labels
