"""The figures of a fit's folder. Margins are fixed, since a layout pass would draw each one twice."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import blended_transform_factory

from .. import plots
from ..errors import InputError
from ..plots._panels import WIDTH, grid_height
from ..plots.data import fitted_probes
from ..plots.nuisances import fitted_nuisances
from ..results.findings import error_budget
from ..results.quantities import QUANTITIES
from ..results.record import FitRecord, has_variable
from ..results.requirements import requirements

HALF = WIDTH / 2
STYLE: dict[Any, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.edgecolor": "#555555",
    "axes.formatter.useoffset": False,
    "axes.titley": 1,  # spares a search for room above each axes
    "font.size": 10,
    "svg.fonttype": "none",  # text stays text, which is smaller and faster than outlines
    "svg.hashsalt": "sczbayes",  # the same result gives the same bytes
}


@dataclass(frozen=True)
class Layout:
    """A plot, with its figure's size and margins in inches."""

    plot: Callable[[FitRecord, Axes], Axes]
    width: float = HALF
    height: float = 3.3
    left: float = 0.85
    bottom: float = 0.5
    right: float = 0.15
    top: float = 0.3

    def draw(self, result: FitRecord) -> Figure:
        figure, width, height = Figure((self.width, self.height)), self.width, self.height
        inner = 1 - (self.left + self.right) / width, 1 - (self.bottom + self.top) / height
        ax = figure.add_axes((self.left / width, self.bottom / height, *inner))
        # Fixed places line the labels up, and spare matplotlib from measuring every tick label.
        inches = figure.dpi_scale_trans
        ax.xaxis.set_label_coords(0.5, 0.22, blended_transform_factory(ax.transAxes, inches))
        ax.yaxis.set_label_coords(0.18, 0.5, blended_transform_factory(inches, ax.transAxes))
        self.plot(result, ax)
        return figure


@contextmanager
def house_style() -> Iterator[None]:
    """Matplotlib's defaults with ours on top, so that the user's rcParams cannot upset the margins."""
    untouched = ("backend", "backend_fallback", "interactive")
    defaults = {
        key: matplotlib.rcParamsDefault[key] for key in matplotlib.rcParamsDefault if key not in untouched
    }
    with matplotlib.rc_context(defaults | STYLE):
        yield


def write_nz_png(result: FitRecord, path: Path) -> None:
    with house_style():
        figure = Layout(plots.nz, WIDTH, 3.8).draw(result)
        figure.savefig(path, format="png", dpi=140, pil_kwargs={"compress_level": 2})


def draw_figures(result: FitRecord) -> dict[str, bytes]:
    """The report's figures as SVG, by name. One that the result has no data for is left out."""
    figures = {}
    with house_style():
        for name, layout in _layouts(result).items():
            with suppress(InputError), io.BytesIO() as file:
                metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
                layout.draw(result).savefig(file, format="svg", metadata=metadata)
                figures[name] = file.getvalue()
    return figures


def _layouts(result: FitRecord) -> dict[str, Layout]:
    """Each figure costs a twentieth of a second or more, so those that explain a fault wait for one."""
    survey, summary = result.survey, result.summary
    layouts = {
        "nz_by_bin": _grid(plots.nz_by_bin, len(survey.tomography)),
        "scattering_matrix": Layout(plots.scattering_matrix, top=0.22, right=0.8),
    }
    for quantity in QUANTITIES:
        if quantity.budget and (budget := error_budget(result, quantity)):
            legend_rows = math.ceil((len(budget) + len(requirements(survey))) / 3)
            plot = partial(plots.error_budget, quantity=quantity.name)
            layouts[quantity.budget] = Layout(plot, height=3.6, right=0.05, top=0.12 + 0.175 * legend_rows)
    if not summary.get("error_budget"):
        layouts["mean_z"] = Layout(plots.mean_z, top=0.46)
    if summary["e_z_reference"] == "given":
        layouts["e_z"] = Layout(plots.e_z, top=0.46)
    if has_variable(result, "imaging"):
        layouts["imaging"] = _grid(plots.imaging, survey.n_photo)
    # With no degrees of freedom a fit cannot be tested, and there is no misfit to explain.
    misfit = not summary.get("good_fit") and (summary.get("dof") != 0 or summary.get("chi2") is None)
    if nuisances := fitted_nuisances(result):
        layouts["bias_and_slopes"] = _grid(plots.bias_and_slopes, len(nuisances))
    if "photo_bias" not in nuisances and survey.matter is not None:
        layouts["bias"] = Layout(_fitted_bias, WIDTH, 3)
    for probe in fitted_probes(result):
        layouts[f"{probe}_pairs"] = _grid(partial(plots.pairs_by_redshift, probe=probe), survey.n_photo)
        if misfit:
            layouts[f"{probe}_chi2"] = Layout(partial(plots.pair_chi2, probe=probe), top=0.22, right=0.8)
        if survey.n_scales > 1:
            layouts[f"{probe}_data"] = Layout(partial(plots.correlations, probe=probe), left=1, top=0.46)
            if misfit:
                layouts[f"{probe}_residuals"] = Layout(partial(plots.residuals, probe=probe), top=0.46)
    if "posterior_predictive" in result.tree.children:
        layouts["predictive"] = Layout(plots.predictive, WIDTH, 2.8)
    if "prior" in result.tree.children:
        layouts["prior_posterior"] = Layout(plots.prior_posterior)
    if summary.get("term_sites"):
        layouts["term_trace"] = Layout(plots.term_trace, WIDTH, top=0.1)
    if "sample_stats" in result.tree.children:
        layouts["trace"] = Layout(plots.trace, WIDTH, top=0.1)
        if not summary.get("converged") or summary.get("divergences"):
            layouts |= {"rank": Layout(plots.rank), "energy": Layout(plots.energy)}
    return layouts


def _fitted_bias(result: FitRecord, ax: Axes) -> Axes:
    from ..estimators.bias import galaxy_bias

    return plots.bias(result, ax, estimates=galaxy_bias(result, refit=False))


def _grid(plot: Callable[[FitRecord, Axes], Axes], panels: int) -> Layout:
    margins = (0.85, 0.5) if panels == 1 else (0.3, 0.28)  # several panels hold their own tick labels
    return Layout(plot, WIDTH, grid_height(panels), *margins, right=0.2, top=0.48)
