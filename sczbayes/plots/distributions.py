"""Each bin's n(z) beside the other estimates of it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes

from ..errors import InputError
from ..estimators.ratio import ratio_points
from ..results.findings import photo_range, spectra_ranges
from ..results.record import FitRecord
from ._curves import fitted_curves, group_curves, reference_curves
from ._panels import ZERO, Panels, Pen
from ._style import BLUE, GREEN, INK, ORANGE, RED, chosen_bins, reference_colours, stamp

_ALONE = {"colours_alone": ORANGE, "clustering_alone": GREEN}
_OPTIONS = ("bias_correction", "window")  # those of a result of the ratio method itself


def nz_by_bin(result: FitRecord, ax: Axes | None = None, *, tomo_bins: Sequence[int] | None = None) -> Axes:
    """Each bin's n(z) in a panel of its own, with 68% and 95% bands, and grey where no spectra reach.

    Over it go the ratio estimator's points and, for a fit with colours, the n(z) from colours alone
    and from clustering alone. With one bin in `tomo_bins`, the axes are in z and n(z).
    """
    survey, groups = result.survey, [group for group in _ALONE if group in result.tree.children]
    chosen = chosen_bins("tomo_bins", tomo_bins, len(survey.tomography))
    fitted = fitted_curves(result)
    low95, low68, _, high68, high95 = fitted.quantiles
    curves = {Pen(BLUE, "both" if groups else "this fit", 1.4): fitted.central}
    bands = {Pen(BLUE, "95%", opacity=0.15): (low95, high95), Pen(BLUE, "68%", opacity=0.3): (low68, high68)}
    for group in groups:
        alone = group_curves(result, group)
        curves[Pen(_ALONE[group], group.replace("_", " "), 1)] = alone.central
        bands[Pen(_ALONE[group], opacity=0.2)] = tuple(alone.quantiles[1::2])
    if reference := reference_curves(result):
        curves[Pen(RED, "reference", 1, ":")] = reference.central
    peak = np.max([high95.max(axis=0), *(curve.max(axis=0) for curve in curves.values())], axis=0)

    ratio, low, high = None, -0.05 * peak, 1.1 * peak
    with suppress(InputError):
        ratio = ratio_points(
            survey, **{key: value for key, value in result.settings.items() if key in _OPTIONS}
        )
        # Room for the points, unless they would flatten the curve.
        low = np.fmin(low, np.fmin.reduce(ratio.nz) - 0.08 * peak).clip(-0.6 * peak)
        high = np.fmax(high, np.fmax.reduce(ratio.nz) + 0.08 * peak).clip(None, 1.6 * peak)

    titles = [f"bin {index + 1}" for index in chosen]
    if survey.photo_edges is not None:
        ranges = [photo_range(survey.photo_edges, survey.tomography[index]) for index in chosen]
        titles = [f"{title}: photo-z {words}" for title, words in zip(titles, ranges, strict=True)]
    ends, z = survey.z_edges[[0, -1]], fitted.z
    unreached = (result.summary.get("unreached") or {}).get("z_ranges") or ()
    no_spectra = Pen(INK, "no spectra at these scales" if survey.scale_cuts else "no spectra", opacity=0.07)
    panels = Panels(ax, titles, ends, np.c_[low, high][chosen])
    for panel, index in enumerate(chosen):
        covered = spectra_ranges(survey, survey.tomography[index])
        gaps = np.r_[ends[0], covered.ravel(), ends[1]].reshape(-1, 2)
        for gap in gaps[gaps[:, 1] > gaps[:, 0] + 1e-9]:
            panels.band(panel, gap, low[index], high[index], no_spectra)
        for gap in unreached:
            panels.band(panel, gap, low[index], high[index], Pen(RED, "no data reach", opacity=0.1))
        panels.line(panel, ends, 0, ZERO)
        for pen, (lower, upper) in bands.items():
            panels.band(panel, z, lower[:, index], upper[:, index], pen)
        for pen, curve in reversed(curves.items()):
            panels.line(panel, z, curve[:, index], pen)
        if ratio is None:
            continue
        for sample, (name, colour, marker) in enumerate(reference_colours(survey)):
            rows = (ratio.sample == sample) & (ends[0] <= ratio.z) & (ratio.z <= ends[1])
            pen = Pen(colour, f"ratio: {name}" if name else "ratio estimator", marker=marker)
            panels.points(panel, ratio.z[rows], ratio.nz[rows, index], ratio.error[rows, index], pen)
    return stamp(panels.finish("true redshift z", "n(z)"), result, beside=True)
