"""What the windows of a SACC file say: each point's response to the signal, and the extent of the bins."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..survey.rough_nz import centre_and_width

_SLOPES = {"ell": -1.2, "theta": -0.8}  # of a typical signal, which weighs windows that differ in shape
_LARGEST_SHAPE_FACTOR = 1.25


def responses(points: list[Any], place: np.ndarray, kind: str, key: str) -> tuple[np.ndarray, list[str]]:
    """(point,) what each was multiplied by, against a typical window of sum 1 at its scale `place`; notes."""
    totals, shapes = np.ones(len(points)), np.full(len(points), np.nan)
    for n, point in enumerate(points):
        if (band := _bandpower(point, key)) is not None:
            x, weight = band
            totals[n], signal = weight.sum(), weight @ np.maximum(x, x[x > 0].min()) ** _SLOPES[kind]
            if not (totals[n] > 0 and 0 < signal < np.inf):
                raise InputError(f"{key}: a window of {_pair(point)} has no positive sum. Check the windows.")
            shapes[n] = signal / totals[n]
    uneven = np.zeros(len(points), bool)
    for members in (place == scale for scale in np.unique(place[np.isfinite(shapes)])):
        shapes[members] /= np.nanmedian(shapes[members])
        uneven[members] = np.abs(totals[members] / totals[members].max() - 1) > 0.01
    shapes = np.nan_to_num(shapes, nan=1.0)
    if (off := np.abs(np.log(shapes))).max() > np.log(_LARGEST_SHAPE_FACTOR):
        raise InputError(
            f"{key}: the bandpower windows of {_pair(points[off.argmax()])} cover other scales than those of "
            "the other pairs. Measure all pairs in the same bands."
        )
    notes = []
    if uneven.any():
        notes.append(
            f"The bandpower windows sum to between {totals.min():.2g} ({_pair(points[totals.argmin()])}) and "
            f"{totals.max():.2g}; each point was divided by the sum of its window."
        )
    if off.max() > 0.01:
        notes.append(
            f"The bandpower windows differ in shape between pairs. Points were corrected by up to "
            f"{np.expm1(off.max()):.0%} for a power-law spectrum ({_pair(points[off.argmax()])})."
        )
    return totals * shapes, notes


def _bandpower(point: Any, key: str = "[sacc] file") -> tuple[np.ndarray, np.ndarray] | None:
    window, index = point.get_tag("window"), point.get_tag("window_ind")
    if np.ndim(getattr(window, "weight", 0)) != 2:
        return None
    if not isinstance(index, int | np.integer) or not 0 <= index < window.weight.shape[1]:
        raise InputError(f"{key}: a point of {_pair(point)} names no band of its window. Set window_ind.")
    return np.asarray(window.values, float), np.asarray(window.weight[:, index], float)


def extent(point: Any, kind: str) -> tuple[float, float, float]:
    """The top hat that stands for a window: its two ends, and the power of the scale that weighs it."""
    window = point.get_tag("window")
    if window is None:
        return np.nan, np.nan, np.nan
    if not hasattr(window, "weight"):
        ends = np.array([window.min, window.max], float)
        low, high = np.ceil(ends) - 0.5 if kind == "ell" else ends  # the multipoles are range(min, max)
        return low, high, -1.0 if "Log" in type(window).__name__ else 0.0
    x, weight = _bandpower(point) or (np.asarray(window.values, float), np.asarray(window.weight, float))
    edges = np.r_[1.5 * x[0] - 0.5 * x[1], (x[1:] + x[:-1]) / 2, 1.5 * x[-1] - 0.5 * x[-2]]
    [centre], [width] = centre_and_width(edges, (np.maximum(weight, 0) / weight.max())[:, None])
    return centre - width / 2, centre + width / 2, 0.0


def _pair(point: Any) -> str:
    return " x ".join(point.tracers)
