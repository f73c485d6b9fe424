"""What a team knows besides its correlations, with errors: its slopes, and n(z) from colours."""

from typing import Any

import numpy as np

from .population import Population
from .settings import KNOWLEDGE, Simulation, centres

_FALLEN_OFF = 0.01  # of the peak
_WIGGLE_SIZE, _WIGGLE_LENGTH = 0.15, 0.1  # the colours' error in ln n(z), and its coherence in ln(1 + z)


def outside_knowledge(settings: Simulation, population: Population, index: int) -> dict[str, Any]:
    """Fields of a Survey. Each realisation has errors of its own, unless it is noise-free."""
    rng, known = settings.rng(KNOWLEDGE, index), dict[str, Any]()
    if error := settings.slope_error:
        known["slope_error"] = error
        for name, slopes in true_slopes(settings, population).items():
            if len(slopes):
                known[name] = slopes + (
                    0 if settings.noise_free else error * rng.standard_normal(len(slopes))
                )
    if settings.colour_samples:
        # The samples scatter about a centre that is itself wrong by as much.
        counts = population.counts[population.inside]
        P = counts / counts.sum(0)
        centre = P if settings.noise_free else _disturbed(settings, P, rng)
        known["P_samples"] = np.array(
            [_disturbed(settings, centre, rng) for _ in range(settings.colour_samples)]
        )
    return known


def stated_z_range(settings: Simulation, population: Population) -> list[list[float]] | None:
    """Where an n(z) ends with the shells before it has fallen off, a fit must be told that this is so."""
    edges, density = settings.shell_edges, population.counts / np.diff(population.z_edges)[:, None]
    ends = density[[0, -1] if edges[0] > 0 else [-1]]
    if settings.outside or np.all(ends < _FALLEN_OFF * density.max(axis=0)):
        return None
    return [edges[[0, -1]].tolist()] * density.shape[1]


def true_slopes(settings: Simulation, population: Population) -> dict[str, np.ndarray]:
    """A sky without magnification is one where every slope is 1."""
    slopes = {
        "photo_slopes": np.resize(settings.slopes, population.counts.shape[1]),
        "spec_slopes": population.slices.slopes,
    }
    return {
        name: values if settings.magnification else np.ones_like(values) for name, values in slopes.items()
    }


def _disturbed(settings: Simulation, P: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(shell, photo): each column shifted, stretched about its mean and given smooth wiggles."""
    from scipy.interpolate import PchipInterpolator

    edges, z = settings.shell_edges, centres(settings.shell_edges)
    mean, (shift, stretch) = z @ P, rng.standard_normal((2, P.shape[1]))
    origin = edges[:, None] - mean - settings.colour_shift * (1 + mean) * shift
    origin = (mean + origin * np.exp(settings.colour_stretch * stretch)).clip(edges[0], edges[-1])
    origin[[0, -1]] = edges[[0, -1], None]  # galaxies pushed past an end stay in its shell
    below = np.pad(P.cumsum(0), ((1, 0), (0, 0)))
    moved = np.diff([PchipInterpolator(edges, cdf)(at) for cdf, at in zip(below.T, origin.T, strict=True)]).T
    smoothing = np.exp(-(((np.log1p(z)[:, None] - np.log1p(z)) / _WIGGLE_LENGTH) ** 2))
    smoothing /= np.linalg.norm(smoothing, axis=1, keepdims=True)
    moved = moved.clip(0) * np.exp(_WIGGLE_SIZE * smoothing @ rng.standard_normal(P.shape))
    return moved / moved.sum(0)
