"""What the plots share. They avoid mathtext and keep ticks few, as those dominate the drawing time."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..results.record import FitRecord, quantiles
from ..results.verdict import judge, printable
from ..survey import Survey

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, VERMILION, PINK, SKY = PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
)  # fmt: skip
INK, GREY, RED = "#222222", "#8a8f98", "#b3261e"


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def colours(count: int) -> np.ndarray:
    """(count, 4) RGBA. They repeat: a gradient would make neighbouring bins, which overlap, look alike."""
    return to_rgba_array(list(PALETTE))[np.arange(count) % len(PALETTE)]


def bin_index(name: str, number: Any, count: int) -> int:
    if not isinstance(number, int | np.integer) or not 1 <= number <= count:
        raise InputError(f"{name}: {number!r} is not a bin. Bins are numbered from 1 to {count}.")
    return int(number) - 1


def chosen_bins(name: str, numbers: Sequence[int] | None, count: int) -> list[int]:
    """Indices from a user's bin numbers; by default, all."""
    if numbers is None or not len(numbers):
        return list(range(count))
    return [bin_index(name, number, count) for number in numbers]


def reference_colours(survey: Survey) -> list[tuple[str, str, str]]:
    """The name, colour and marker of each reference sample. A lone sample needs no name."""
    names = survey.reference_names if len(survey.reference_names) > 1 else [""]
    return list(zip(names, cycle([INK, PINK, "#7b3294", "#8c6d31", GREY]), cycle("osD")))


def plain(text: str) -> str:
    """A user's text, which matplotlib must neither read as maths nor hide for a leading underscore."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def few_ticks(*axes: Axis) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def bin_ticks(axis: Axis, count: int) -> None:
    step = 1 if count <= 10 else 2 if count <= 16 else 5 * (1 + count // 50)
    axis.set_ticks(np.arange(step, count + 1, step))


def bars(ax: Axes, x: Any, low: Any, high: Any, **style: Any) -> LineCollection:
    """Vertical bars as one artist; those with a NaN are not drawn."""
    ends = np.stack([np.column_stack([x, low]), np.column_stack([x, high])], axis=1)
    collection = LineCollection(list(ends), **style)
    ax.add_collection(collection)
    return collection


def intervals(ax: Axes, x: np.ndarray, draws: np.ndarray, colour: Any, label: str | None = None) -> None:
    """The median, and the 68% (thick) and 95% (thin) intervals, of draws (draw, x)."""
    low95, low68, median, high68, high95 = quantiles(draws)
    bars(ax, x, low95, high95, colors=colour, linewidths=1)
    bars(ax, x, low68, high68, colors=colour, linewidths=3.5 if len(x) <= 12 else 2.5, label=label)
    ax.scatter(x, median, s=90 if len(x) <= 12 else 25, color=colour, marker="_", linewidths=1.2)


def legend_above(ax: Axes, columns: int, handles: Sequence[Any] | None = None) -> None:
    """A legend where it can hide nothing, and needs no search for a free corner."""
    ax.legend(
        handles=ax.get_legend_handles_labels()[0] if handles is None else handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        borderpad=0.2,
        columnspacing=1.1,
        handlelength=1.4,
        handletextpad=0.5,
    )


def stamp(ax: Axes, result: FitRecord, beside: bool = False) -> Axes:
    """Mark a plot whose errors cannot be trusted, since figures travel without their report.

    The label gets room of its own inside the axes, or with `beside` goes up their right-hand side.
    """
    if not (text := judge(result).stamp):
        return ax
    style: dict[str, Any] = {"transform": ax.transAxes, "ha": "center", "color": RED, "weight": "bold"}
    if ax.images:
        ax.text(0.5, 1.02, text, size="x-small", **style)
    elif beside:
        ax.text(1.003, 0.5, text, size="x-small", rotation=90, va="center", **style).set_horizontalalignment(
            "left"
        )
    else:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low))
        box = {"facecolor": "white", "edgecolor": RED, "pad": 3}
        ax.text(0.5, 0.97, text.replace(": ", "\n"), size="small", va="top", bbox=box, zorder=10, **style)
    return ax


def matrix(
    ax: Axes, values: np.ndarray, colormap: str, norm: Normalize, label: str, ticks: Sequence[float]
) -> None:
    """A (row, column) array as coloured cells numbered from 1, with a colour bar; NaN stays blank."""
    n_rows, n_columns = values.shape
    extent = (0.5, n_columns + 0.5, 0.5, n_rows + 0.5)
    image = ax.imshow(
        values, colormap, norm, aspect="auto", interpolation="none", origin="lower", extent=extent
    )
    bar = ax.figure.colorbar(image, ax=ax, ticks=ticks, format="%g", fraction=0.06, pad=0.03, label=label)
    bar.minorticks_off()
    bin_ticks(ax.xaxis, n_columns)
    bin_ticks(ax.yaxis, n_rows)
