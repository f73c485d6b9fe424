"""Columns of text catalogues: delimited tables, and the headers that astronomers' tools write."""

import io
import re
import warnings
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..io.containers import container_of, is_gzipped, open_bytes
from ..io.delimited import HEAD_LINES, MISSING, Table, find_table, plain
from ..io.text import encoding_of
from .source import Column, Columns, Source, match_columns

STRETCH_BYTES = 2**25

# The formats that astropy reads for us, by lines that only their headers have.
ASTROPY_FORMATS = {
    "ascii.ecsv": r"# %ECSV",
    "votable": r".*<VOTABLE",
    "ascii.cds": r"Byte-by-byte Description",
    "ascii.ipac": r"\|.*\|\s*\n +[^|\s][^|\n]*$",  # bars in the header, and none in the row below it
}
_NUMBERED_COLUMN = re.compile(r"\s*#\s*(\d{1,4})\s+(\S+).*?(?:\[(.*)\])?\s*$")  # "# 5 RA  Its meaning  [deg]"
_ANGLE_UNIT = re.compile(r"[\[(]?(deg(rees?)?|rad(ians?)?|h(ours?)?|arcmin|arcsec)[\])]?")


def read_text_table(source: Source) -> Columns:
    head, encoding, format = _opening(source.paths[0])
    if format:
        return _through_astropy(source, format)
    table, units = _numbered_header(source, head) or _named_header(source, head)
    if not table.columns:
        return {}
    values = _tidy_rows(source, table) if encoding == "utf-8-sig" else None
    values = values or _any_rows(source, table)
    return {role: Column(values[role], units.get(role)) for role in source.columns if role in values}


def _opening(path: Path) -> tuple[list[str], str, str | None]:
    """The first lines, the encoding, and the format if it is one that astropy reads."""
    with _open_text(path) as lines:
        head = list(islice(lines, HEAD_LINES))
    with open_bytes(path) as stream:
        encoding = encoding_of(stream.read(4))
    formats = (
        name for name, mark in ASTROPY_FORMATS.items() if re.search(f"^{mark}", "".join(head), re.MULTILINE)
    )
    return head, encoding, next(formats, None)


def stretches(source: Source) -> list[Source]:
    """A long delimited table as runs of whole lines. Any other file stays whole."""
    path = source.paths[0]
    if source.joined or path.stat().st_size < 2 * STRETCH_BYTES or is_gzipped(path):
        return [source]
    if container_of(path, source.key) != "text" or _opening(path)[1:] != ("utf-8-sig", None):
        return [source]
    parts, lines = [], 0
    with path.open("rb") as file:
        while text := file.read(STRETCH_BYTES) + file.readline():
            parts.append(replace(source, stretch=(file.tell() - len(text), file.tell(), lines)))
            lines += text.count(b"\n")
    return parts


def _open_stretch(source: Source) -> Any:
    if source.stretch is None:
        return open_bytes(source.paths[0])
    with source.paths[0].open("rb") as file:
        file.seek(source.stretch[0])
        return io.BytesIO(file.read(source.stretch[1] - source.stretch[0]))


def _lines_before(source: Source) -> int:
    return source.stretch[2] if source.stretch else 0


@contextmanager
def _open_text(path: Path, stream: Any = None) -> Iterator[Iterator[str]]:
    """The lines, with plain spaces for the no-break ones of text that was copied from a web page."""
    with stream or open_bytes(path) as stream:
        encoding = encoding_of(stream.read(4))
        stream.seek(0)
        yield (line.replace("\xa0", " ") for line in io.TextIOWrapper(stream, encoding, errors="replace"))


def _through_astropy(source: Source, format: str) -> Columns:
    read = require("astropy.table", "measure").Table.read
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the units and metadata of columns that are not wanted
        if format == "votable":
            with open_bytes(source.paths[0]) as stream:
                table = read(stream, format=format, table_id=source.table, use_names_over_ids=True)
        else:
            with _open_text(source.paths[0]) as lines:
                table = read([line.rstrip() for line in lines if line.strip()], format=format, guess=False)
    return {
        role: Column(np.ma.asarray(table[name].value), str(table[name].unit or ""))
        for role, name in match_columns(source, table.colnames).items()
    }


def _numbered_header(source: Source, head: list[str]) -> tuple[Table, dict[str, str]] | None:
    """SExtractor's header: a comment for each column, whose numbers skip the rest of a vector.

    astropy reads it too, but holds every cell of the file in memory as text.
    """
    start = next((n for n, line in enumerate(head) if line.strip()[:1] not in ("", "#")), None)
    found = [match for line in head[:start] if (match := _NUMBERED_COLUMN.match(line))]
    places = [int(match[1]) - 1 for match in found]
    if start is None or len(found) < 2 or places[0] != 0 or places != sorted({*places}):
        return None
    cells, names = head[start].split(), [match[2] for match in found]
    if len(cells) <= places[-1] or not re.search(r"(^|\s)[+-]?\.?\d", head[start]):
        return None  # the comments only explain a header that follows them
    widths = np.diff([*places, len(cells)])
    columns, units = {}, {}
    for role, name in match_columns(source, names).items():
        entry = names.index(name)
        if widths[entry] > 1:
            raise InputError(
                f"{source.key}: column '{name}' spans {widths[entry]} cells. Give one number per row."
            )
        columns[role], units[role] = places[entry], found[entry][3]
    return Table(source.key, start, " ", np.repeat(names, widths).tolist(), columns), units


def _named_header(source: Source, head: list[str]) -> tuple[Table, dict[str, str]]:
    """A line of names. Units may stand in the names, or on the next line, as VizieR puts them."""
    roles = dict(source.columns)
    for role in {"ra", "dec"} & {*roles}:
        roles[role] += tuple(f"{name}_{unit}" for name in roles[role] for unit in ("deg", "rad", "arcmin"))
    if source.partial and not (roles := {role: roles[role] for role in roles if _has(head, roles[role])}):
        return Table(source.key, 0, " ", [], {}), {}
    table = find_table(head, roles, source.optional, source.key, source.decimal)
    units = {role: table.names[table.columns[role]].partition("_")[2] for role in {"ra", "dec"} & {*roles}}
    for line, cells in islice(table.rows(head), 2):
        if _ANGLE_UNIT.fullmatch(plain(cells.get("ra", ""))):
            units = cells
        elif not re.fullmatch(r"[-=]{3,}", next(iter(cells.values())).strip()):
            break
        table = replace(table, header_line=line)
    return table, units


def _has(head: list[str], names: tuple[str, ...]) -> bool:
    try:
        return bool(find_table(head, {"column": names}, (), "", "."))
    except InputError:
        return False


def _any_rows(source: Source, table: Table) -> dict[str, np.ndarray]:
    values: dict[str, Any] = {role: [] if source.is_text(role) else array("d") for role in table.columns}
    before = _lines_before(source)
    with _open_text(source.paths[0], _open_stretch(source)) as lines:
        rest = replace(table, header_line=max(table.header_line, before))  # so that lines keep their numbers
        for line, cells in rest.rows(chain(repeat("", before), lines)):
            for role, cell in cells.items():
                if source.is_text(role):
                    values[role].append("" if plain(cell) in MISSING else cell)
                else:
                    values[role].append(table.number(line, role, cell))
    return {role: np.array(column) for role, column in values.items()}


def _tidy_rows(source: Source, table: Table) -> dict[str, np.ndarray] | None:
    """Arrow's fast parser; None if the rows need the patient one."""
    arrow, csv = require("pyarrow", "measure"), require("pyarrow.csv", "measure")
    wanted = {role: str(place) for role, place in table.columns.items()}
    types = {"0": arrow.binary()}
    types |= {
        name: arrow.string() if source.is_text(role) else arrow.float64() for role, name in wanted.items()
    }
    try:
        with _open_stretch(source) as stream:
            content = csv.read_csv(
                stream,
                csv.ReadOptions(
                    skip_rows=max(table.header_line - _lines_before(source), 0),
                    column_names=[*map(str, range(len(table.names)))],
                ),
                csv.ParseOptions(delimiter=table.separator),
                csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    decimal_point=table.decimal,
                    strings_can_be_null=True,
                ),
            )
    except arrow.ArrowInvalid:
        return None
    if types["0"] != arrow.float64():  # a row that was commented out must not pass as data
        compute = require("pyarrow.compute", "measure")
        if compute.any(compute.starts_with(content["0"], "#")).as_py():
            return None
    columns = {
        role: (content[name].fill_null("") if source.is_text(role) else content[name]).to_numpy()
        for role, name in wanted.items()
    }
    placed = [np.isnan(columns[role]) for role in ("ra", "dec") if role in columns]
    return None if np.all(placed or False, axis=0).any() else columns
