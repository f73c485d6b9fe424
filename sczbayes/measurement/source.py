"""Which files hold a catalogue, and which of their tables and columns are wanted."""

import glob
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..io.text import opening
from ..io.toml_file import resolve, text_value
from ..survey.validation.limits import MAX_ROWS, check_count

SPARE_Z = "spare z"  # the role of redshifts that randoms have under a name which the user did not give


@dataclass(frozen=True)
class Source:
    """The files of one catalogue, and the columns wanted from them."""

    section: str  # the key that names the files, as in "[photo] file"
    name: str  # the files, as the user wrote them
    paths: tuple[Path, ...]
    # The names that each role's column may have. Roles: ra, dec, z, bin, region, weight 1, weight 2, ...
    columns: dict[str, tuple[str, ...]]
    optional: tuple[str, ...] = ()  # roles whose column may be absent
    unit: str | None = None  # of ra and dec, stated by the user
    default_unit: str = "deg"  # where neither the user nor the file states one
    table: str | None = None  # the FITS extension or HDF5 group
    decimal: str | None = None

    @property
    def key(self) -> str:
        return f"{self.section}: {self.name}"

    @property
    def short_name(self) -> str:
        return self.paths[0].name if len(self.paths) == 1 else self.name

    def each_file(self) -> list["Source"]:
        if len(self.paths) == 1:
            return [self]
        return [replace(self, name=str(path), paths=(path,)) for path in self.paths]


@dataclass(frozen=True)
class Column:
    """A column as its file holds it."""

    values: np.ndarray  # a masked array, where the file declares nulls
    unit: str | None = None


Columns = dict[str, Column]  # by role


def text_list(table: dict[str, Any], key: str, where: str) -> list[str]:
    """The value of a key that takes one text or a list of them."""
    values = table.get(key)
    return [
        text_value({key: value}, key, where) for value in (values if isinstance(values, list) else [values])
    ]


def find_files(patterns: list[str], folder: Path, key: str) -> tuple[Path, ...]:
    """The files that names and globs stand for. A wrong path is refused here, before any long read."""
    paths: list[Path] = []
    for pattern in patterns:
        path = resolve(folder, pattern)
        if re.search(r"[*?\[]", pattern) and not path.exists():
            from_folder = str(resolve(Path(), pattern))  # the folder's own name is no pattern
            found = sorted(glob.glob(from_folder, root_dir=folder, recursive=True))
            if not found:
                raise InputError(f"{key}: no file matches {path}. Check the pattern.")
            paths += [folder / name for name in found]
        else:
            paths.append(path)
    if not paths:
        raise InputError(f"{key}: the list is empty. Name at least one file.")
    seen = set()
    for path in paths:
        with opening(path, key):
            if path.resolve() in seen:
                raise InputError(
                    f"{key}: {path} is named twice, so its rows would count twice. Name it once."
                )
            seen.add(path.resolve())
    return tuple(paths)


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
        elif (spelt and role != SPARE_Z) or role not in source.optional:
            raise InputError(
                f"{source.key} has no column '{wanted[0]}'. Name it with {role.split()[0]} = \"...\". "
                + suggestion(wanted[0], list(names)[:60])
            )
    return found


def check_rows(source: Source, n_rows: int) -> None:
    check_count(source.key, n_rows, MAX_ROWS, "rows", "Use a random subsample.")


def choose_table(source: Source, tables: Mapping[str, Collection[str]]) -> str:
    """Of a file's tables, given with their column names, the one that is meant."""
    if source.table is not None:
        if not (named := spellings([source.table.strip("/")], tables)):
            raise InputError(
                f"{source.key} has no table '{source.table}'. {suggestion(source.table, tables)}"
            )
        return named[0]
    if not tables:
        raise InputError(f"{source.key} holds no table. Check the path.")
    required = [wanted for role, wanted in source.columns.items() if role not in source.optional]
    weights = [wanted for role, wanted in source.columns.items() if role.startswith("weight")]
    scores = {
        place: [sum(bool(spellings(wanted, names)) for wanted in group) for group in (required, weights)]
        for place, names in tables.items()
    }
    best = [place for place, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]][0] == len(required):
        raise InputError(
            f'{source.key} has several catalogues: {", ".join(best)}. Choose with table = "{best[0]}".'
        )
    return best[0]
