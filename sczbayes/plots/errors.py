"""Plots of the errors of a fit, against the requirements that suit its sample."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..errors import InputError, check_choice
from ..results.findings import error_budget as budget_of
from ..results.findings import variance_shares
from ..results.quantities import QUANTITIES
from ..results.record import FitRecord, flat_draws, quantiles
from ..results.requirements import requirements
from ._style import (
    GREY,
    INK,
    PALETTE,
    axes_or_new,
    bin_ticks,
    colours,
    few_ticks,
    intervals,
    legend_above,
    plain,
    stamp,
)

_DASHES = ("--", "-.", ":")
_SOURCE_COLOURS = (*PALETTE, GREY, "#f0e442", "#7b3294", "#8c6d31")
_FURTHEST = 4  # a requirement this many times the largest error would flatten the bars


def mean_z(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The error of each mean redshift over 1 + z, against the requirements."""
    ax, draws, limits = axes_or_new(ax), flat_draws(result, "mean_z"), requirements(result.survey)
    error = np.array(result.summary["mean_z_error"], float) / (1 + draws.mean(axis=0))
    ax.scatter(draws.mean(axis=0), error, c=colours(len(error)), s=36, zorder=3)
    for (name, limit), dashes in zip(limits.items(), cycle(_DASHES)):
        ax.axhline(limit, color=INK, lw=1, ls=dashes, label=f"{name} ({limit})")
    top = 1.25 * np.nanmax([*error, *limits.values()])
    ax.set(ylim=(0, top), xlabel="mean z", ylabel="error of mean z / (1 + z)")
    few_ticks(ax.xaxis, ax.yaxis)
    legend_above(ax, 2)
    return stamp(ax, result)


def error_budget(result: FitRecord, ax: Axes | None = None, *, quantity: str = "mean_z") -> Axes:
    """Each error of "mean_z" or "sigma_z" as a bar, divided as the sources divide its variance."""
    budgeted = {known.name: known for known in QUANTITIES if known.budget}
    check_choice("quantity", quantity, budgeted)
    chosen = budgeted[quantity]
    if not (budget := budget_of(result, chosen)):
        raise InputError("error_budget: this result has none. Fit with the default model, or plot `mean_z`.")
    ax, summary = axes_or_new(ax), result.summary
    error = np.array(summary[chosen.error], float)
    edges = np.nan_to_num(error) * np.vstack([np.zeros(len(error)), variance_shares(budget).cumsum(axis=0)])
    bins, top = np.arange(len(error)) + 1, edges.max()
    sides = bins[:, None] + np.array([-0.3, 0.3, 0.3, -0.3])
    for source, low, high, colour in zip(budget, edges, edges[1:], cycle(_SOURCE_COLOURS)):
        boxes = list(np.stack([sides, np.c_[low, low, high, high]], axis=-1))
        ax.add_collection(PolyCollection(boxes, facecolors=colour, linewidths=0, label=plain(source.title)))
    scale = 1 + np.array(summary["mean_z"], float)
    for (name, limit), dashes in zip(requirements(result.survey, chosen).items(), cycle(_DASHES)):
        x, y = (bins[:, None] + [-0.45, 0.45, np.nan]).ravel(), np.repeat(limit * scale, 3)
        if y.min() > _FURTHEST * edges.max():
            ax.plot([], [], color=INK, lw=1, ls=dashes, label=f"{name} ↑")
        else:
            ax.plot(x, y, color=INK, lw=1, ls=dashes, label=name)
            top = max(top, y.max())
    ax.set(xlim=(0.4, len(bins) + 0.6), ylim=(0, 1.1 * top or 1))
    ax.set(xlabel="tomographic bin", ylabel=f"error of {chosen.title}")
    bin_ticks(ax.xaxis, len(bins))
    few_ticks(ax.yaxis)
    legend_above(ax, 6 if ax.bbox.width / ax.figure.dpi > 7 else 3)
    return stamp(ax, result)


def e_z(result: FitRecord, ax: Axes | None = None) -> Axes:
    """e_z with 68% and 95% intervals, against the requirements."""
    ax, draws, limits = axes_or_new(ax), flat_draws(result, "e_z"), requirements(result.survey)
    count = draws.shape[1]
    for (name, limit), shade in zip(limits.items(), cycle(("#c3cedc", "#dae1ea", "#eef1f5"))):
        ax.axhspan(-limit, limit, color=shade, lw=0, zorder=-limit, label=f"{name} (±{limit})")
    ax.axhline(0, color=GREY, lw=0.8, zorder=1)
    intervals(ax, np.arange(count) + 1, draws, colours(count))
    reach = 1.25 * max(np.abs(quantiles(draws)).max(), *limits.values())
    against = result.summary["e_z_reference"].replace("given", "the reference")
    ax.set(xlim=(0.4, count + 0.6), ylim=(-reach, reach))
    ax.set(xlabel="tomographic bin", ylabel=f"e_z against {against}")
    bin_ticks(ax.xaxis, count)
    few_ticks(ax.yaxis)
    legend_above(ax, 2)
    return stamp(ax, result)
