"""Where each bin's galaxies mostly lie, in x = ln(1 + z). Priors use it to tell cores from tails."""

from typing import NamedTuple

import numpy as np

from ..survey import Survey
from ..survey.rough_nz import overlaps

FAINT = 0.08  # of a bin's peak: less than this is no part of its core
CORE_QUANTILES = (0.13, 0.5, 0.87)  # of what is left, these lie a standard deviation apart for a Gaussian
TAIL_DISTANCE = 3.0  # in widths of a core: beyond this, galaxies are its tails
SMALL_VOLUME = 0.1  # the redshift below which a sample's counts grow as the volume


class Cores(NamedTuple):
    centre: np.ndarray  # (photo, 1)
    width: np.ndarray  # (photo, 1) like a standard deviation
    distance: np.ndarray  # (photo, shell) from the centre, in widths

    @classmethod
    def of(cls, z_edges: np.ndarray, P: np.ndarray) -> "Cores":
        """From the quantiles of P (shell, photo) without its faint parts, so that far tails play no part."""
        edges = np.log1p(z_edges)
        density = P.T / np.diff(edges)
        bright = np.maximum(density - FAINT * density.max(axis=1, keepdims=True), 1e-12) * np.diff(edges)
        below = np.pad(np.cumsum(bright, axis=1), ((0, 0), (1, 0)))
        low, centre, high = np.array([np.interp(CORE_QUANTILES, c / c[-1], edges) for c in below]).T[
            ..., None
        ]
        return cls(centre, (high - low) / 2, (log_z(z_edges) - centre) / (high - low) * 2)

    @property
    def typical_width(self) -> float:
        return float(np.median(self.width))


def log_z(z_edges: np.ndarray) -> np.ndarray:
    """(shell,) x at the shells' centres."""
    return np.log1p((z_edges[1:] + z_edges[:-1]) / 2)


def covered(survey: Survey) -> np.ndarray:
    """(shell,) the share of each that spectra cover."""
    if survey.cz is None:
        return np.zeros(survey.n_shells)
    return np.minimum(overlaps(survey.spec_edges, survey.z_edges).sum(axis=0) / np.diff(survey.z_edges), 1)


def volume(z: np.ndarray) -> np.ndarray:
    """There are few galaxies nearby, where the volume goes as z^2."""
    return z**2 / (z**2 + SMALL_VOLUME**2)
