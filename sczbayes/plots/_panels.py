"""Many small panels on one axes. Real subplots would cost some 50 ms each, and a report has dozens."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ._style import INK, axes_or_new, legend_above, plain

WIDTH = 9.6  # inches
_LEFT, _RIGHT, _BELOW, _ABOVE, _TICK = 0.5, 0.08, 0.24, 0.24, 0.04  # inches around each panel


@dataclass(frozen=True)
class Pen:
    """How a curve, a band or a set of points looks. A label puts it in the legend."""

    colour: str
    label: str = ""
    width: float = 1.2
    dashes: Any = "-"
    marker: str = ""
    opacity: float = 1.0


_FRAME = Pen("#555555", width=0.7)
ZERO = Pen("#aab0b8", width=0.6)


def grid_shape(count: int) -> tuple[int, int]:
    columns = min(count, 2 if count <= 4 else 3 if count <= 9 else 4)
    return math.ceil(count / columns), columns


def grid_height(count: int) -> float:
    """In inches, of a figure of full width."""
    rows, columns = grid_shape(count)
    return 0.8 + rows * {1: 2.8, 2: 2.3, 3: 1.8, 4: 1.55}[columns]


class Panels:
    """Panels with one range of x. A single panel uses the axes' own coordinates.

    `y_ranges` is (2,) for all, or (panel, 2). With `linear_width`, y is linear within that distance of
    zero and logarithmic beyond. Nothing appears until `finish`, which draws each pen as one artist.
    """

    def __init__(
        self, ax: Axes | None, titles: Sequence[str], x_range: Any, y_ranges: Any, linear_width: float = 0
    ) -> None:
        self.ax = axes_or_new(ax, (WIDTH, grid_height(len(titles))))
        self.titles, self.x_range, self.linear_width = titles, np.asarray(x_range), linear_width
        self.shared, self.y_ranges = np.ndim(y_ranges) == 1, np.broadcast_to(y_ranges, (len(titles), 2))
        self.rows, self.columns = grid_shape(len(titles))
        self.size = np.array(self.ax.bbox.size) / self.ax.figure.dpi  # the axes' coordinates are inches
        self._lines: dict[Pen, list[np.ndarray]] = defaultdict(list)
        self._bands: dict[Pen, list[np.ndarray]] = defaultdict(list)

    def line(self, panel: int, x: Any, y: Any, pen: Pen) -> None:
        """A curve, or points if the pen has a marker."""
        self._lines[pen] += [self._place(panel, x, y), np.full((1, 2), np.nan)]

    def band(self, panel: int, x: Any, low: Any, high: Any, pen: Pen) -> None:
        self._bands[pen].append(np.vstack([self._place(panel, x, low), self._place(panel, x, high)[::-1]]))

    def bars(self, panel: int, x: Any, low: Any, high: Any, pen: Pen) -> None:
        self.line(panel, np.repeat(x, 3), np.column_stack([low, high, low * np.nan]).ravel(), pen)

    def points(self, panel: int, x: Any, y: Any, error: Any, pen: Pen) -> None:
        """Points with error bars. One beyond the panel is a triangle at its edge."""
        low, high = self.y_ranges[panel]
        self.bars(panel, x, y - error, y + error, Pen(pen.colour, width=0.8, opacity=0.7))
        self.line(panel, x, np.where((y < low) | (y > high), np.nan, y), pen)
        for beyond, marker in ((y < low, "v"), (y > high, "^")):
            if beyond.any():
                self.line(panel, x[beyond], y[beyond], Pen(pen.colour, marker=marker))

    def finish(self, x_label: str, y_label: str) -> Axes:
        ax = self.ax
        if len(self.titles) == 1:
            ticks = self._y_ticks(0)
            ax.set_yticks(self._stretch(ticks), [f"{tick:g}" for tick in ticks])
            ax.set(xlim=self.x_range, ylim=self._stretch(self.y_ranges[0]))
            y_label = f"{y_label}, {self.titles[0]}"
        else:
            for panel in range(len(self.titles)):
                self._frame(panel)
            ax.set(xticks=[], yticks=[], frame_on=False, xlim=(0, self.size[0]), ylim=(0, self.size[1]))
        handles: list[Line2D | Patch] = []
        for pen, outlines in self._bands.items():
            style: dict[str, Any] = {"facecolor": pen.colour, "alpha": pen.opacity, "linewidth": 0}
            ax.add_collection(PolyCollection(outlines, **style), autolim=False)
            handles.append(Patch(label=plain(pen.label), **style))
        for pen, pieces in self._lines.items():
            line = Line2D(*np.vstack(pieces).T, color=pen.colour, lw=pen.width, alpha=pen.opacity, ms=3.2)
            line.set(ls="" if pen.marker else pen.dashes, marker=pen.marker, label=plain(pen.label))
            line.set(zorder=3 if pen.marker else 2, solid_capstyle="butt")
            handles.append(ax.add_line(line))
        if handles := [handle for handle in handles if str(handle.get_label())[:1] not in "_"]:
            columns = max(2, int(self.size[0] / (0.5 + 0.06 * max(len(str(h.get_label())) for h in handles))))
            legend_above(ax, columns, handles)
        ax.set(xlabel=x_label, ylabel=y_label)
        return ax

    def _stretch(self, y: Any) -> np.ndarray:
        return np.arcsinh(np.asarray(y) / self.linear_width) if self.linear_width else np.asarray(y)

    def _box(self, panel: int) -> tuple[np.ndarray, np.ndarray]:
        """A panel's lower left and upper right corners."""
        row, column = divmod(panel, self.columns)
        cell = self.size / (self.columns, self.rows)
        corner = cell * (column, self.rows - 1 - row)
        shrink = np.minimum(cell / (1.5, 1.2), 1)  # a user's axes may be tiny
        return corner + shrink * (_LEFT, _BELOW), corner + cell - shrink * (_RIGHT, _ABOVE)

    def _place(self, panel: int, x: Any, y: Any) -> np.ndarray:
        """(n, 2) in the axes' coordinates, cut off at the panel's edges."""
        least, most = np.column_stack([self.x_range, self._stretch(self.y_ranges[panel])])
        points = np.column_stack(np.broadcast_arrays(x, self._stretch(y))).clip(least, most)
        if len(self.titles) == 1:
            return points
        low, high = self._box(panel)
        return low + (high - low) * (points - least) / (most - least)

    def _y_ticks(self, panel: int) -> np.ndarray:
        low, high = self.y_ranges[panel]
        if not self.linear_width:
            return _round_numbers(low, high, 3 if self.columns > 2 else 5)
        top = math.floor(math.log10(max(high, -low)))
        exponents = np.arange(top, math.log10(1.5 * self.linear_width), -1)
        powers = 10.0 ** exponents[:: 1 + len(exponents) // 4]
        ticks = np.r_[-powers, 0, powers[::-1]]
        return ticks[(low <= ticks) & (ticks <= high)]

    def _frame(self, panel: int) -> None:
        (left, bottom), (right, top) = self._box(panel)
        gap = (np.nan, np.nan)
        strokes = [(left, top), (left, bottom), (right, bottom), gap]
        style: dict[str, Any] = {"size": "small", "color": INK}
        self.ax.text(left + _TICK, top + _TICK, self.titles[panel], **style)
        ticks = _round_numbers(self.x_range[0], self.x_range[1], 4 if self.columns > 2 else 7)
        for tick, (x, _) in zip(ticks, self._place(panel, ticks, 0), strict=True):
            strokes += [(x, bottom), (x, bottom - _TICK), gap]
            if panel + self.columns >= len(self.titles):
                self.ax.text(x, bottom - 2 * _TICK, f"{tick:g}", ha="center", va="top", **style)
        ticks = self._y_ticks(panel)
        for tick, (_, y) in zip(ticks, self._place(panel, 0, ticks), strict=True):
            strokes += [(left, y), (left - _TICK, y), gap]
            if panel % self.columns == 0 or not self.shared:
                self.ax.text(left - 2 * _TICK, y, f"{tick:g}", ha="right", va="center_baseline", **style)
        self._lines[_FRAME].append(np.array(strokes))


def padded_range(*values: Any) -> tuple[float, float]:
    """A range that holds every finite value with a margin, and is never empty."""
    every = np.concatenate([np.ravel(value) for value in values])
    every = every[np.isfinite(every)]
    low, high = (every.min(), every.max()) if every.size else (0, 0)
    margin = 0.06 * (high - low) or 0.1 * abs(high) or 1
    return low - margin, high + margin


def _round_numbers(low: float, high: float, most: int) -> np.ndarray:
    ticks = np.asarray(MaxNLocator(most + 1, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (high - low)
    return np.where(np.abs(ticks) < slack, 0, ticks)[(low - slack <= ticks) & (ticks <= high + slack)]
