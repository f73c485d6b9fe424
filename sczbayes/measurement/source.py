"""Which files hold a catalogue, and which of their tables and columns are wanted."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import InputError, suggestion
from ..survey.validation.limits import MAX_ROWS, check_count
from .selection import Criterion

SPARE_Z = "spare z"  # the role of redshifts that randoms have under a name which the user did not give


@dataclass(frozen=True)
class Source:
    """The files of one catalogue, and the columns wanted from them."""

    section: str  # the key that names the files, as in "[photo] file"
    name: str  # the files, as the user wrote them
    paths: tuple[Path, ...]
    # The names that each role's column may have. Roles: ra, dec, z, bin, region, weight 1, ..., select NAME
    columns: dict[str, tuple[str, ...]]
    optional: tuple[str, ...] = ()  # roles whose column may be absent
    unit: str | None = None  # of ra and dec, stated by the user
    default_unit: str = "deg"  # where neither the user nor the file states one
    table: str | None = None  # the FITS extension or HDF5 group
    decimal: str | None = None
    select: dict[str, Criterion] = field(default_factory=dict)  # by role
    joined: tuple[Path, ...] = ()  # more columns of the same rows: one file for each of `paths`, or several
    span: tuple[int, int | None] = (0, None)  # the rows to read of one file
    stretch: tuple[int, int, int] | None = (
        None  # of a long text: the bytes to read, and the lines before them
    )
    partial: bool = False  # whether any column may lie in another file

    @property
    def key(self) -> str:
        return f"{self.section}: {self.name}"

    @property
    def short_name(self) -> str:
        return self.paths[0].name if len(self.paths) == 1 else self.name

    def each_file(self) -> list["Source"]:
        if len(self.paths) == 1:
            return [self]
        return [
            replace(self, name=str(path), paths=(path,), joined=self.joined[n :: len(self.paths)])
            for n, path in enumerate(self.paths)
        ]

    def with_joined(self) -> list["Source"]:
        """This one file and those joined to it, each by itself."""
        if not self.joined:
            return [self]
        first = replace(self, joined=(), partial=True)
        section = f"{self.section.rpartition(' ')[0]} join"
        return [first, *(replace(first, section=section, name=str(p), paths=(p,)) for p in self.joined)]

    def is_text(self, role: str) -> bool:
        """Whether the role's column may hold words."""
        return role == "region" or (role.startswith("select") and self.select[role].takes_text)


@dataclass(frozen=True)
class Column:
    """A column as its file holds it."""

    values: np.ndarray  # a masked array, where the file declares nulls
    unit: str | None = None


Columns = dict[str, Column]  # by role


def spellings(wanted: Collection[str], names: Collection[str]) -> list[str]:
    """How a file spells the first of the wanted names that it has, in any case."""
    for word in wanted:
        if found := [word] if word in names else [n for n in names if n.strip().lower() == word.lower()]:
            return found
    return []


def match_columns(source: Source, names: Collection[str]) -> dict[str, str]:
    """The file's own spelling of each wanted column, by role."""
    found = {}
    for role, wanted in source.columns.items():
        spelt = spellings(wanted, names)
        if len(spelt) == 1:
            found[role] = spelt[0]
        elif (spelt and role != SPARE_Z) or not (role in source.optional or source.partial):
            cure = (
                "Check select." if role.startswith("select") else f'Name it with {role.split()[0]} = "...".'
            )
            raise InputError(
                f"{source.key} has no column '{wanted[0]}'. {cure} {suggestion(wanted[0], list(names)[:60])}"
            )
    return found


def check_rows(source: Source, n_rows: int) -> None:
    check_count(source.key, n_rows, MAX_ROWS, "rows", "Use a random subsample.")


def choose_table(source: Source, tables: Mapping[str, Collection[str]]) -> str:
    """Of a file's tables, given with their column names, the one that is meant."""
    if source.table is not None:
        if named := spellings([source.table.strip("/")], tables):
            return named[0]
        if not source.section.endswith("join"):  # a joined file may call its table otherwise
            raise InputError(
                f"{source.key} has no table '{source.table}'. {suggestion(source.table, tables)}"
            )
    if not tables:
        raise InputError(f"{source.key} holds no table. Check the path.")
    required = [wanted for role, wanted in source.columns.items() if role not in source.optional]
    weights = [wanted for role, wanted in source.columns.items() if role.startswith("weight")]
    scores = {
        place: [sum(bool(spellings(wanted, names)) for wanted in group) for group in (required, weights)]
        for place, names in tables.items()
    }
    best = [place for place, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0] >= (1 if source.partial else len(required)):
        raise InputError(
            f'{source.key} has several catalogues: {", ".join(best)}. Choose with table = "{best[0]}".'
        )
    return best[0]
