"""Text tables as people and spreadsheets save them: any separator, titles, blank rows, decimal commas."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import nan

from ..errors import InputError, check_choice, suggestion

SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_LINES = 2000  # searched for the header and the decimal mark
MISSING = {
    "",
    "-",
    "--",
    "—",
    "–",
    "?",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    "\\n",
    "#div/0!",
    "#num!",
}
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}' ’]\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_MINUSES = str.maketrans("−–‐d", "---e")  # d is Fortran's exponent


def plain(text: str) -> str:
    """Without case, padding and invisible characters."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return text.strip().lower()


def column_name(text: str) -> str:
    """'Theta (arcmin)' -> 'theta_arcmin'."""
    return re.sub(r"[\W_]+", "_", plain(text)).strip("_")


def number(cell: str, decimal: str = ".") -> float:
    """The cell's value, NaN if it says that there is none; otherwise ValueError."""
    text = plain(cell)
    if text in MISSING:
        return nan
    text = text.removeprefix("'").translate(_MINUSES)
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = text.translate(str.maketrans(",.", ".,"))
    if not _PLAIN.fullmatch(text):
        raise ValueError(cell)
    return float(text)


def _is_number(cell: str, decimal: str) -> bool:
    try:
        number(cell, decimal)
    except ValueError:
        return False
    return True


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


@dataclass(frozen=True)
class Table:
    """Where a text table starts, how it is written, and which column plays which role."""

    key: str
    header_line: int  # from 1
    separator: str
    names: list[str]
    columns: dict[str, int]
    decimal: str = "."

    def rows(self, lines: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
        """The line number and the wanted cells of each row of data."""
        reader = _split(islice(lines, self.header_line, None), self.separator)
        width, first = len(self.names), min(self.columns.values())
        try:
            for cells in reader:
                line = self.header_line + reader.line_num  # type: ignore[attr-defined]
                filled = [cell for cell in cells if cell.strip(" \t\x1a\xa0")]
                if not filled or (cells[0].lstrip().startswith("#") and plain(cells[0]) not in MISSING):
                    continue
                if len(filled) == 1 and not re.match(r"[\s+.-]*\d", filled[0]):
                    continue  # a caption, a footnote or a rule
                if (
                    cells[first : first + 1]
                    and cells[first][:1].isalpha()
                    and [*map(column_name, cells)] == self.names
                ):
                    continue  # the header again, where files were joined
                if any(map(str.strip, cells[width:])) or (self.separator == " " and len(cells) < width):
                    raise InputError(
                        f"{self.key}, line {line}: {len(cells)} cells under {width} column names. Give each "
                        "column one cell; decimal commas need semicolons between the cells."
                    )
                cells += [""] * (width - len(cells))
                yield line, {role: cells[place] for role, place in self.columns.items()}
        except csv.Error as error:
            raise InputError(f"{self.key}: not a text table ({error}). Look for an unclosed quote.") from None

    def number(self, line: int, role: str, cell: str) -> float:
        try:
            return number(cell, self.decimal)
        except ValueError:
            raise InputError(
                f"{self.key}, line {line}: {cell[:40]!r} in column {self.names[self.columns[role]]} is not a "
                f"number with the decimal mark '{self.decimal}'. Correct it, or leave the cell empty."
            ) from None


def find_table(
    head: Sequence[str],
    roles: Mapping[str, Sequence[str]],
    optional: Sequence[str],
    key: str,
    decimal: object,
) -> Table:
    """Find the header among a file's first lines. `roles` lists the names that each column may have."""
    best: tuple[list[str], dict[str, int]] = ([], {})
    for line, text in enumerate(head[:200], 1):
        for separator in SEPARATORS:
            cells = next(_split([text[:100_000].lstrip("#\ufeff").replace("\0", "")], separator), [])
            names = [column_name(cell) for cell in cells]
            columns = _assign(names, roles)
            if columns.keys() >= roles.keys() - {*optional}:
                _check_unique(names, columns, key)
                table = Table(key, line, separator, names, columns)
                return Table(key, line, separator, names, columns, _decimal_mark(table, head, decimal))
            if len(columns) > len(best[1]):
                best = (names, columns)
    names, columns = best
    role = next(role for role in roles if role not in columns and role not in optional)
    hint = (
        suggestion(roles[role][0], names[:40])
        if names
        else f"Start the table with a header: {', '.join(r[0] for r in roles.values())}."
    )
    raise InputError(f"{key}: no column '{roles[role][0]}' was found. {hint}")


def _assign(names: list[str], roles: Mapping[str, Sequence[str]]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for role, aliases in roles.items():
        places = [n for alias in aliases for n, name in enumerate(names) if name == column_name(alias)]
        if free := [place for place in places if place not in columns.values()]:
            columns[role] = free[0]
    return columns


def _check_unique(names: list[str], columns: dict[str, int], key: str) -> None:
    for place, name in enumerate(names):
        if place not in columns.values() and any(names[used] == name for used in columns.values()):
            raise InputError(f"{key}: two columns are called '{name}'. Rename the one that is not wanted.")


def _decimal_mark(table: Table, head: Sequence[str], stated: object) -> str:
    if stated is not None:
        check_choice(f"{table.key}: decimal", stated, (".", ","))
        return str(stated)
    doubtful = None
    for line, cells in table.rows(head):
        for cell in cells.values():
            readable = [mark for mark in ".," if _is_number(cell, mark)]
            if len(readable) == 1:
                return readable[0]
            if readable and ("," in cell or ("." in cell and table.separator == ";")):
                doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"{table.key}, line {doubtful[0]}: {doubtful[1]!r} may hold a decimal mark or a thousands "
            'separator. Set decimal = "," or decimal = "." beside the name of the file.'
        )
    return "."


def cells_of(line: str, decimal: str = ".") -> list[str]:
    """Those of a line whose cells hold no blanks, whichever separator and quotes a spreadsheet gave it."""
    cells = re.findall(r'[^\s;|"]+' if decimal == "," else r'[^\s;|",]+', line)
    return [bare for cell in cells if (bare := cell.strip(","))]


def number_rows(lines: Iterable[str], key: str) -> list[list[float]]:
    """A program's own output: rows of equal length, with # comments."""
    bare = [re.sub(r"#(?!N/A).*|^\W*sep=.*", "", line) for line in lines]
    text = "\n".join(bare)
    # Commas are decimal marks if there are no points, and something else parts the numbers.
    decimal = "," if "." not in text and re.search(r'\d[ \t;|]+[-+−]?\d|"', text) else "."
    try:
        rows = [
            [number(cell, decimal) for cell in cells] for line in bare if (cells := cells_of(line, decimal))
        ]
    except ValueError as error:
        raise InputError(
            f"{key}: {str(error)[:40]!r} is not a number. Give the file as it was written."
        ) from None
    if len({len(row) for row in rows}) != 1:
        raise InputError(
            f"{key}: expected rows of numbers, all of one length. The file is empty or cut short."
        )
    return rows
