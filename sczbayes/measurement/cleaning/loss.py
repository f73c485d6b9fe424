"""The real clustering that a fit to the conditions takes from a correlation by chance.

If clustering n_a of bin a is fitted as a trend, its correlation with bin b loses <n_a . m_b(theta)>, where
m_b(theta) is how far b's galaxies overlap with the patterns at that distance. If b is fitted too, it loses as
much again, and regains <n_a . n_b> times the patterns' own correlation. The jackknife gives these means.
"""

from dataclasses import dataclass

import numpy as np

Place = tuple[str, int]  # a sample's key in the catalogues file, and one of its bins


@dataclass(frozen=True)
class Loss:
    """Of one sample's fit."""

    maps: object  # equal for two samples that were fitted on the same maps
    slopes: dict[Place, np.ndarray]  # (patch, pattern) deviations, of the bins that were weighted
    overlaps: dict[Place, np.ndarray]  # (patch, pattern) deviations, of all bins at no distance
    lags: np.ndarray  # (lag,) degrees, from 0
    fading: np.ndarray  # (lag,) of the overlaps with distance
    correlation: np.ndarray  # (lag, pattern, pattern)


def lost(losses: list[Loss], a: Place, b: Place, angles: np.ndarray) -> np.ndarray | float:
    """(1 + patch, angle) to add to a correlation and its jackknife samples."""
    terms = []
    for loss in losses:
        for weighted, other in ((a, b), (b, a)):
            if weighted in loss.slopes:
                slopes, overlaps = loss.slopes[weighted], loss.overlaps[other]
                at_lags = np.outer(loss.fading, (slopes * overlaps).sum(axis=-1))
                if any(other in one.slopes and one.maps == loss.maps for one in losses):
                    at_lags -= ((slopes @ loss.correlation) * overlaps).sum(axis=-1) / 2
                terms.append(
                    at_lags.T @ [np.interp(angles, loss.lags, unit) for unit in np.eye(len(at_lags))]
                )
    if not terms:
        return 0.0
    by_patch = np.sum(terms, axis=0)
    total, n = by_patch.sum(axis=0), len(by_patch)
    return np.vstack([total, (total - by_patch) * n / (n - 1)])
