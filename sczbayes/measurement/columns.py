"""The wanted columns of one catalogue file, in any format, as plain arrays."""

import numpy as np

from ..errors import InputError, require
from ..io.containers import container_of, damaged
from ..survey.validation.binning import DEGREES_PER
from .binary_tables import read_fits, read_hdf5, read_parquet
from .source import Column, Source
from .text_tables import read_text_table

READERS = {"parquet": read_parquet, "fits": read_fits, "hdf5": read_hdf5, "text": read_text_table}


def read_columns(source: Source, notes: list[str]) -> dict[str, np.ndarray]:
    """(row,) arrays by role, from a source of one file. `ra` and `dec` are in degrees.

    Numbers are native floats, and NaN where a value is missing. Single precision stays single.
    Regions named by text stay text, and are empty where missing.
    """
    kind = container_of(source.paths[0], source.key)
    if kind not in READERS:
        raise InputError(
            f"{source.key} is a {kind} file, which is not read. Save it as Parquet, FITS, HDF5 or CSV."
        )
    with damaged(source.key, f"a {kind} catalogue"):
        columns = READERS[kind](source)
    arrays: dict[str, np.ndarray] = {}
    for role in list(columns):
        column = columns.pop(role)
        values = _one_value_a_row(column.values, role)
        if values is not None and len(values) == len(arrays.get("ra", values)):
            arrays[role] = values
        elif role not in source.optional or role.startswith("weight"):
            raise InputError(
                f"{source.key}: column '{source.columns[role][0]}' holds {column.values.dtype} of shape "
                f"{column.values.shape}. Give one number per row."
            )
        if role in ("ra", "dec"):
            arrays[role] = np.asarray(arrays[role], float) * _degrees_per_unit(source, role, column, notes)
    return arrays


def _one_value_a_row(values: np.ndarray, role: str) -> np.ndarray | None:
    if values.ndim > 1 and values.size in values.shape:  # IDL writes whole columns into a single row
        values = values.ravel()
    if values.ndim != 1:
        return None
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
