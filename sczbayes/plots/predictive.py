"""The posterior predictive check, in units of the errors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..results.record import FitRecord, flat_draws, quantiles, stored
from ._style import GREY, axes_or_new, colours, few_ticks, legend_above, plain

MOST_DRAWS = 1000


def predictive(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Each banded point less its mean prediction, over its error, on 68% and 95% of the predicted data."""
    if "posterior_predictive" not in result.tree.children:
        raise InputError("predictive: this result has no predicted data. Fit with method='bayes'.")
    ax, replicas = axes_or_new(ax), flat_draws(result, "correlation", "posterior_predictive")
    centre, error = replicas.mean(axis=0, dtype=float), stored(result, "bands", "point_error")
    pulls, x = (stored(result, "observed_data", "correlation") - centre) / error, np.arange(len(error)) + 1
    low95, low68, _, high68, high95 = (
        quantiles(replicas[:: 1 + len(replicas) // MOST_DRAWS]) - centre
    ) / error
    for low, high, alpha, label in ((low95, high95, 0.15, "95%"), (low68, high68, 0.25, "68%")):
        ax.fill_between(x, low, high, color=GREY, alpha=alpha, lw=0, label=f"predicted, {label}")
    pairs = stored(result, "bands", "point_pair").astype(str)
    probes = np.array([_probe(pair) for pair in pairs])
    for probe, colour in zip(dict.fromkeys(probes), colours(3), strict=False):
        ax.plot(x[probes == probe], pulls[probes == probe], "o", ms=2.5, color=colour, label=probe)
    worst = np.abs(pulls).argmax()
    side, offset = ("right", -4) if worst > len(x) / 2 else ("left", 4)
    place = (x[worst], pulls[worst])
    ax.annotate(plain(pairs[worst]), place, (offset, 0), textcoords="offset points", size="small", ha=side)
    reach = 1.15 * max(np.abs(pulls).max(), high95.max())
    ax.set(xlim=(0, len(x) + 1), ylim=(-reach, reach), xlabel="point", ylabel="(data − prediction) / error")
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    few_ticks(ax.yaxis)
    legend_above(ax, 5)
    return ax


def _probe(pair: str) -> str:
    first, _, second = pair.rpartition(" x ")
    if not second.startswith("photo "):
        return "reference with itself"
    return "SC" if first.startswith("photo ") else "CZ"
