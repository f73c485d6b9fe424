"""Roughly where bins lie that have no photo-z edges. It only centres priors and starting points."""

import numpy as np

_TOP_HAT = 1 / 0.68  # a top hat's width over that of its central 68%


def centre_and_width(edges: np.ndarray, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median and the full width, each (photo,), of histograms (shell, photo)."""
    below = np.vstack([np.zeros(fractions.shape[1]), np.cumsum(fractions + 1e-12, axis=0)])
    low, centre, high = np.array([np.interp([0.16, 0.5, 0.84], c / c[-1], edges) for c in below.T]).T
    return centre, (high - low) * _TOP_HAT


def overlaps(slices: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(slice, shell) the length in redshift that each of `slices` (slice, 2) shares with each shell."""
    return np.maximum(np.minimum(slices[:, 1:], edges[1:]) - np.maximum(slices[:, :1], edges[:-1]), 0)


def cz_histograms(
    cz: np.ndarray, error: np.ndarray | None, slices: np.ndarray, sample: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """(shell, photo) the significant part of each bin's cross-correlations, which goes as n(z)."""
    weight = np.where(np.isfinite(cz), 1.0 if error is None else error**-2.0, 0.0)
    shared, peaks = overlaps(slices, edges), []
    for rows in (sample == n for n in np.unique(sample)):
        w, value = weight[rows], np.nan_to_num(cz[rows])
        shape = value.clip(0).sum(axis=(0, 1))  # how the signal falls with scale
        shape = shape / max(shape.max(), 1e-300)
        precision = (w * shape**2).sum(axis=-1)
        measured = np.where(precision > 0, precision, np.inf)
        amplitude = (w * value * shape).sum(axis=-1) / measured
        peaks.append(amplitude if error is None else amplitude - 1.5 / np.sqrt(measured))
    density = shared.T @ np.concatenate(peaks).clip(0) / np.maximum(shared.sum(axis=0), 1e-300)[:, None]
    return (density / np.maximum(density.max(axis=0), 1e-300) + 1e-9) * np.diff(edges)[:, None]
