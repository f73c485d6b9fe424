"""The fitted galaxy bias, number-count slopes and imaging term."""

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..results.record import FitRecord, flat_draws, has_variable, quantiles, shell_fractions, stored
from ._panels import ZERO, Panels, Pen, padded_range
from ._style import BLUE, PALETTE, reference_colours, stamp

_TITLES = {
    "photo_bias": "bias of each photo-z bin",
    "spec_bias": "bias of the reference",
    "photo_slopes": "slope α of each photo-z bin",
    "spec_slopes": "slope α of the reference",
}
_PRIOR = Pen("#e0e3e7", "prior, 68%")  # opaque, so that the priors of many bins do not add up to black
_SCALE_AXES = {"theta": (60, "θ [arcmin]"), "ell": (1, "multipole ℓ")}
_TAIL = 0.025  # a bin's bias is drawn but for this fraction of its galaxies at each end


def fitted_nuisances(result: FitRecord) -> list[str]:
    return [name for name in _TITLES if has_variable(result, name)]


def bias_and_slopes(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The fitted bias and number-count slope of each photo-z bin and reference slice, on their priors.

    Bands and bars are 68% intervals. A photo-z bin's bias is drawn where 95% of its galaxies lie.
    """
    if not (names := fitted_nuisances(result)):
        raise InputError("bias_and_slopes: this fit's model has neither. Fit with the default model.")
    survey, fractions = result.survey, shell_fractions(result)
    below = fractions.cumsum(axis=0)
    populated = (below > _TAIL) & (below - fractions < 1 - _TAIL)

    def interval(name: str, group: str) -> np.ndarray:
        """(3, ...) the 16%, 50% and 84% points; NaN where there is nothing to draw."""
        if not has_variable(result, name, group):
            return interval(name, "posterior") * np.nan
        points = quantiles(flat_draws(result, name, group))[1:4]
        return np.where(populated, points, np.nan) if name == "photo_bias" else points

    intervals = [(interval(name, "posterior"), interval(name, "prior")) for name in names]
    ends = survey.z_edges[[0, -1]]
    panels = Panels(ax, [_TITLES[name] for name in names], ends, [padded_range(*both) for both in intervals])
    for panel, (name, (fitted, prior)) in enumerate(zip(names, intervals, strict=True)):
        if name == "photo_bias":
            for j, shells in enumerate(populated.T):
                # Out to the edges of the end shells, so that a bin within one shell shows too.
                first, last = np.flatnonzero(shells)[[0, -1]]
                z = np.r_[survey.z_edges[first], survey.z_mid[shells], survey.z_edges[last + 1]]
                rows, colour = np.r_[first, first : last + 1, last], PALETTE[j % len(PALETTE)]
                if np.isfinite(prior).any():
                    panels.band(panel, z, prior[0, rows, j], prior[2, rows, j], _PRIOR)
                panels.band(panel, z, fitted[0, rows, j], fitted[2, rows, j], Pen(colour, opacity=0.3))
                panels.line(panel, z, fitted[1, rows, j], Pen(colour))
            continue
        if "slopes" in name and panels.y_ranges[panel, 0] < 1 < panels.y_ranges[panel, 1]:
            panels.line(panel, ends, 1, ZERO)
        if name == "photo_slopes":
            z, samples, pens = survey.z_mid @ fractions, np.zeros(survey.n_photo), [Pen(BLUE, marker="o")]
        else:
            z, samples = survey.spec_edges.mean(axis=1), survey.spec_sample
            pens = [Pen(colour, label, marker=marker) for label, colour, marker in reference_colours(survey)]
        half = np.ptp(ends) * min(0.015, 0.3 / len(z))
        for centre, low, high in zip(z, *prior[::2], strict=True):
            if np.isfinite(low):
                panels.band(panel, [centre - half, centre + half], low, high, _PRIOR)
        for sample, pen in enumerate(pens):
            low, median, high = fitted[:, samples == sample]
            panels.bars(panel, z[samples == sample], low, high, Pen(pen.colour))
            panels.line(panel, z[samples == sample], median, pen)
    return stamp(panels.finish("true redshift z", "value"), result, beside=True)


def imaging(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The imaging term's share of each photo-z bin's auto-correlation against scale, with its errors."""
    if not has_variable(result, "imaging") or "imaging" in (result.summary.get("term_sites") or ()):
        raise InputError("imaging: this fit's model has no imaging term. Fit with the default model.")
    x, x_label = _band_scales(result)
    shares = 100 * quantiles(flat_draws(result, "imaging"))[..., : len(x)]
    if len(x) == 1:
        x, shares = x * [0.8, 1.2], np.repeat(shares, 2, axis=-1)
    titles = [f"photo-z bin {j + 1}" for j in range(shares.shape[1])]
    panels = Panels(ax, titles, padded_range(x), padded_range(0, shares))
    for panel, (low95, low68, median, high68, high95) in enumerate(shares.swapaxes(0, 1)):
        panels.line(panel, panels.x_range, 0, ZERO)
        panels.band(panel, x, low95, high95, Pen(BLUE, "95%", opacity=0.15))
        panels.band(panel, x, low68, high68, Pen(BLUE, "68%", opacity=0.3))
        panels.line(panel, x, median, Pen(BLUE, "median"))
    return stamp(panels.finish(x_label, "share of the auto-correlation [%]"), result, beside=True)


def _band_scales(result: FitRecord) -> tuple[np.ndarray, str]:
    """The middle of each band of SC, and its label. Without SC's scales, the bands' numbers."""
    scales = result.survey.sc_scales
    if scales is None or not has_variable(result, "weights", "bands"):
        return np.arange(stored(result, "posterior", "imaging").shape[-1]) + 1.0, "band of scales"
    weights = np.abs(stored(result, "bands", "weights"))[:, : len(scales)]
    weights = weights[weights.any(axis=1)]  # SC may have fewer bands than CZ
    factor, label = _SCALE_AXES.get(scales.kind, (1, f"{scales.kind} r [Mpc]"))
    return factor * np.exp(weights @ np.log(scales.centres) / weights.sum(axis=1)), label
