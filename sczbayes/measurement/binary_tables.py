"""Columns of Parquet, FITS and HDF5 files, with the nulls, units and scaling that the files declare."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from ..errors import require
from .source import Column, Columns, Source, check_rows, choose_table, match_columns


def count_rows(source: Source, kind: str) -> int:
    """The length of a binary file's table, without reading it."""
    if kind == "parquet":
        return require("pyarrow.parquet", "measure").read_metadata(source.paths[0]).num_rows
    if kind == "fits":
        with _fits_table(source) as table:
            return table.header["NAXIS2"]
    with _hdf5_table(source) as (table, names, _):
        first = [table[name] for name in match_columns(source, names).values() if not _is_compound(table)]
        shape = table.shape if _is_compound(table) else first[0].shape if first else ()
        return shape[0] if shape else 1


def _wanted(source: Source, names: Collection[str], read: Callable[[str], Column]) -> Columns:
    columns = {}
    for role, name in match_columns(source, names).items():
        column = read(name)
        if f"{name}.mask" in names:  # how astropy stores a masked column
            mask = np.asarray(read(f"{name}.mask").values, bool)
            column = Column(np.ma.masked_where(mask, column.values), column.unit)
        columns[role] = column
    return columns


def _text(value: Any) -> str | None:
    return (
        value.decode(errors="replace") if isinstance(value, bytes) else None if value is None else str(value)
    )


def _astropy_units(header: Iterable[bytes]) -> dict[str, str]:
    """Units by column, from the lines of YAML that astropy writes beside a table."""
    if not (lines := [line.decode() for line in header]):
        return {}
    described = require("astropy.table.meta", "measure").get_header_from_yaml(lines)["datatype"]
    return {column["name"]: column["unit"] for column in described if "unit" in column}


def read_parquet(source: Source) -> Columns:
    arrow = require("pyarrow", "measure")
    with require("pyarrow.parquet", "measure").ParquetFile(source.paths[0]) as file:
        schema = file.schema_arrow
        check_rows(source, file.metadata.num_rows)
        units = _astropy_units((schema.metadata or {}).get(b"table_meta_yaml", b"").splitlines())
        stated = _partition_values(source.paths[0])

        def read(name: str) -> Column:
            if name not in schema.names:
                return Column(np.full(len(range(file.metadata.num_rows)[slice(*source.span)]), stated[name]))
            data, field = _parquet_rows(file, name, source.span), schema.field(name)
            if arrow.types.is_dictionary(data.type):
                data = data.cast(data.type.value_type)
            if arrow.types.is_decimal(data.type) or arrow.types.is_boolean(data.type):
                data = data.cast(arrow.float64())
            plain = arrow.types.is_floating(data.type) and len(data) and not data.null_count
            # `to_numpy` imports pandas, which takes as long as reading millions of rows.
            values = np.concatenate([*map(np.from_dlpack, data.chunks)]) if plain else data.to_numpy()
            if hasattr(data.type, "value_type") and not data.null_count and len({*map(len, values)}) == 1:
                values = np.stack([*values])  # lists, which may hold one number each
            elif data.null_count:
                values = np.ma.masked_where(data.is_null().to_numpy(), values)
            return Column(values, units.get(name) or _text((field.metadata or {}).get(b"unit")))

        return _wanted(source, list(dict.fromkeys([*schema.names, *stated])), read)


def _parquet_rows(file: Any, name: str, span: tuple[int, int | None]) -> Any:
    """A row group may be far longer than the span, so it is read in batches."""
    if span == (0, None):
        return file.read([name], use_threads=False).column(0)
    starts = np.cumsum([0, *(file.metadata.row_group(n).num_rows for n in range(file.num_row_groups))])
    start, stop = span[0], span[1] or int(starts[-1])
    groups = np.flatnonzero((starts[1:] > start) & (starts[:-1] < stop)).tolist()
    row, kept = int(starts[groups[0]]), []
    for batch in file.iter_batches(row_groups=groups, columns=[name], use_threads=False):
        if row + len(batch) > start:
            kept.append(batch.column(0)[max(start - row, 0) : stop - row])
        if (row := row + len(batch)) >= stop:
            break
    return require("pyarrow", "measure").chunked_array(kept)


def _partition_values(path: Path) -> dict[str, float | str]:
    """The columns that a partitioned table keeps in the names of its folders, as in cap=N/part.parquet."""
    values: dict[str, float | str] = {}
    for name, _, text in (folder.partition("=") for folder in path.parent.parts if "=" in folder):
        values[name] = text = "nan" if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)
        with suppress(ValueError):
            values[name] = float(text)
    return values


@contextmanager
def _fits_table(source: Source) -> Iterator[Any]:
    fits = require("astropy.io.fits", "measure")
    with fits.open(source.paths[0]) as file:
        tables = {
            hdu.name if [other.name for other in file].count(hdu.name) == 1 and hdu.name else str(place): hdu
            for place, hdu in enumerate(file)
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        }
        yield tables[choose_table(source, {name: hdu.columns.names for name, hdu in tables.items()})]


def read_fits(source: Source) -> Columns:
    with _fits_table(source) as table:
        check_rows(source, table.header["NAXIS2"])

        def read(name: str) -> Column:
            column = fits_column(table, name, source.span)
            return Column(column.values.copy(), column.unit)  # it outlives the file

        return _wanted(source, table.columns.names, read)


def fits_column(table: Any, name: str, span: tuple[int, int | None] = (0, None)) -> Column:
    """astropy applies TSCAL and TZERO. TNULL is the stored value, before that scaling."""
    rows = table.data if span == (0, None) else table.data[slice(*span)]
    described, values = table.columns[name], np.asarray(rows[name])
    stored = rows.view(np.ndarray)[name].reshape(values.shape)
    if stored.dtype.kind == "S":  # text, or the numbers of an ASCII table
        null = np.isin(np.char.strip(stored), [b"", str(described.null or "").strip().encode()])
    elif described.null is not None and stored.dtype.kind in "iu":
        # Some writers give the scaled value of an unsigned column, which the stored type cannot hold.
        null = (values if described.null > np.iinfo(stored.dtype).max else stored) == described.null
    else:
        return Column(values, described.unit)
    return Column(np.ma.masked_where(null, values, copy=False), described.unit)


@contextmanager
def _hdf5_table(source: Source) -> Iterator[tuple[Any, Collection[str], dict[str, str]]]:
    """With the names of its columns, and their units."""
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

    with h5py.File(source.paths[0]) as file:
        note("/", file)
        file.visititems(note)
        place = choose_table(source, tables)
        yield file[place], tables[place], _astropy_units(file.get(f"{place}.__table_column_meta__", ()))


def _is_compound(table: Any) -> bool:
    return hasattr(table, "dtype")


def read_hdf5(source: Source) -> Columns:
    rows = () if source.span == (0, None) else slice(*source.span)
    with _hdf5_table(source) as (table, names, units):

        def read(name: str) -> Column:
            if _is_compound(table):
                check_rows(source, table.size)
                return Column(table.fields(name)[rows], units.get(name))
            check_rows(source, table[name].size)
            return _hdf5_dataset(table[name], rows)

        return _wanted(source, names, read)


def _hdf5_dataset(dataset: Any, rows: slice | tuple[()]) -> Column:
    """The attributes are those of the netCDF conventions, which xarray writes."""
    values, attributes = dataset[rows if dataset.shape else ()], dataset.attrs
    for key in {"_FillValue", "missing_value"} & {*attributes}:
        values = np.ma.masked_where(np.isin(values, attributes[key]), values, copy=False)
    if {"scale_factor", "add_offset"} & {*attributes}:
        values = values * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return Column(values, _text(attributes.get("units", attributes.get("unit"))))
