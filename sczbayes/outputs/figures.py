"""The figures of a fit's folder. Margins are fixed, since a layout pass would draw each one twice."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from .. import plots
from ..errors import InputError
from ..plots.data import fitted_probes
from ..result import FitRecord

WIDE, HALF = 9.6, 4.8  # inches
_MATRIX = {"height": 3.6, "top": 0.22, "right": 0.8}
_PANELS: dict[str, tuple[Callable[[FitRecord, Axes], Axes], dict[str, float]]] = {
    "bias": (plots.bias, {"width": WIDE, "height": 3.0}),
    "nz": (plots.nz, {"width": WIDE, "height": 4.0}),
    "e_z": (plots.e_z, {}),
    "mean_z": (plots.mean_z, {}),
    "scattering_matrix": (plots.scattering_matrix, _MATRIX),
    "scattering_errors": (plots.scattering_errors, _MATRIX),
    "prior_posterior": (plots.prior_posterior, {"width": WIDE, "height": 3.0}),
    "trace": (plots.trace, {"width": WIDE, "top": 0.1}),
    "rank": (plots.rank, {"height": 2.8}),
    "energy": (plots.energy, {"height": 2.8}),
}
STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.edgecolor": "#555555",
    "axes.formatter.useoffset": False,
    "axes.titley": 1,  # spares a search for room above each axes
    "font.size": 10,
    "svg.hashsalt": "sczbayes",  # the same result gives the same bytes
}


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib's defaults with ours on top, so that the user's rcParams cannot upset the margins."""
    untouched = ("backend", "backend_fallback", "interactive")
    defaults = {
        key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key not in untouched
    }
    with matplotlib.rc_context(defaults | STYLE):
        yield


def new_axes(width: float, height: float, *, top: float = 0.3, right: float = 0.15) -> Axes:
    """One axes in a figure of its own; all lengths in inches."""
    figure = Figure((width, height))
    figure.subplots_adjust(0.85 / width, 0.5 / height, 1 - right / width, 1 - top / height)
    return _pin_labels(figure.add_subplot())


def _pin_labels(ax: Axes) -> Axes:
    """Fixed places line the labels up, and spare matplotlib from measuring every tick label."""
    inches = ax.figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0.22, blended_transform_factory(ax.transAxes, inches))
    ax.yaxis.set_label_coords(0.18, 0.5, blended_transform_factory(inches, ax.transAxes))
    return ax


def write_nz_png(result: FitRecord, path: Path) -> None:
    with house_style():
        ax = plots.nz(result, new_axes(WIDE, 4.2))
        ax.figure.savefig(path, format="png", dpi=130)  # type: ignore[union-attr]


def draw_figures(result: FitRecord) -> dict[str, str]:
    """SVG text by name, of each figure that applies."""
    figures = {name: draw_figure(result, name) for name in figure_names(result)}
    return {name: svg for name, svg in figures.items() if svg is not None}


def figure_names(result: FitRecord) -> list[str]:
    sampled = "sample_stats" in result.tree.children
    names = [name for name in _PANELS if sampled or name not in ("trace", "rank", "energy")]
    return names + [f"{probe}_{kind}" for probe in fitted_probes(result) for kind in ("chi2", "data")]


def draw_figure(result: FitRecord, name: str) -> str | None:
    """SVG text, or None if the result lacks what this plot shows, which the page then says."""
    probe, _, kind = name.partition("_")
    with house_style():
        if kind == "data":
            return _svg(_data_figure(result, probe))
        chi2 = partial(plots.pair_chi2, probe=probe), _MATRIX | {"height": 4.2}
        plot, size = chi2 if kind == "chi2" else _PANELS[name]
        try:
            return _svg(plot(result, new_axes(**({"width": HALF, "height": 3.3} | size))).figure)
        except InputError:
            return None


def _data_figure(result: FitRecord, probe: str) -> Figure:
    figure = Figure((HALF, 4.2))
    margins = {"left": 0.85 / HALF, "right": 0.97, "bottom": 0.5 / 4.2, "top": 0.89, "hspace": 0.08}
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2.4, 1), gridspec_kw=margins)
    plots.correlations(result, _pin_labels(upper), probe=probe).xaxis.set_visible(False)
    plots.residuals(result, _pin_labels(lower), probe=probe)
    return figure


def _svg(figure: Any) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return text.getvalue()
