"""From a [photo] or [spec] section to the files and columns that it means."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..errors import InputError, check_choice
from .catalogues_file import CatalogueKeys, ConditionKeys, MapKeys, MaskKeys, Range, SampleKeys, Value
from .folders import find_files
from .healpix import ORDERINGS, MapFile
from .mask import MaskFile
from .selection import Criterion
from .source import SPARE_Z, Source

T = TypeVar("T")
USUAL_REDSHIFTS = ("z", "redshift", "z_phot", "zphot", "photoz", "photo_z", "z_spec", "zspec")


@dataclass(frozen=True)
class SampleSettings:
    name: str  # for messages: "photo", "spec", or a reference sample's own
    key: str  # its section's name, which no other has
    galaxies: Source
    randoms: Source | MaskFile | None
    conditions: tuple[MapFile, ...]
    edges: np.ndarray | None  # (bin + 1,) in redshift; None for labelled bins that have none
    n_bins: int | None  # None if only the catalogue's labels can tell
    labels: tuple[int, ...] | None  # of the bins, where the user lists them


def sample_settings(
    name: str,
    section: str,
    keys: SampleKeys,
    edges: np.ndarray | None,
    folder: Path,
    n_bins: int | None = None,
) -> SampleSettings:
    """`section` is the table's name in messages. `n_bins` is for bins without `edges`."""
    n_bins = n_bins if edges is None else len(edges) - 1
    where = f"[{section}]"
    roles = ("ra", "dec") if keys.bin else ("ra", "dec", "z")
    galaxies = _source(keys, where, "file", folder, {role: (role,) for role in roles})
    if keys.mask is not None and keys.randoms is not None:
        raise InputError(f"{where} mask: randoms are given too. Keep one of the two.")
    for key in ("region", "randoms_weight", "conditions"):
        if getattr(keys, key) and keys.randoms is None and (keys.mask is None or key == "randoms_weight"):
            raise InputError(f"{where} {key}: this applies to randoms, and there are none. Add randoms.")
    randoms: Source | MaskFile | None = None
    if keys.mask is not None:
        randoms = _mask(keys.mask, section, folder)
    elif keys.randoms is not None:
        randoms = _randoms(keys, section, galaxies, folder)
        if "z" in randoms.columns and edges is None:
            raise InputError(f"[{section}.randoms] z: the bins have no edges. Name a column as bin instead.")
    maps: list[str | ConditionKeys] = _listed(keys.conditions)
    conditions = tuple(file for given in maps for file in _conditions(given, section, folder))
    return SampleSettings(
        name, section, galaxies, randoms, conditions, edges, n_bins, _labels(keys, where, n_bins)
    )


def _listed(value: T | list[T] | None) -> list[T]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _source(
    keys: CatalogueKeys, where: str, file_key: str, folder: Path, defaults: dict[str, tuple[str, ...]]
) -> Source:
    stated = keys.model_fields_set
    if {"z", "bin"} <= stated:
        raise InputError(f"{where} bin: z is given too. Keep z for redshifts, or bin for labels of bins.")
    columns = defaults | {
        role: (getattr(keys, role),) for role in ("ra", "dec", "z", "bin", "region") if role in stated
    }
    columns |= {f"weight {n}": (name,) for n, name in enumerate(_listed(keys.weight), 1)}
    columns |= {f"select {name}": (name,) for name in keys.select or {}}
    select = {f"select {name}": _criterion(value) for name, value in (keys.select or {}).items()}
    patterns, key = _listed(keys.file), f"{where} {file_key}"
    paths = find_files(patterns, folder, key)
    joined = () if keys.join is None else find_files(_listed(keys.join), folder, f"{where} join")
    if len(joined) % len(paths):
        raise InputError(
            f"{where} join: it names {len(joined)} files, and {file_key} names {len(paths)}. "
            "Give one for each, in the same order."
        )
    return Source(
        *(key, ", ".join(patterns), paths, columns),
        unit=keys.unit,
        table=keys.table,
        decimal=keys.decimal,
        select=select,
        joined=joined,
    )


def _criterion(given: Value | list[Value] | Range) -> Criterion:
    if isinstance(given, Range):
        return Criterion(
            (), -np.inf if given.min is None else given.min, np.inf if given.max is None else given.max
        )
    return Criterion(tuple(_listed(given)))


def _randoms(sample: SampleKeys, section: str, galaxies: Source, folder: Path) -> Source:
    """What the randoms do not name themselves is sought under the galaxies' names, and may be absent."""
    if isinstance(sample.randoms, CatalogueKeys):
        keys, where, file_key = sample.randoms, f"[{section}.randoms]", "file"
    else:
        keys, where, file_key = CatalogueKeys.parse({"file": sample.randoms}), f"[{section}]", "randoms"
    if sample.randoms_weight is not None and keys.weight is None:
        keys = keys.model_copy(update={"weight": sample.randoms_weight})
    if keys.region and not sample.region:
        raise InputError(f"{where} region: the galaxies need one too. Add region under [{section}].")
    own_bins = bool({"z", "bin"} & keys.model_fields_set)
    named = keys.model_fields_set | ({"z", "bin"} if own_bins else set())
    inherited = {role: names for role, names in galaxies.columns.items() if role.split()[0] not in named}
    positions = {role: (*galaxies.columns[role], role) for role in ("ra", "dec")}
    if not own_bins:
        taken = {name.lower() for names in inherited.values() for name in names}
        inherited[SPARE_Z] = tuple(name for name in USUAL_REDSHIFTS if name not in taken)
    source = _source(keys, where, file_key, folder, {**positions, **inherited, **positions})
    return replace(
        source,
        optional=tuple(role for role in inherited if role not in positions),
        default_unit=galaxies.unit or "deg",
        decimal=source.decimal or galaxies.decimal,
        select=source.select if "select" in named else galaxies.select,
    )


def _map_sources(keys: MapKeys, patterns: list[str], where: str, key: str, folder: Path) -> list[Source]:
    if keys.ordering is not None:
        check_choice(f"{where} ordering", keys.ordering.lower(), [word.lower() for word in ORDERINGS])
    paths = find_files(patterns, folder, f"{where} {key}")
    return [Source(f"{where} {key}", patterns[0] if len(paths) == 1 else str(p), (p,), {}) for p in paths]


def _mask(given: str | MaskKeys, section: str, folder: Path) -> MaskFile:
    where, key = (f"[{section}]", "mask") if isinstance(given, str) else (f"[{section}.mask]", "file")
    keys = MaskKeys(file=given) if isinstance(given, str) else given
    sources = _map_sources(keys, [keys.file], where, key, folder)
    if len(sources) > 1:
        raise InputError(f"{where} {key}: {keys.file} matches {len(sources)} files. Give one map.")
    return MaskFile(
        sources[0], tuple(_listed(keys.column)), keys.nside, keys.ordering, keys.randoms_per_galaxy
    )


def _conditions(given: str | ConditionKeys, section: str, folder: Path) -> list[MapFile]:
    where, key = (
        (f"[{section}]", "conditions") if isinstance(given, str) else (f"[{section}.conditions]", "file")
    )
    keys = ConditionKeys(file=given) if isinstance(given, str) else given
    sources = _map_sources(keys, _listed(keys.file), where, key, folder)
    return [MapFile(source, tuple(_listed(keys.columns)), keys.nside, keys.ordering) for source in sources]


def _labels(keys: SampleKeys, where: str, n_bins: int | None) -> tuple[int, ...] | None:
    if keys.labels is None:
        return None
    if not keys.bin or not keys.labels:
        raise InputError(f'{where} labels: write bin = "COLUMN", and a list such as labels = [1, 2, 3].')
    if not len({*keys.labels}) == len(keys.labels) == (n_bins or len(keys.labels)):
        raise InputError(
            f"{where} labels: found {keys.labels}. Give one label for each bin, without repeats."
        )
    return tuple(keys.labels)
