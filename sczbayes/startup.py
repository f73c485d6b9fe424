"""Quicker starts and exits, for a process that is ours alone. Library calls never come here."""

import atexit
import gc
import sys

# Extras that a fit has no use for, but that xarray and pandas import wherever they are installed.
_UNUSED = ("dask", "pyarrow")


def tune_process() -> None:
    """For a process that only fits or draws. Call it before xarray is imported."""
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    atexit.register(gc.freeze)  # spares the last collections, of memory that is about to go anyway
    if "pandas" not in sys.modules:
        for name in _UNUSED:
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]  # None reads as not installed
