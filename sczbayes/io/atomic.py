"""Writes that either finish or leave the earlier file alone."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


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
    finally:
        scratch.unlink(missing_ok=True)


def write_text(target: str | Path, text: str) -> None:
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def check_writable(folder: Path) -> None:
    """Refuse an output folder that cannot be made. Call it before the work that would fill the folder."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise _refusal(folder, f"{existing} is not a writable folder")


def _refusal(path: Path, reason: str) -> UnusableOutput:
    error = UnusableOutput(f"{path}: cannot write here, as {reason}. Choose another output path.")
    error.strerror = reason
    return error
