"""The matter density alone, in shells that follow one another. Cosmologies are tables of five numbers."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from .binning import angle_operator, interpolation_operator, multipole_operator
from .cosmology import MAX_REDSHIFT, Cosmology
from .projection import DENSITY, field_spectra, lensing_kernel
from .quadrature import NODES, WEIGHTS

MIN_SHELL_WIDTH = 0.002


def matter_correlation(
    cosmology: Mapping[str, float], z_edges: Any, theta_deg: Any = None, ell: Any = None
) -> np.ndarray:
    """(shell, d): each shell's matter w(theta) or C_ell."""
    return _correlation(cosmology, z_edges, theta_deg, ell, apart=0)


def neighbour_correlation(
    cosmology: Mapping[str, float], z_edges: Any, theta_deg: Any = None, ell: Any = None
) -> np.ndarray:
    """(shell - 1, d): the matter w(theta) or C_ell between shells k and k + 1."""
    return _correlation(cosmology, z_edges, theta_deg, ell, apart=1)


def shell_spectra(cosmology: Mapping[str, float], z_edges: Any, wavenumber: Any) -> np.ndarray:
    """(n, shell, shell): matter spectra between all shells at flat-sky wavenumbers (n,), in 1/rad."""
    return np.tensordot(interpolation_operator(wavenumber), _density_spectra(cosmology, z_edges), 1)


def lensing_weights(cosmology: Mapping[str, float], lens_edges: Any, z_source: Any) -> np.ndarray:
    """(source, lens): convergence per unit mean density contrast of each lens shell (Born approximation)."""
    universe, edges = Cosmology.of(cosmology), np.asarray(lens_edges, float)
    z = edges[:-1, None] + np.diff(edges)[:, None] * NODES
    efficiency = (1 - universe.distance(z) / universe.distance(z_source)[:, None, None]).clip(0)
    return (lensing_kernel(universe, z) * efficiency) @ WEIGHTS * np.diff(edges)


def _correlation(
    cosmology: Mapping[str, float], z_edges: Any, theta_deg: Any, ell: Any, apart: int
) -> np.ndarray:
    if (theta_deg is None) == (ell is None):
        raise InputError("cosmology: the matter correlation needs the scales. Give either theta or ell.")
    name, scales, low, high = ("ell", ell, 0, 1e5) if theta_deg is None else ("theta", theta_deg, 1e-3, 30)
    scales = np.atleast_1d(np.asarray(scales, float))
    if not np.all((scales >= low) & (scales <= high)):
        raise InputError(
            f"{name}: the theory covers {low:g} to {high:g}{' deg' * (name == 'theta')}. "
            "Drop the other scales, or give the matter correlation as a file."
        )
    operator = multipole_operator if theta_deg is None else angle_operator
    return (operator(scales, scales) @ np.diagonal(_density_spectra(cosmology, z_edges), apart, 1, 2)).T


def _check_edges(z_edges: Any) -> tuple[float, ...]:
    edges = np.asarray(z_edges, float)
    if not (edges[0] >= 0 and edges[-1] <= MAX_REDSHIFT and np.all(np.diff(edges) > 0.999 * MIN_SHELL_WIDTH)):
        raise InputError(
            f"z_edges: the theory needs rising edges from 0 to {MAX_REDSHIFT:g}, "
            f"at least {MIN_SHELL_WIDTH} apart. Merge or drop the other shells."
        )
    return tuple(edges.tolist())


def _density_spectra(cosmology: Mapping[str, float], z_edges: Any) -> np.ndarray:
    """(ELL, shell, shell)."""
    return _cached_spectra(Cosmology.of(cosmology), _check_edges(z_edges))


@lru_cache(maxsize=8)
def _cached_spectra(cosmology: Cosmology, edges: tuple[float, ...]) -> np.ndarray:
    return field_spectra(cosmology, np.c_[edges[:-1], edges[1:]])[:, DENSITY, :, DENSITY].copy()
