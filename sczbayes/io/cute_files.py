"""CUTE's w(theta) files: no header, angles in degrees."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .delimited import number_rows
from .pair_files import Correlation, read_pairs
from .point_scales import Layout
from .survey_keys import Cute
from .text import read_text

COLUMNS = {
    "current": ("theta", "w", "D1D2", "D1R2", "R1D2", "R1R2"),
    "pre-2016": ("theta", "w", "error", "DD", "DR", "RR"),
    "cuda": ("theta", "w", "DD", "DR", "RR"),
}
POISSON_NOTE = "CUTE's errors are shot noise alone, which is too small on large scales. Add a [covariance]."


def read(table: Cute, folder: Path, layout: Layout) -> dict[str, Any]:
    return read_pairs(table, "[cute]", folder, layout, partial(_read_file, layout=table.layout))


def _read_file(path: Path, key: str, layout: str | None) -> Correlation:
    values = np.array(number_rows(read_text(path, key).splitlines(), key)).T
    fitting = [
        name for name, columns in COLUMNS.items() if len(columns) == len(values) and layout in (None, name)
    ]
    if len(fitting) != 1:
        choices = "; ".join(f'"{name}" for {" ".join(columns)}' for name, columns in COLUMNS.items())
        raise InputError(f"{key} has {len(values)} columns. Say which in [cute] layout: {choices}.")
    columns = dict(zip(COLUMNS[fitting[0]], values, strict=True))
    theta, w, error = columns.pop("theta"), columns.pop("w"), columns.pop("error", None)
    counted = np.all([count > 0 for count in columns.values()], axis=0)  # otherwise CUTE writes w = 0
    return Correlation(
        theta, np.where(counted, w, np.nan), error, error_notes=() if error is None else (POISSON_NOTE,)
    )
