"""Compiled programs, kept in memory and on disk under a digest of what they compute.

JAX's own persistent cache is a process-wide setting, and traces and lowers every program to find its entry.
Here only the function at their heart is traced, and the user's settings are left alone.
"""

import hashlib
import logging
import os
import pickle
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

from ..io.atomic import atomic_path
from .building import QUICK_OPTIONS, from_bytes, plain_build, single_kernel_build, to_bytes
from .contents import contents

MAX_CACHED_FILES = 300
_LOADED: dict[str, tuple[Any, Any]] = {}  # the executable, and the structure of its outputs
_LOCKS: dict[str, threading.Lock] = {}


class Traced:
    """A function of (constants, x), traced once in float64. Arrays that it closes over become arguments.

    So `digest` ignores those arrays' contents, and changes with all else that the function or its gradient
    depends on: every operation and number, and any array that an inner `jax.jit` keeps to itself.
    """

    def __init__(self, function: Callable[[Any, Any], Any], constants: Any, x: Any) -> None:
        with jax.enable_x64(True):
            closed, self.outputs = jax.make_jaxpr(function, return_shape=True)(constants, x)
            self._jaxpr, self.captured = closed.jaxpr, [np.asarray(array) for array in closed.consts]
            text = "\n".join(contents(closed.jaxpr))
        self.digest = _digest(text, jax.tree.structure(self.outputs))
        # Calls back into Python are addresses, which mean nothing to another function or process.
        self.portable = "callback" not in text
        self._programs: dict[str, Program] = {}

    def __call__(self, arguments: tuple[list[Any], Any], x: Any) -> Any:
        """`arguments` are `captured`, and constants of the shapes that were traced."""
        flat = jax.core.eval_jaxpr(self._jaxpr, arguments[0], *jax.tree.leaves((arguments[1], x)))
        return jax.tree.unflatten(jax.tree.structure(self.outputs), flat)

    def program(
        self, name: str, kernel: Callable[..., Any], single_kernel: bool = False, quick: bool = False
    ) -> "Program":
        """`kernel(self, *arguments)`, compiled at its first call. `name` stands for the kernel.

        A `quick` one compiles in a third of the time, and can take twice as long to run.
        """
        digest = self.digest if self.portable else None
        program = Program(name, digest, partial(kernel, self), single_kernel, quick)
        return self._programs.setdefault(name, program)


class Program:
    """A compiled function of pytrees, always of the same shapes, that returns NumPy arrays."""

    def __init__(
        self, name: str, digest: str | None, function: Callable[..., Any], single_kernel: bool, quick: bool
    ) -> None:
        self._name, self._digest, self._function = name, digest, function
        self._single_kernel = single_kernel and digest is not None and jax.default_backend() == "cpu"
        self._options = QUICK_OPTIONS if quick else {}
        self._loaded: tuple[Any, Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        with jax.enable_x64(True):
            if self._loaded is None:
                shapes = [(np.shape(leaf), str(leaf.dtype)) for leaf in leaves]
                key = _digest(self._name, self._digest or os.urandom(16), shapes, _environment())
                with _LOCKS.setdefault(key, threading.Lock()):
                    if key not in _LOADED:
                        _LOADED[key] = self._load_or_build(key, structure, leaves)
                self._loaded = _LOADED[key]
            executable, outputs = self._loaded
            return jax.tree.unflatten(outputs, map(np.asarray, executable(*leaves)[: outputs.num_leaves]))

    def _load_or_build(self, key: str, structure: Any, leaves: list[Any]) -> tuple[Any, Any]:
        folder = cache_folder() if self._digest else None
        path = None if folder is None else folder / f"{self._name.split('.')[-1]}-{key}.xla"
        if path is not None:
            with suppress(Exception):  # whatever is wrong with an entry, it is built again
                return _working(_read(path), leaves)
        found = []

        def flat(*leaves: Any) -> list[Any]:
            outputs, tree = jax.tree.flatten(self._function(*jax.tree.unflatten(structure, leaves)))
            found.append(tree)
            return outputs

        code = executable = None
        if self._single_kernel:
            try:
                code = single_kernel_build(flat, leaves)
                executable = from_bytes(code)
            except Exception:
                logging.getLogger("sczbayes").debug("The single-kernel build failed.", exc_info=True)
                _report_slow_build()
        if executable is None:
            executable, code = plain_build(flat, leaves, **self._options), None
        if path is not None:
            with suppress(Exception):  # a cache that cannot be written only costs time
                stored = pickle.dumps((code or to_bytes(executable), found[-1]))
                _working(stored, leaves)
                _write(path, stored)
        return executable, found[-1]


def cache_folder() -> Path | None:
    """SCZBAYES_CACHE, or the user's cache folder. An empty SCZBAYES_CACHE turns the cache off."""
    chosen = os.environ.get("SCZBAYES_CACHE")
    if chosen is not None:
        return Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "sczbayes"


@cache
def _report_slow_build() -> None:
    logging.getLogger("sczbayes").warning(
        "sczbayes: XLA could not compile the sampler for this model into a single kernel. The fit gives the "
        "same posterior, but may take twice as long."
    )


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def _environment() -> tuple[str, ...]:
    """All else that an executable depends on. A cluster's nodes can share a home but not a processor."""
    package = Path(__file__).parents[1]
    sources = [
        path.read_bytes()
        for part in ("compiling", "sampling")
        for path in sorted((package / part).glob("*.py"))
    ]
    processor = platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith(("flags", "Features"))), processor)
    packages = (version(name) for name in ("jax", "jaxlib", "numpyro"))
    device = jax.devices()[0].device_kind, str(jax.device_count()), os.environ.get("XLA_FLAGS", "")
    return _digest(sources), platform.python_version(), platform.machine(), processor, *packages, *device


def _working(stored: bytes, leaves: list[Any]) -> tuple[Any, Any]:
    """An executable can load, and still fail when it runs."""
    code, outputs = pickle.loads(stored)
    executable = from_bytes(code)
    jax.block_until_ready(executable(*leaves))
    return executable, outputs


def _read(path: Path) -> bytes:
    """An executable is code: take it only whole, from a file that this user owns and others cannot write."""
    status, stored = path.stat(), path.read_bytes()
    foreign = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    if foreign or hashlib.sha256(stored[32:]).digest() != stored[:32]:
        raise OSError(f"{path} cannot be trusted")
    path.touch()
    return stored[32:]


def _write(path: Path, stored: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.touch(mode=0o600)
        scratch.write_bytes(hashlib.sha256(stored).digest() + stored)
    for stale in sorted(path.parent.glob("*.xla"), key=os.path.getmtime)[:-MAX_CACHED_FILES]:
        stale.unlink()
