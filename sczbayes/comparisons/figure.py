"""comparison.png: a column for each bin, with every fit's n(z), the shift of its mean, and its width."""

import io
import math
from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..outputs.figures import house_style
from ..plots._curves import fitted_curves
from ..plots._style import GREY, INK, PALETTE, RED, plain
from ..results.record import FitRecord
from .summary import Summary
from .tables import title

CAPTION = (
    "For each bin: the n(z) of every fit, the shift of its mean from the base with the error of that shift, "
    "and its width with its own error. Grey bands are the base fit's errors. A ring marks a significant "
    "shift, and a dotted bar is the fit's own error, where the shift has none."
)
MOST_BINS, COLUMNS = 24, 6
_COLOURS = (*PALETTE, *(colormaps["tab20b"](shade) for shade in (0, 4, 8, 12, 16, 2, 6, 14, 18)))
_SHOWN = 0.02  # n(z) is drawn as far as it stays above this share of its peak


def comparison_png(summary: Summary, fits: Mapping[str, FitRecord]) -> bytes:
    entries, curves = summary["fits"], [fitted_curves(fit) for fit in fits.values()]
    colours = [INK, *(_COLOURS[n % len(_COLOURS)] for n in range(len(entries) - 1))]
    names = [name if len(name) <= 36 else f"{name[:17]}…{name[-18:]}" for name in map(title, entries)]
    n_bins = min(len(entries[0]["mean_z"]), MOST_BINS)
    blocks = math.ceil(n_bins / COLUMNS)
    columns, heights = math.ceil(n_bins / blocks), [1.3, *[0.2 + 0.19 * len(entries)] * 2] * blocks
    with house_style(), io.BytesIO() as file:
        figure = Figure((10, sum(heights) + 1.8 * blocks), layout="constrained")
        grid = figure.add_gridspec(3 * blocks, columns, height_ratios=heights)
        for tomo in range(n_bins):
            block, column = divmod(tomo, columns)
            nz, shifts, widths = (figure.add_subplot(grid[3 * block + row, column]) for row in range(3))
            z, (_, low, _, high, _) = curves[0].z, curves[0].quantiles[..., tomo]
            nz.fill_between(z, low, high, color=GREY, alpha=0.35, linewidth=0)
            for own, colour in list(zip(curves, colours, strict=True))[::-1]:
                nz.plot(own.z, own.central[:, tomo], color=colour, linewidth=0.9)
            seen = np.concatenate([own.z[(n := own.central[:, tomo]) >= _SHOWN * n.max()] for own in curves])
            nz.set(
                xlim=(seen.min(), seen.max()), ylim=(0, None), yticks=[], xlabel="z", title=f"bin {tomo + 1}"
            )
            nz.set_ylabel("n(z)" * (column == 0))
            _shifts(shifts, summary, tomo, colours)
            _widths(widths, summary, tomo, colours)
            for ax in (shifts, widths):
                ax.set_yticks(
                    range(len(names)), [plain(name) * (column == 0) for name in names], size="small"
                )
                ax.set_ylim(len(names) - 0.5, -0.5)
                ax.tick_params(axis="y", length=0)
                ax.grid(axis="y", color="#eeeeee")
                ax.set_axisbelow(True)
            for ax in (nz, shifts, widths):
                ax.xaxis.set_major_locator(MaxNLocator(3 if columns > 3 else 5, steps=[1, 2, 5, 10]))
                ax.tick_params(axis="x", labelsize="small")
        if not all(entry["trusted"] for entry in entries):
            figure.supxlabel("(!) This fit is not trusted.", size="small", color=RED)
        figure.savefig(file, format="png", dpi=140)
        return file.getvalue()


def _shifts(ax: Axes, summary: Summary, tomo: int, colours: list) -> None:
    shift, error, own, sigma = (
        _column(summary, key, tomo) for key in ("shift", "shift_error", "mean_z_error", "sigma")
    )
    rows, significant = np.arange(len(shift)), sigma > summary["threshold"]
    _points(ax, 1e3 * shift, 1e3 * error, 1e3 * (band := own[0]), colours)
    own = np.where(np.isnan(error), own, np.nan)
    ax.hlines(rows, 1e3 * (shift - own), 1e3 * (shift + own), colours, "dotted")
    ax.plot(1e3 * shift[significant], rows[significant], "o", color=RED, fillstyle="none", markersize=10)
    # The error of one weak fit must not squeeze all the others together.
    reach = 1e3 * np.nanmax([1.2 * np.abs(shift).max(), 3 * band, 1e-5])
    ax.set_xlim(np.clip(ax.get_xlim(), -reach, reach).tolist())
    ax.set_xlabel("shift × 1000")


def _widths(ax: Axes, summary: Summary, tomo: int, colours: list) -> None:
    width, error = (_column(summary, key, tomo) for key in ("sigma_z", "sigma_z_error"))
    _points(ax, width, error, error[0], colours)
    ax.set_xlabel("width")


def _points(ax: Axes, values: np.ndarray, errors: np.ndarray, band: float, colours: list) -> None:
    rows, band = np.arange(len(values)), np.nan_to_num(band)
    ax.axvspan(values[0] - band, values[0] + band, color=GREY, alpha=0.25, linewidth=0)
    ax.hlines(rows, values - errors, values + errors, colours)
    ax.scatter(values, rows, 14, colours, zorder=3)


def _column(summary: Summary, key: str, tomo: int) -> np.ndarray:
    return np.array([fit[key][tomo] for fit in summary["fits"]], float)
