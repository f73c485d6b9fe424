"""The wanted columns of a Parquet, FITS, HDF5 or text catalogue, and no others."""

import io
from array import array
from collections.abc import Collection, Mapping
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError, require, suggestion
from ..io.containers import container_of, damaged, open_bytes
from ..io.delimited import HEAD_LINES, Table, find_table
from ..io.text import encoding_of
from ..validation.limits import MAX_ROWS, check_count
from .settings import Source

Columns = dict[str, np.ndarray]  # by role


def read_columns(source: Source) -> Columns:
    """Native-endian floats, NaN where a value is missing. Single precision stays single."""
    kind = container_of(source.path, source.key)
    readers = {"parquet": _parquet, "fits": _fits, "hdf5": _hdf5, "text": _text}
    if kind not in readers:
        raise InputError(
            f"{source.key} is a {kind} file, which is not read. Save it as Parquet, FITS, HDF5 or CSV."
        )
    with damaged(source.key, f"a {kind} catalogue"):
        columns = readers[kind](source)
    for role, values in columns.items():
        if values.dtype.kind not in "fiu" or values.ndim != 1 or len(values) != len(columns["ra"]):
            raise InputError(
                f"{source.key}: column '{source.columns[role]}' holds {values.dtype} of shape "
                f"{values.shape}. "
                "Give one number per row."
            )
    return {
        role: np.asarray(values, "f4" if values.dtype.str[1:] == "f4" else "f8")
        for role, values in columns.items()
    }


def _spelling(wanted: str, names: Collection[str]) -> list[str]:
    return [wanted] if wanted in names else [name for name in names if name.strip().lower() == wanted.lower()]


def _match(source: Source, names: Collection[str], n_rows: int) -> dict[str, str]:
    """The file's own spelling of each wanted column."""
    check_count(source.key, n_rows, MAX_ROWS, "rows", "Use a random subsample.")
    found = {}
    for role, wanted in source.columns.items():
        spellings = _spelling(wanted, names)
        if len(spellings) == 1:
            found[role] = spellings[0]
        elif spellings or role not in source.optional:
            hint = suggestion(wanted, list(names)[:60])
            raise InputError(f"{source.key} has no column '{wanted}'. Name it with {role} = \"...\". {hint}")
    return found


def _choose(source: Source, tables: Mapping[str, Collection[str]]) -> str:
    """Of a file's tables, given with their column names, the one that is meant."""
    if source.table is not None:
        if not (named := _spelling(source.table.strip("/"), tables)):
            raise InputError(
                f"{source.key} has no table '{source.table}'. {suggestion(source.table, tables)}"
            )
        return named[0]
    if not tables:
        raise InputError(f"{source.key} holds no table. Check the path.")
    scores = {
        place: sum(bool(_spelling(c, names)) for c in source.columns.values())
        for place, names in tables.items()
    }
    best = [place for place, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]] >= len(source.columns) - len(source.optional):
        raise InputError(
            f'{source.key} has several catalogues: {", ".join(best)}. Choose with table = "{best[0]}".'
        )
    return best[0]


def _parquet(source: Source) -> Columns:
    with require("pyarrow.parquet", "measure").ParquetFile(source.path) as file:
        names = _match(source, file.schema_arrow.names, file.metadata.num_rows)
        return {role: file.read([name]).column(0).to_numpy() for role, name in names.items()}


def _fits(source: Source) -> Columns:
    fits = require("astropy.io.fits", "measure")
    with fits.open(source.path) as file:
        kinds = (fits.BinTableHDU, fits.TableHDU)
        tables = {
            hdu.name if [other.name for other in file].count(hdu.name) == 1 and hdu.name else str(place): hdu
            for place, hdu in enumerate(file)
            if isinstance(hdu, kinds)
        }
        table = tables[_choose(source, {name: hdu.columns.names for name, hdu in tables.items()})]
        names = _match(source, table.columns.names, table.header["NAXIS2"])
        return {role: np.array(table.data[name]) for role, name in names.items()}


def _hdf5(source: Source) -> Columns:
    import h5py

    tables: dict[str, Collection[str]] = {}

    def note(name: str, item: Any) -> None:
        """A table is a group of datasets, or one dataset with named fields."""
        if isinstance(item, h5py.Group):
            columns = [key for key, child in item.items() if isinstance(child, h5py.Dataset)]
        else:
            columns = list(item.dtype.names or ())
        if columns:
            tables[name] = columns

    with h5py.File(source.path) as file:
        note("/", file)
        file.visititems(note)
        place = _choose(source, tables)
        table, is_group = file[place], isinstance(file[place], h5py.Group)
        names = _match(source, tables[place], 0)
        _match(
            source,
            tables[place],
            max(table[name].size for name in names.values()) if is_group else table.size,
        )
        return {role: table[name][()] for role, name in names.items()}


def _open_text(path: Path) -> IO[str]:
    stream = open_bytes(path)
    encoding = encoding_of(stream.read(4))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding, errors="replace")


def _text(source: Source) -> Columns:
    with _open_text(source.path) as lines:
        head, encoding = list(islice(lines, HEAD_LINES)), getattr(lines, "encoding", "")
    roles = {role: (name, f"{name}_{source.unit}") for role, name in source.columns.items()}
    table = find_table(head, roles, source.optional, source.key, source.decimal)
    if encoding == "utf-8-sig" and (tidy := _tidy_text(source.path, table)) is not None:
        return tidy
    values = {role: array("d") for role in table.columns}
    with _open_text(source.path) as lines:
        for line, cells in table.rows(lines):
            for role, cell in cells.items():
                values[role].append(table.number(line, role, cell))
    return {role: np.array(column) for role, column in values.items()}


def _tidy_text(path: Path, table: Table) -> Columns | None:
    """Arrow's fast parser; None if the rows need the patient one."""
    arrow, csv = require("pyarrow", "measure"), require("pyarrow.csv", "measure")
    wanted = {role: str(place) for role, place in table.columns.items()}
    types = {"0": arrow.binary()} | dict.fromkeys(wanted.values(), arrow.float64())
    try:
        with open_bytes(path) as stream:
            content = csv.read_csv(
                stream,
                csv.ReadOptions(
                    skip_rows=table.header_line, column_names=[*map(str, range(len(table.names)))]
                ),
                csv.ParseOptions(delimiter=table.separator),
                csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    decimal_point=table.decimal,
                ),
            )
    except arrow.ArrowInvalid:
        return None
    if "0" not in wanted.values():  # a row that was commented out must not pass as data
        compute = require("pyarrow.compute", "measure")
        if compute.any(compute.starts_with(content["0"], "#")).as_py():
            return None
    columns = {role: content[name].to_numpy() for role, name in wanted.items()}
    blank = np.all([np.isnan(values) for values in columns.values()], axis=0)
    return None if blank.any() else columns
