"""Poisson draws for maps with few galaxies per pixel, where NumPy's would take half of the time."""

import numpy as np

_SPARSE, _DENSE = 0.1, 6.0  # galaxies per pixel


def poisson_counts(rng: np.random.Generator, intensity: np.ndarray) -> np.ndarray:
    """(pixel,) galaxies, from their mean number in each pixel, in float32."""
    mean = intensity.mean()
    if mean < _SPARSE:
        return _place_each_galaxy(rng, intensity)
    if mean > _DENSE:
        return rng.poisson(intensity)
    dense = np.flatnonzero(intensity > _DENSE)
    capped = intensity.copy()
    capped[dense] = 0
    counts = _invert_distribution(rng, capped)
    counts[dense] = rng.poisson(intensity[dense])
    return counts


def _place_each_galaxy(rng: np.random.Generator, intensity: np.ndarray) -> np.ndarray:
    cumulative = np.cumsum(intensity, dtype=float)
    places = np.sort(rng.random(rng.poisson(cumulative[-1]))) * cumulative[-1]
    return np.bincount(np.searchsorted(cumulative, places), minlength=len(intensity))


def _invert_distribution(rng: np.random.Generator, intensity: np.ndarray) -> np.ndarray:
    """Count how many terms of the Poisson distribution a uniform number exceeds."""
    counts = np.zeros(len(intensity), np.int32)
    pixels: slice | np.ndarray = slice(None)
    term = np.exp(-intensity)
    remainder = rng.random(len(intensity), dtype=np.float32) - term
    for k in range(1, 25):  # at the highest intensity, the rest is below float32's resolution
        unfinished = remainder > 0
        if k in (6, 11):
            keep = np.flatnonzero(unfinished)
            pixels = keep if isinstance(pixels, slice) else pixels[keep]
            intensity, term, remainder, unfinished = (
                intensity[keep],
                term[keep],
                remainder[keep],
                unfinished[keep],
            )
        counts[pixels] += unfinished
        term *= intensity
        term *= 1 / k
        remainder -= term
    return counts
