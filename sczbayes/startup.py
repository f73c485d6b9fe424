"""Quick starts and exits, for a process that is ours alone. Library calls never come here."""

import atexit
import gc
import sys
from _thread import interrupt_main
from importlib.machinery import ModuleSpec, PathFinder
from threading import Timer
from typing import Any

# Extras that a fit has no use for, but that xarray and pandas import wherever they are installed.
_UNUSED = ("dask", "pyarrow")


def tune_process() -> None:
    """For a process that only fits or draws. Call it before xarray is imported."""
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # spares the last collections, of memory that is about to go anyway
    sys.unraisablehook = _repeat_lost_interrupt
    if "pandas" not in sys.modules and PathFinder in sys.meta_path:
        sys.meta_path[sys.meta_path.index(PathFinder)] = _FinderWithoutUnused


class _FinderWithoutUnused(PathFinder):
    """Makes them look not installed. None in `sys.modules` would not do: xarray takes that for imported."""

    @classmethod
    def find_spec(cls, fullname: str, *where: Any, **named: Any) -> ModuleSpec | None:
        return None if fullname in _UNUSED else super().find_spec(fullname, *where, **named)


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Ctrl-C during a collection lands in a callback of JAX's, where Python can only ignore it."""
    if isinstance(lost.exc_value, KeyboardInterrupt):
        Timer(0.05, interrupt_main).start()  # not at once, or it would land in this hook
    else:
        sys.__unraisablehook__(lost)
