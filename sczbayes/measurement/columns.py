"""The wanted columns of one catalogue file, in any format, as plain arrays."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import InputError, require
from ..io.containers import container_of, damaged, is_gzipped
from ..survey.scales import DEGREES_PER
from .binary_tables import count_rows, read_fits, read_hdf5, read_parquet
from .source import Column, Source
from .text_tables import read_text_table

READERS = {"parquet": read_parquet, "fits": read_fits, "hdf5": read_hdf5, "text": read_text_table}


def _kind(source: Source) -> str:
    kind = container_of(source.paths[0], source.key)
    if kind not in READERS:
        raise InputError(
            f"{source.key} is a {kind} file, which is not read. Save it as Parquet, FITS, HDF5 or CSV."
        )
    return kind


def length_of(source: Source) -> int | None:
    """The rows of one file and those joined to it. None if only reading them whole can tell."""
    files, lengths = source.with_joined(), []
    for file in files:
        if (kind := _kind(file)) == "text" or is_gzipped(file.paths[0]):
            return None
        with damaged(file.key, f"a {kind} catalogue"):
            lengths.append(count_rows(file, kind))
    if 1 in lengths:  # a single row may hold whole columns
        return None
    _check_lengths(files, lengths)
    return lengths[0]


def _check_lengths(files: list[Source], lengths: list[int]) -> None:
    for file, length in zip(files, lengths, strict=True):
        if length != lengths[0]:
            raise InputError(
                f"{file.key} has {length:,} rows, but {files[0].short_name} has {lengths[0]:,}. "
                "Joined files must match row by row, and be listed in the same order."
            )


def read_columns(source: Source, notes: list[str]) -> dict[str, np.ndarray]:
    """(row,) arrays by role, from one file and those joined to it. `ra` and `dec` are in degrees.

    Numbers are native floats, and NaN where a value is missing. Single precision stays single.
    Regions named by text stay text, and are empty where missing. A role of `select` is true where it is met.
    """
    # A column that both selects and plays another role is read once.
    owners = {names[0].lower(): role for role, names in source.columns.items() if role not in source.select}
    twins = {role: owners.get(source.columns[role][0].lower(), role) for role in source.select}
    wanted = {role: names for role, names in source.columns.items() if twins.get(role, role) == role}
    arrays: dict[str, np.ndarray] = {}
    files, lengths = [], []
    for file in source.with_joined():
        lacking = {role: names for role, names in wanted.items() if role not in arrays}
        if found := _read_file(replace(file, columns=lacking), notes) if lacking else {}:
            files.append(file)
            lengths.append(len(next(iter(found.values()))))
            arrays |= found
    _check_lengths(files, lengths)
    for role in wanted:
        if role not in arrays and role not in source.optional:
            raise InputError(
                f"{source.key} has no column '{wanted[role][0]}', and nor has "
                f"{' or '.join(path.name for path in source.joined)}. Check the key {role.split()[0]}."
            )
    for role, twin in twins.items():
        if twin in arrays:
            where = f"{source.key}: column '{source.columns[role][0]}'"
            arrays[role] = source.select[role].met_by(arrays[twin], where)
    return arrays


def _read_file(source: Source, notes: list[str]) -> dict[str, np.ndarray]:
    kind = _kind(source)
    with damaged(source.key, f"a {kind} catalogue"):
        columns = READERS[kind](source)
    arrays: dict[str, np.ndarray] = {}
    for role in list(columns):
        column = columns.pop(role)
        values = _one_value_a_row(column.values, role)
        if values is not None and len(values) == len(next(iter(arrays.values()), values)):
            arrays[role] = values
        elif role not in source.optional or role.startswith(("weight", "select")):
            raise InputError(
                f"{source.key}: column '{source.columns[role][0]}' holds {column.values.dtype} of shape "
                f"{column.values.shape}. Give one number per row."
            )
        if role in ("ra", "dec"):
            arrays[role] = np.asarray(arrays[role], float) * _degrees_per_unit(source, role, column, notes)
    return arrays


def advice_on_joining(source: Source) -> str | None:
    """What to say of a list of files that hold different columns, as if of the same rows."""
    held = {}
    for file in source.each_file()[: 0 if source.joined else 10]:
        with suppress(InputError):
            span = (0, 2 if (length_of(replace(file, partial=True)) or 0) > 2 else None)
            held[file.short_name] = {*_read_file(replace(file, partial=True, span=span), [])}
    first = next((name for name, roles in held.items() if "ra" in roles), None)
    for other, roles in held.items():
        if first and "ra" not in roles and (elsewhere := sorted(roles - held[first] - {*source.optional})):
            return (
                f"{source.section}: {first} has no column '{source.columns[elsewhere[0]][0]}', which is in "
                f"{other}. A list of files stacks their rows. If they match row by row, write "
                f'file = "{first}" and join = "{other}".'
            )
    return None


def _one_value_a_row(values: np.ndarray, role: str) -> np.ndarray | None:
    if values.ndim > 1 and values.size in values.shape:  # IDL writes whole columns into a single row
        values = values.ravel()
    if values.ndim != 1:
        return None
    if role.startswith("select"):  # flags keep all their bits
        return values if values.dtype.kind in "fiubSUO" else None
    if role == "region" and values.dtype.kind in "SUO":
        return np.char.strip(np.ma.filled(values.astype(str), ""))
    if values.dtype.kind not in "fiub":
        return None
    return np.ma.filled(values.astype("f4" if values.dtype.str[1:] == "f4" else "f8", copy=False), np.nan)


def _degrees_per_unit(source: Source, role: str, column: Column, notes: list[str]) -> float:
    declared = _angle_in_degrees(column.unit) if column.unit else None
    if source.unit is None:
        return declared or DEGREES_PER[source.default_unit]
    if declared and not np.isclose(declared, DEGREES_PER[source.unit]):
        notes.append(
            f"{source.short_name} says that its {role} is in {column.unit}, but it was read in "
            f"{source.unit}, as the key unit asks. Remove that key if the file is right."
        )
    return DEGREES_PER[source.unit]


def _angle_in_degrees(unit: str) -> float | None:
    """None for a label that names no angle."""
    word = unit.strip(" []()").lower().removesuffix("s")
    word = {"degree": "deg", "radian": "rad", "h": "hourangle", "hr": "hourangle", "ma": "mas"}.get(
        word, word
    )
    if word in DEGREES_PER:
        return DEGREES_PER[word]
    try:
        return float(
            require("astropy.units", "measure").Unit("hourangle" if word == "hour" else word).to("deg")
        )
    except ValueError:
        return None
