"""Plots of what a fit found."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..result import QUANTILES, FitRecord, central_nz, flat_draws, reference_mean_z
from ..verdict import REQUIREMENTS, photo_range
from ._style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    axes_or_new,
    bars,
    bin_index,
    bin_ticks,
    colours,
    few_ticks,
    legend_above,
    matrix,
    stamp,
)

LEVELS = tuple(QUANTILES.values())
_BIAS_STYLES = {
    "C_photo": ("from C′ (SC)", BLUE, "o"),
    "C_cross": ("from Cx (CZ)", ORANGE, "s"),
    "R": ("from R", PALETTE[2], "^"),
    "direct": ("direct", INK, "D"),
}


def nz(result: FitRecord, ax: Axes | None = None, *, tomo_bins: Sequence[int] | None = None) -> Axes:
    """The mean n(z) of each tomographic bin with 68% and 95% bands, and the reference if there is one."""
    survey, draws = result.survey, flat_draws(result, "nz")
    count = draws.shape[-1]
    chosen = [bin_index("tomo_bins", b, count) for b in tomo_bins] if tomo_bins else list(range(count))
    ax, colour, draws = axes_or_new(ax), colours(count)[chosen], draws[..., chosen]
    centre, z = central_nz(result)[:, chosen], np.repeat(survey.z_edges, 2)[1:-1]
    low95, low68, _, high68, high95 = np.repeat(np.quantile(draws, LEVELS, axis=0), 2, axis=1)
    for low, high, alpha in ((low95, high95, 0.18), (low68, high68, 0.35)):
        outlines = [np.c_[np.r_[z, z[::-1]], np.r_[a, b[::-1]]] for a, b in zip(low.T, high.T, strict=True)]
        ax.add_collection(PolyCollection(outlines, facecolors=colour, alpha=alpha, linewidths=0))
    steps = [np.c_[z, curve] for curve in np.repeat(centre, 2, axis=0).T]
    areas = [np.vstack([(z[0], 0), step, (z[-1], 0)]) for step in steps]
    ax.add_collection(PolyCollection(areas, facecolors=colour, alpha=0.07, linewidths=0))
    ax.add_collection(LineCollection(steps, colors=colour, linewidths=1.3 if len(chosen) <= 10 else 0.8))

    handles: list[Line2D | Patch] = []
    if len(chosen) <= 6:
        for index, shade in zip(chosen, colour, strict=True):
            label = f"{index + 1}: {photo_range(survey.photo_edges, survey.tomography[index])}"
            handles.append(Line2D([], [], color=shade, label=label))
    else:
        for index, curve, shade in zip(chosen, centre.T, colour, strict=True):
            peak = (survey.z_mid[curve.argmax()], high95[:, chosen.index(index)].max())
            ax.text(*peak, str(index + 1), color=shade, size="x-small", ha="center", va="bottom")
    handles += [Patch(color=GREY, alpha=a, lw=0, label=text) for a, text in ((0.6, "68%"), (0.25, "95%"))]
    top = high95.max()
    if survey.reference_P is not None:
        truth = (survey.reference_P @ survey.merge_weights)[:, chosen] / np.diff(survey.z_edges)[:, None]
        x, fill = np.repeat(survey.z_mid, len(chosen)), np.tile(colour, (survey.n_shells, 1))
        ax.scatter(x, truth.ravel(), s=16 if survey.n_shells <= 20 else 6, c=fill, ec=INK, lw=0.7, zorder=3)
        handles.append(Line2D([], [], ls="", marker="o", ms=4, mec=INK, mfc="white", label="reference"))
        top = max(top, truth.max())
    legend_above(ax, len(handles) if ax.bbox.width / ax.figure.dpi > 7 else 5, handles)
    ax.set(xlim=survey.z_edges[[0, -1]], ylim=(0, 1.15 * top), xlabel="true redshift z", ylabel="n(z)")
    few_ticks(ax.xaxis, ax.yaxis)
    stamp(ax, result)
    return ax


def mean_z(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The error of each mean redshift over 1 + z, against the Euclid and Rubin requirements."""
    ax, draws = axes_or_new(ax), flat_draws(result, "mean_z")
    error = np.array(result.summary["mean_z_error"], float) / (1 + draws.mean(axis=0))
    ax.scatter(draws.mean(axis=0), error, c=colours(len(error)), s=36, zorder=3)
    for (name, limit), dashes in zip(REQUIREMENTS.items(), ("--", ":"), strict=True):
        ax.axhline(limit, color=INK, lw=1, ls=dashes, label=f"{name} ({limit})")
    top = 1.25 * np.nanmax([*error, *REQUIREMENTS.values()])
    ax.set(ylim=(0, top), xlabel="mean z", ylabel="error of mean z / (1 + z)")
    few_ticks(ax.xaxis, ax.yaxis)
    legend_above(ax, 2)
    stamp(ax, result)
    return ax


def e_z(result: FitRecord, ax: Axes | None = None) -> Axes:
    """e_z with 68% and 95% intervals, against the Euclid and Rubin requirements."""
    ax, draws = axes_or_new(ax), flat_draws(result, "e_z")
    count = draws.shape[1]
    for (name, limit), shade in zip(REQUIREMENTS.items(), ("#cfd8e3", "#e9edf2"), strict=True):
        ax.axhspan(-limit, limit, color=shade, lw=0, zorder=-limit, label=f"{name} (±{limit})")
    ax.axhline(0, color=GREY, lw=0.8, zorder=1)
    _intervals(ax, np.arange(count) + 1, draws, colours(count))
    reach = 1.25 * max(np.abs(np.quantile(draws, LEVELS, axis=0)).max(), *REQUIREMENTS.values())
    against = "the reference" if reference_mean_z(result.survey)[1] == "given" else "nominal photo-z mean"
    ax.set(xlim=(0.4, count + 0.6), ylim=(-reach, reach))
    ax.set(xlabel="tomographic bin", ylabel=f"e_z against {against}")
    bin_ticks(ax.xaxis, count)
    few_ticks(ax.yaxis)
    legend_above(ax, 2)
    stamp(ax, result)
    return ax


def prior_posterior(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The 68% and 95% intervals of each mean redshift before and after the data (Bayesian fits)."""
    if "prior" not in result.tree.children:
        raise InputError("prior_posterior: this result has no prior draws. Fit with method='bayes'.")
    ax, posterior = axes_or_new(ax), flat_draws(result, "mean_z")
    centre, bins = posterior.mean(axis=0), np.arange(posterior.shape[1]) + 1
    ax.axhline(0, color=GREY, lw=0.6, zorder=1)
    prior, gap = flat_draws(result, "mean_z", "prior"), min(0.015 * len(bins), 0.2)
    _intervals(ax, bins - gap, prior - centre, GREY, "prior")
    _intervals(ax, bins + gap, posterior - centre, BLUE[None], "posterior")
    if len(bins) <= 10 and posterior.std(axis=0).all():
        for x, gain in zip(bins + 2 * gap, prior.std(axis=0) / posterior.std(axis=0), strict=True):
            ax.text(x, 0, f"σ / {gain:.{int(gain < 10)}f}", color=INK, size="small", va="bottom")
    ax.set(xlim=(0.4, len(bins) + 0.6), xlabel="tomographic bin", ylabel="mean z − its posterior mean")
    bin_ticks(ax.xaxis, len(bins))
    few_ticks(ax.yaxis)
    legend_above(ax, 2)
    stamp(ax, result)
    return ax


def _intervals(ax: Axes, x: np.ndarray, draws: np.ndarray, colour: Any, label: str | None = None) -> None:
    low95, low68, median, high68, high95 = np.quantile(draws, LEVELS, axis=0)
    bars(ax, x, low95, high95, colors=colour, linewidths=1)
    bars(ax, x, low68, high68, colors=colour, linewidths=3.5 if len(x) <= 12 else 2.5, label=label)
    ax.scatter(x, median, s=90 if len(x) <= 12 else 25, color=colour, marker="_", linewidths=1.2)


def scattering_matrix(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The median of P, on a square-root colour scale that shows the outliers."""
    return _matrix_of_P(result, ax, np.median(flat_draws(result, "P"), axis=0), "Blues", "median of P")


def scattering_errors(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The error of each entry of P: half the width of its 68% interval."""
    low, high = np.quantile(flat_draws(result, "P"), (0.16, 0.84), axis=0)
    ax = _matrix_of_P(result, ax, (high - low) / 2, "Oranges", "error of P")
    stamp(ax, result)
    return ax


def _matrix_of_P(result: FitRecord, ax: Axes | None, values: np.ndarray, colormap: str, label: str) -> Axes:
    ax, top = axes_or_new(ax), float(values.max()) or 1.0
    ticks = [tick for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, top) if tick <= top]
    ticks.append(ticks[1] / 10)  # the square root leaves room for one more near zero
    matrix(ax, values, colormap, PowerNorm(0.5, 0, top), label, ticks)
    ax.set(xlabel="photo-z bin", ylabel="true-z shell")
    return ax


def bias(result: FitRecord, ax: Axes | None = None, *, estimates: xr.Dataset | None = None) -> Axes:
    """The galaxy bias b'(z) with its errors: `estimates`, by default `sczbayes.galaxy_bias(result)`."""
    if estimates is None:
        from ..estimators.bias import galaxy_bias

        estimates = galaxy_bias(result)
    ax, names, z = axes_or_new(ax), list(estimates["estimate"].values), estimates["z"].values
    nudges = 0.1 * np.diff(result.survey.z_edges).min() * (np.arange(len(names)) - (len(names) - 1) / 2)
    rows = zip(names, estimates["bias"].values, estimates["bias_error"].values, nudges, strict=True)
    for name, value, error, nudge in rows:
        label, colour, marker = _BIAS_STYLES[name]
        bars(ax, z + nudge, value - error, value + error, colors=[colour], linewidths=1.2)
        ax.plot(z + nudge, value, marker=marker, ms=4, lw=0.6, color=colour, label=label)
    ax.set(xlim=result.survey.z_edges[[0, -1]], xlabel="true redshift z", ylabel="galaxy bias b′")
    few_ticks(ax.xaxis, ax.yaxis)
    legend_above(ax, len(names))
    stamp(ax, result)
    return ax
