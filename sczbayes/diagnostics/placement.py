"""Whether the bins lie where the survey says: inside z_edges, and near their photo-z."""

import numpy as np

from ..survey import Survey
from .checks import Check, check
from .prior_response import core_moments, percentiles

# A bin's density in an end shell, over that at its peak: worth a warning, and plainly a cut through its core.
NOTABLE_AT_EDGE, MOST_AT_EDGE = 0.05, 0.25
NEAREST = 0.055  # too few galaxies are nearer than this to move a mean
# A sound bin's median lies off its middle by this part of its width, as the counts rise or fall across it.
UNEVEN = 0.1
# All bins also share an offset. This is its usual size, as a part of the one that the recipe allows for.
SHARED_OFFSET = 0.4


def open_ends(survey: Survey) -> np.ndarray:
    """(2, photo) whether a bin may have galaxies below z_edges, and above: z_range does not rule them out."""
    edges = survey.z_edges
    low, high = np.full((2, survey.n_photo), [[0], [np.inf]]) if survey.z_range is None else survey.z_range.T
    if survey.z_range_open is not None:
        high = np.where(survey.z_range_open, np.inf, high)
    return np.array([(low < edges[0] - 1e-6) & (edges[0] > NEAREST), high > edges[-1] + 1e-6])


def redshift_range(survey: Survey, P: np.ndarray) -> tuple[Check, list[str]]:
    """Has each bin's n(z) fallen off at both ends of z_edges? P is (draw, shell, photo).

    If not, it is a failed check where the galaxies beyond would matter, and else the warning returned.
    """
    density, means = P.mean(axis=0) / np.diff(survey.z_edges)[:, None], survey.z_mid @ P
    at_edge = density[[0, -1]] / density.max(axis=0) * open_ends(survey)
    # Past the edge, n(z) is taken to fall by a factor of e in half the core's width.
    fall = np.ptp(percentiles(survey, P.mean(axis=0), (0.16, 0.84)), axis=0) / 4
    bias = density[[0, -1]] * fall * (np.abs(survey.z_edges[[0, -1], None] - means.mean(axis=0)) + fall)
    cut = at_edge > NOTABLE_AT_EDGE
    if not cut.any():
        return check(
            True, "n(z) falls off within z_edges, or z_range says that it ends.", at_edge=at_edge
        ), []
    findings = [
        f"z_edges ends at {edge:g}, where the n(z) of photo-z bin "
        f"{', '.join(map(str, np.flatnonzero(bins) + 1))} has not fallen off. Galaxies {side} that are "
        "left out, which biases the mean redshift."
        for edge, side, bins in zip(survey.z_edges[[0, -1]], ("below", "above"), cut, strict=True)
        if bins.any()
    ]
    message = " ".join(
        [*findings, "Extend z_edges or, if the sample ends there too, say so in [prior] z_range."]
    )
    failed = (cut & ((at_edge > MOST_AT_EDGE) | (bias > means.std(axis=0)))).any()
    return check(not failed, message, at_edge=at_edge), [] if failed else [message]


def common_offset(survey: Survey, P: np.ndarray, allowed: float) -> list[str]:
    """A warning if CZ puts all bins over 3 sigma to one side of their photo-z. P is (draw, shell, photo).

    No fit can tell wrong redshifts of the reference from biased photo-z. `allowed` is the recipe's offset.
    """
    if survey.cz is None or survey.photo_edges is None:
        return []
    mean_P, nominal = P.mean(axis=0), survey.photo_mid
    offsets = (percentiles(survey, mean_P, (0.5,))[0] - nominal) / (1 + nominal)
    weights = (UNEVEN * survey.photo_width / (1 + nominal)) ** -2
    common = np.average(offsets, weights=weights)
    measured = np.average(core_moments(survey, mean_P, P)[0], axis=1, weights=weights)
    error = np.sqrt((SHARED_OFFSET * allowed) ** 2 + 1 / weights.sum() + measured.var())
    if abs(common) < 3 * error or np.average(offsets * common > 0, weights=weights) < 0.9:
        return []
    distance = np.average(offsets * (1 + nominal), weights=weights)
    return [
        f"All bins lie far from their photo-z: {abs(distance):.3f} {'higher' if common > 0 else 'lower'} on "
        "average. Either the photo-z are that biased, or the labels of the reference's slices, which are "
        f"{np.median(np.diff(survey.spec_edges)):.3g} wide, are wrong. Check [cz] `shells`, which count from "
        "1, or its `z_edges`. If the bias is real, allow for it with --set scatter.offset="
        f"{abs(common):.2g}."
    ]
