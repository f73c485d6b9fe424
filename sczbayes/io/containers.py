"""Binary files are told apart by their content, never by their names."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import opening

SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"\x89HDF": "hdf5",
    b"PAR1": "parquet",
    b"PK\3\4": "zip",
    b"\x80": "pickle",
}


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> Any:
    return gzip.open(path) if is_gzipped(path) else path.open("rb")


def container_of(path: Path, key: str) -> str:
    """One of the values of SIGNATURES, or "text"."""
    with opening(path, key.partition(":")[0]), open_bytes(path) as file, damaged(key, "a file"):
        head = file.read(16)
    return next((kind for start, kind in SIGNATURES.items() if head.startswith(start)), "text")


@contextmanager
def damaged(key: str, kind: str) -> Iterator[None]:
    """Report a library's failure to read a file as bad input. They raise all kinds of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        raise InputError(f"{key} cannot be read as {kind} ({cause}). Write or copy it again.") from None
