"""One writer to a folder at a time. The system holds the lock, so it ends with its process."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from .atomic import check_writable

LOCK_FILE = ".sczbayes-lock"
_held: set[tuple[Path, int]] = set()  # folders, and the threads that hold them


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Make the folder, and refuse it to all others during the block. A new one that stays empty goes."""
    check_writable(folder)
    holder = folder.resolve(), threading.get_ident()
    if holder in _held:
        yield
        return
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = _acquire(folder / LOCK_FILE)
    if descriptor is None:
        raise InputError(
            f"{folder}: another sczbayes command is still running in this folder. "
            "Wait for it to end, or choose another output folder."
        )
    _held.add(holder)
    try:
        yield
    finally:
        _held.remove(holder)
        with suppress(OSError):
            (folder / LOCK_FILE).unlink()
        os.close(descriptor)
        with suppress(OSError):
            for path in new:
                path.rmdir()


def _acquire(path: Path) -> int | None:
    """The open lock file, or None if another has it."""
    if sys.platform == "win32":
        try:
            return os.open(path, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)  # deleted when its process ends
        except FileExistsError:
            return None

    import fcntl

    while True:
        descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            return None
        except OSError:  # some clusters' file systems have no locks, and must still be usable
            return descriptor
        with suppress(FileNotFoundError):  # the last holder may have removed the file since it was opened
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
