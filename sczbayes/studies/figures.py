"""A study's figures. Each has one row per case, so that any number of methods stays readable."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..io.atomic import atomic_path
from ..outputs.figures import house_style
from ..plots._style import BLUE, GREY, ORANGE, few_ticks
from .tables import StudyResult

FIGURES = ("comparison.png", "e_z.png", "pulls.png")
_MAX_ROWS, _MAX_BINS = 150, 12
_PANELS = (  # column, title, scale, ideal value
    ("l1", "Σ|ΔP|", 1, None),
    ("rms_e_z", "rms e_z × 1000", 1e3, None),
    ("pull_rms", "rms pull", 1, 1),
    ("coverage_68", "68% coverage", 1, 0.6827),
    ("coverage_95", "95% coverage", 1, 0.95),
    ("seconds", "seconds per fit", 1, None),
)
_FORECAST_PANELS = (
    ("worst_mean_z_error", "error of the mean", 1e3, None),
    ("worst_sigma_z_error", "error of the width", 1e3, None),
)


def draw_study(result: StudyResult, directory: Path) -> None:
    summary = result.summary.head(_MAX_ROWS)
    for name, draw in zip(FIGURES, (_comparison, _e_z, _pulls), strict=True):
        if not summary["fits"].any():
            (directory / name).unlink(missing_ok=True)  # it would show another study
            continue
        with house_style(), atomic_path(directory / name) as scratch:
            draw(result, summary).savefig(scratch, dpi=110)


def _panels(
    summary: pd.DataFrame, count: int, width: float, caption: str, sharex: bool = False
) -> tuple[Figure, Any]:
    several = summary["survey"].nunique() > 1
    labels = [
        f"{row.survey}: " * several + row.method + f" ({row.failed} failed)" * (row.failed > 0)
        for row in summary.itertuples()
    ]
    labels = [label if len(label) <= 80 else f"{label[:39]}…{label[-40:]}" for label in labels]
    size = (max(5, count * width) + 0.08 * max(map(len, labels)), 1.3 + 0.3 * len(labels))
    figure = Figure(size, layout="constrained")
    axes = figure.subplots(1, count, sharey=True, squeeze=False, sharex=sharex)[0]
    axes[0].set_yticks(range(len(labels)), labels, parse_math=False)
    axes[0].set_ylim(len(labels) - 0.5, -0.5)
    for ax in axes:
        few_ticks(ax.xaxis)
        ax.grid(axis="y", color="#eeeeee")
        ax.set_axisbelow(True)
    figure.supxlabel(caption, size="small")
    return figure, axes


def _finite(column: pd.Series) -> np.ndarray:
    values = column.to_numpy(float)
    return np.where(np.isfinite(values), values, np.nan)


def _comparison(result: StudyResult, summary: pd.DataFrame) -> Figure:
    panels: Any = _PANELS
    caption = "Bars: sampling errors. Dashes: what honest error bars would give."
    if summary["noise_free"].all():
        panels, caption = _FORECAST_PANELS, "Forecast errors of the worst bin, over 1 + z and times 1000."
    figure, axes = _panels(summary, len(panels), 1.9, caption)
    for ax, (column, title, scale, ideal) in zip(axes, panels, strict=True):
        values, errors = (scale * _finite(summary[name]) for name in (column, f"{column}_se"))
        ax.errorbar(values, range(len(summary)), xerr=errors, fmt="o", color=BLUE, markersize=4)
        ax.set_title(title, size="medium")
        if ideal is not None:
            ax.axvline(ideal, color=GREY, linestyle="--")
        ax.set_xlim(0, 1.05 if column.startswith("coverage") else 1.05 * ax.get_xlim()[1])
    return figure


def _e_z(result: StudyResult, summary: pd.DataFrame) -> Figure:
    count = min(_MAX_BINS, result.summary_bins["tomo_bin"].max())
    caption = "e_z × 1000. Blue: mean and scatter over realisations. Orange: mean quoted error."
    figure, axes = _panels(summary, count, 1.9, caption, sharex=True)
    for number, ax in enumerate(axes, 1):
        in_bin = result.summary_bins[result.summary_bins["tomo_bin"] == number]
        rows = summary[["survey", "method"]].merge(in_bin, how="left", on=["survey", "method"])
        mean, scatter, quoted = (1e3 * _finite(rows[n]) for n in ("e_z_mean", "e_z_scatter", "quoted_error"))
        ax.axvline(0, color=GREY, linestyle="--")
        ax.hlines(range(len(rows)), mean - quoted, mean + quoted, color=ORANGE, linewidth=7, alpha=0.6)
        ax.errorbar(mean, range(len(rows)), xerr=scatter, fmt="o", color=BLUE, markersize=4)
        ax.set_title(f"tomographic bin {number}", size="medium")
    return figure


def _pulls(result: StudyResult, summary: pd.DataFrame) -> Figure:
    caption = "Error over quoted error of each mean redshift. The bands should hold 68% and 95%."
    figure, (ax,) = _panels(summary, 1, 6, caption)
    for reach in (1, 2):
        ax.axvspan(-reach, reach, color=GREY, alpha=0.15, linewidth=0)
    rows = summary[["survey", "method"]].reset_index(names="row").merge(result.bins, on=["survey", "method"])
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(rows))
    ax.plot(_finite(rows["pull"]), rows["row"] + jitter, ".", color=BLUE, markersize=4, alpha=0.6)
    return figure
