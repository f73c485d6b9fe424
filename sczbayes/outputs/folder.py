"""A fit's folder, written so that a failure costs neither the new draws nor an earlier fit."""

import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import atomic_path, write_text
from ..io.lock import locked_folder
from ..results.record import QUANTILES, FitRecord, central_nz, flat_draws, quantiles, strict_json
from ..results.verdict import judge
from .latex import means_latex
from .posterior_file import FILE_NAME, write_posterior

DERIVED_FILES = ("summary.json", "nz.csv", "means.tex", "nz.png", "report.html")


def save_folder(result: FitRecord, folder: Path) -> Path:
    with locked_folder(folder):
        _save(result, folder)
    return folder


def _save(result: FitRecord, folder: Path) -> None:
    replacing = any(os.path.exists(folder / name) for name in (FILE_NAME, *DERIVED_FILES))
    # An earlier fit stays whole until the new one is complete beside it.
    work = folder / f"unfinished-{uuid.uuid4().hex[:8]}" if replacing else folder
    try:
        write_posterior(result.tree, result.survey, work / FILE_NAME)
        write_derived(result, work)
    except BaseException as error:
        if (work / FILE_NAME).exists():
            error.add_note(f"The draws are safe in {work / FILE_NAME}. To finish: sczbayes report {work}")
        elif replacing:
            with suppress(OSError):
                work.rmdir()
        raise
    if replacing:
        _publish(work, folder)


def _publish(work: Path, folder: Path) -> None:
    """Stopped at any step, this leaves one fit's posterior and only files derived from it."""
    for name in DERIVED_FILES:
        (folder / name).unlink(missing_ok=True)
    for name in (FILE_NAME, *DERIVED_FILES):
        os.replace(work / name, folder / name)
    work.rmdir()


def write_derived(result: FitRecord, folder: Path) -> None:
    """Write every file that follows from the posterior: the tables first, as drawing can fail."""
    write_text(folder / "summary.json", strict_json(result.summary, indent=2) + "\n")
    write_numbers(folder / "nz.csv", _nz_columns(result))
    write_text(folder / "means.tex", means_latex(result))

    from .figures import draw_figures, write_nz_png
    from .report import report_html

    with atomic_path(folder / "nz.png") as scratch:
        write_nz_png(result, scratch)
    figures = draw_figures(result) | {"nz": (folder / "nz.png").read_bytes()}
    write_text(folder / "report.html", report_html(result, figures))


def _nz_columns(result: FitRecord) -> dict[str, Any]:
    survey, nz = result.survey, flat_draws(result, "nz").swapaxes(1, 2)
    return {
        "tomo_bin": np.arange(nz.shape[1])[:, None] + 1,
        "z_low": survey.z_edges[:-1],
        "z_mid": survey.z_mid,
        "z_high": survey.z_edges[1:],
        "nz": central_nz(result).T,
        "nz_error": nz.std(axis=0),
        **dict(zip(QUANTILES, quantiles(nz), strict=True)),
        "reliable": judge(result).reliable,
    }


def write_numbers(path: Path, columns: Mapping[str, Any]) -> None:
    """A CSV file of numeric columns, which broadcast against each other."""
    rows = np.column_stack([values.ravel() for values in np.broadcast_arrays(*columns.values())])
    with atomic_path(path) as scratch:
        np.savetxt(scratch, rows, fmt="%.10g", delimiter=",", header=",".join(columns), comments="")
