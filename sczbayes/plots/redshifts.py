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
from ..results.findings import photo_range, spectra_ranges
from ..results.record import FitRecord, flat_draws, quantiles
from ._curves import fitted_curves, reference_curves
from ._style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    axes_or_new,
    bars,
    bin_ticks,
    chosen_bins,
    colours,
    few_ticks,
    intervals,
    legend_above,
    matrix,
    stamp,
)

_BIAS_STYLES = {
    "C_photo": ("from C′ (SC)", BLUE, "o"),
    "C_cross": ("from Cx (CZ)", ORANGE, "s"),
    "R": ("from R", PALETTE[2], "^"),
    "direct": ("direct", INK, "D"),
}


def nz(result: FitRecord, ax: Axes | None = None, *, tomo_bins: Sequence[int] | None = None) -> Axes:
    """The smooth n(z) of each tomographic bin with 68% and 95% bands, and the reference if there is one."""
    survey, fitted, count = result.survey, fitted_curves(result), len(result.survey.tomography)
    chosen = chosen_bins("tomo_bins", tomo_bins, count)
    ax, colour, z, centre = axes_or_new(ax), colours(count)[chosen], fitted.z, fitted.central[:, chosen]
    low95, low68, _, high68, high95 = fitted.quantiles[..., chosen]
    for low, high, alpha in ((low95, high95, 0.18), (low68, high68, 0.35)):
        outlines = [np.c_[np.r_[z, z[::-1]], np.r_[a, b[::-1]]] for a, b in zip(low.T, high.T, strict=True)]
        ax.add_collection(PolyCollection(outlines, facecolors=colour, alpha=alpha, linewidths=0))
    curves = [np.c_[z, curve] for curve in centre.T]
    areas = [np.vstack([(z[0], 0), curve, (z[-1], 0)]) for curve in curves]
    ax.add_collection(PolyCollection(areas, facecolors=colour, alpha=0.07, linewidths=0))
    ax.add_collection(LineCollection(curves, colors=colour, linewidths=1.3 if len(chosen) <= 10 else 0.8))

    handles: list[Line2D | Patch] = []
    if len(chosen) <= 6:
        for index, shade in zip(chosen, colour, strict=True):
            words = photo_range(survey.photo_edges, survey.tomography[index])
            label = f"bin {index + 1}" if survey.photo_edges is None else f"{index + 1}: {words}"
            handles.append(Line2D([], [], color=shade, label=label))
    else:
        for index, curve, shade in zip(chosen, centre.T, colour, strict=True):
            peak = (z[curve.argmax()], high95[:, chosen.index(index)].max())
            ax.text(*peak, str(index + 1), color=shade, size="x-small", ha="center", va="bottom")
    handles += [Patch(color=GREY, alpha=a, lw=0, label=text) for a, text in ((0.6, "68%"), (0.25, "95%"))]
    top = high95.max()
    if reference := reference_curves(result):
        truth = reference.central[:, chosen]
        style: dict[str, Any] = {"color": INK, "lw": 0.9, "ls": ":"}
        ax.add_collection(LineCollection([np.c_[z, curve] for curve in truth.T], **style))
        handles.append(Line2D([], [], label="reference", **style))
        top = max(top, truth.max())
    if len(covered := spectra_ranges(survey)):
        x = np.c_[covered, covered[:, 0] * np.nan].ravel()
        handles += ax.plot(x, x * 0 - 0.025 * top, color=INK, lw=2.5, solid_capstyle="butt", label="spectra")
    legend_above(ax, len(handles) if ax.bbox.width / ax.figure.dpi > 7 else 5, handles)
    ax.set(
        xlim=survey.z_edges[[0, -1]], ylim=(-0.05 * top, 1.15 * top), xlabel="true redshift z", ylabel="n(z)"
    )
    few_ticks(ax.xaxis, ax.yaxis)
    return stamp(ax, result)


def prior_posterior(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The 68% and 95% intervals of each mean redshift before and after the data (Bayesian fits)."""
    if "prior" not in result.tree.children:
        raise InputError("prior_posterior: this result has no prior draws. Fit with method='bayes'.")
    ax, posterior = axes_or_new(ax), flat_draws(result, "mean_z")
    centre, bins = posterior.mean(axis=0), np.arange(posterior.shape[1]) + 1
    ax.axhline(0, color=GREY, lw=0.6, zorder=1)
    prior, gap = flat_draws(result, "mean_z", "prior"), min(0.015 * len(bins), 0.2)
    intervals(ax, bins - gap, prior - centre, GREY, "prior")
    intervals(ax, bins + gap, posterior - centre, BLUE, "posterior")
    if len(bins) <= 10 and posterior.std(axis=0).all():
        for x, gain in zip(bins + 2 * gap, prior.std(axis=0) / posterior.std(axis=0), strict=True):
            ax.text(x, 0, f"σ / {gain:.{int(gain < 10)}f}", color=INK, size="small", va="bottom")
    ax.set(xlim=(0.4, len(bins) + 0.6), xlabel="tomographic bin", ylabel="mean z − its posterior mean")
    bin_ticks(ax.xaxis, len(bins))
    few_ticks(ax.yaxis)
    legend_above(ax, 2)
    return stamp(ax, result)


def scattering_matrix(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The median of P, on a square-root colour scale that shows the outliers."""
    return _matrix_of_P(result, ax, quantiles(flat_draws(result, "P"))[2], "Blues", "median of P")


def scattering_errors(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The error of each entry of P: half the width of its 68% interval."""
    low, high = quantiles(flat_draws(result, "P"))[1::2]
    ax = _matrix_of_P(result, ax, (high - low) / 2, "Oranges", "error of P")
    return stamp(ax, result)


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
    return stamp(ax, result)
