"""The files that names, globs and folders stand for."""

import glob
import re
from functools import cache
from pathlib import Path

from ..errors import InputError
from ..io.text import opening, read_text
from ..io.toml_file import resolve

PARQUET_SUFFIXES = (".parquet", ".parq", ".pq")
_HATS_KIND = re.compile(r"^\s*dataproduct_type\s*=\s*(\w+)", re.MULTILINE)
_HATS_COPIES = ("margin", "index")  # tables that repeat rows of the catalogue beside them


def find_files(patterns: list[str], folder: Path, key: str) -> tuple[Path, ...]:
    """A wrong path is refused here, before any long read."""
    paths = [path for pattern in patterns for path in _matches(pattern, folder, key)]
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


def _matches(pattern: str, folder: Path, key: str) -> list[Path]:
    path = resolve(folder, pattern)
    if re.search(r"[*?\[]", pattern) and not path.exists():
        from_folder = str(resolve(Path(), pattern))  # the folder's own name is no pattern
        found = [folder / name for name in sorted(glob.glob(from_folder, root_dir=folder, recursive=True))]
        if not found:
            raise InputError(f"{key}: no file matches {path}. Check the pattern.")
    elif path.is_dir():
        found = [path]
    else:
        return [path]
    files = [file for entry in found for file in (_partitions(entry) if entry.is_dir() else [entry])]
    if not files:
        raise InputError(
            f"{key}: {path} is a folder without Parquet files. Name its files, or give a glob such as "
            f'"{pattern.rstrip("/")}/*.fits".'
        )
    return _without_copies(list(dict.fromkeys(files)))


def _partitions(folder: Path) -> list[Path]:
    """Names that begin with _ or . are a writer's metadata and unfinished work."""
    return [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in PARQUET_SUFFIXES
        and path.is_file()
        and not any(part.startswith(("_", ".")) for part in path.relative_to(folder).parts)
    ]


def _without_copies(files: list[Path]) -> list[Path]:
    """Of a HATS catalogue only the partitions: its thumbnail, margins and indices repeat their rows."""

    @cache
    def kind_of(folder: Path) -> str | None:
        for name in ("hats.properties", "properties"):
            if (folder / name).is_file() and (stated := _HATS_KIND.search(read_text(folder / name))):
                return stated[1]
        return None if folder.parent == folder else kind_of(folder.parent)

    def is_copy(path: Path) -> bool:
        kind = kind_of(path.absolute().parent)
        partition = any(part.startswith("Norder=") for part in path.absolute().parts)
        return path.stem == "data_thumbnail" or kind in _HATS_COPIES or (kind is not None and not partition)

    return [path for path in files if not is_copy(path)] or files
