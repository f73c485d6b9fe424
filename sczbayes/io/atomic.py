"""Writes that either finish or leave the earlier file alone."""

import errno
import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class UnusableOutput(OSError, InputError):
    """Bad input to a user, and still an OSError to a cache that can do without the write."""


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the target's suffix; it replaces the target if the block succeeds."""
    target = Path(target)
    check_writable(target.parent)
    if target.is_dir() and not target.is_symlink():
        raise _refusal(target, "it is a folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
    try:
        yield scratch
        os.replace(scratch, target)
    except PermissionError as error:  # no check foresees a file that another program holds open
        raise _refusal(target, f"the system says '{error.strerror}'") from error
    except OSError as error:
        if error.errno in _NO_ROOM:
            error.filename = str(target)  # a failed write names no file
        raise
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def file_in_memory(target: str | Path) -> Iterator[io.BytesIO]:
    """Yield a file that replaces the target if the block succeeds.

    It is for libraries that meet a full disk badly: HDF5 can crash, and astropy hides the cause.
    """
    with atomic_path(target) as scratch:
        memory = io.BytesIO()
        yield memory
        with scratch.open("wb") as file:
            file.write(memory.getbuffer())
            file.flush()
            os.fsync(file.fileno())


def write_text(target: str | Path, text: str) -> None:
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def check_writable(folder: Path) -> None:
    """Refuse an output folder that cannot be made. Call it before the work that would fill the folder."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise _refusal(folder, f"{existing} is not a writable folder")


def lack_of_room(error: BaseException | None) -> OSError | None:
    """The full disk, quota or limit on file size that led to an error, if one did."""
    while error is not None and not (isinstance(error, OSError) and error.errno in _NO_ROOM):
        error = error.__cause__ or error.__context__
    return error


def _refusal(path: Path, reason: str) -> UnusableOutput:
    error = UnusableOutput(f"{path}: cannot write here, as {reason}. Choose another output path.")
    error.strerror = reason
    return error
