"""Compiled programs, kept in memory and on disk.

JAX's own persistent cache is a process-wide setting, and still traces and lowers a program to find its
entry. Storing executables under a key of our own skips that too, and leaves the user's settings alone.
"""

import hashlib
import os
import platform
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ...io.atomic import atomic_path
from .building import build, from_bytes

MAX_CACHED_FILES = 300
_LOADED: dict[str, Any] = {}
_LOCKS: dict[str, threading.Lock] = {}


def cache_folder() -> Path | None:
    """SCZBAYES_CACHE, or the user's cache folder. An empty SCZBAYES_CACHE turns the cache off."""
    chosen = os.environ.get("SCZBAYES_CACHE")
    if chosen is not None:
        return Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sczbayes"


def program(
    function: Callable[..., Any], static: Any, *arguments: Any, one_kernel: bool = False
) -> Callable[..., Any]:
    """`function(static, *arguments)`, compiled in float64 for arguments of these shapes."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = [(np.shape(leaf), str(leaf.dtype)) for leaf in leaves]
    description = repr((function.__name__, static, str(structure), shapes, _environment()))
    key = hashlib.sha256(description.encode()).hexdigest()[:32]
    with _LOCKS.setdefault(key, threading.Lock()), jax.enable_x64(True):
        if key not in _LOADED:
            folder = cache_folder()
            path = None if folder is None else folder / f"{function.__name__}-{key}.xla"
            executable = None if path is None else _read(path)
            if executable is None:
                executable, stored = build(partial(function, static), arguments, one_kernel)
                if path is not None and stored is not None:
                    _write(path, stored)
            _LOADED[key] = executable
    return _LOADED[key]


@cache
def _source_digest() -> str:
    """Changes whenever the fit's code does."""
    bayes = Path(__file__).parents[1]
    sources = [*sorted(bayes.rglob("*.py")), bayes.parent / "forward.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@cache
def _environment() -> tuple[str, ...]:
    """All that an executable depends on. A cluster's nodes can share a home but not a processor."""
    processor = platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    packages = (version(name) for name in ("jax", "jaxlib", "numpyro"))
    device = jax.devices()[0].device_kind, str(jax.device_count()), os.environ.get("XLA_FLAGS", "")
    return _source_digest(), platform.python_version(), platform.machine(), processor, *packages, *device


def _read(path: Path) -> Any:
    # An executable is code: take it only from a file that this user owns and others cannot write.
    with suppress(Exception):
        status = path.stat()
        if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            return None
        executable = from_bytes(path.read_bytes())
        path.touch()
        return executable
    return None


def _write(path: Path, stored: bytes) -> None:
    with suppress(OSError):  # a cache that cannot be written only costs time
        with atomic_path(path) as scratch:
            scratch.touch(mode=0o600)
            scratch.write_bytes(stored)
        for stale in sorted(path.parent.glob("*.xla"), key=os.path.getmtime)[:-MAX_CACHED_FILES]:
            stale.unlink()
