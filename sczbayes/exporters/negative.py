"""The ratio estimator's n(z) is negative wherever noise outweighs it, and no pipeline can use that."""

import numpy as np

from .grid import centres


def without_negatives(nz: np.ndarray, z_edges: np.ndarray) -> np.ndarray:
    """(..., shell) the nearest densities, by least squares, that are non-negative and keep their means.

    Setting negative values to zero would keep only the upward noise, which drags each mean towards the
    middle of the range. The nearest fractions are max(0, given + level + slope * z).
    """
    z, widths = centres(z_edges), np.diff(z_edges)
    faulty = (nz < 0).any(axis=-1)
    given = nz[faulty] * widths
    steepest = (np.ptp(given, axis=1) + 1) / widths.min()  # enough to put everything in one end shell
    low, high, mean = -steepest, steepest, given @ z
    for _ in range(60):  # bisection: the mean rises with the slope
        slope = (low + high) / 2
        fractions = _nearest_fractions(given + slope[:, None] * z)
        low, high = np.where(fractions @ z < mean, [slope, high], [low, slope])
    mended = nz.copy()
    mended[faulty] = fractions / widths
    return mended


def _nearest_fractions(values: np.ndarray) -> np.ndarray:
    """(row, shell) each row lowered by a constant and cut at zero, so that it sums to 1."""
    running = np.cumsum(-np.sort(-values, axis=1), axis=1)
    level = ((running - 1) / np.arange(1, values.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.maximum(values - level, 0)
