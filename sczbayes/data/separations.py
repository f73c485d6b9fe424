"""The lengths that a survey's scales span, and how much of each band comes from pairs within one halo."""

import numpy as np

from ..survey.scales import Scales
from ..theory import Cosmology

# Comoving Mpc. Below 1 Mpc/h, the correlations of red and blue galaxies cease to be parallel (Wang et al.
# 2007, astro-ph/0703253), and the clustering redshifts of DES Y6 and Euclid begin here.
HALO_SIZE = 1.5
NEAREST = 0.05  # nearer shells count as being at this redshift
ELL_THETA = 2.0  # a multipole is most sensitive to pairs about this many radians over ell apart


def separations(scales: Scales, z: float, cosmology: Cosmology) -> np.ndarray:
    """(scale,) in comoving Mpc."""
    scales = scales.angular(z := max(z, NEAREST), cosmology)
    radians = ELL_THETA / scales.centres if scales.kind == "ell" else np.radians(scales.centres)
    return radians * cosmology.distance(z)


def halo_depth(
    scales: Scales, z: float, weights: np.ndarray, cosmology: Cosmology
) -> tuple[np.ndarray, np.ndarray]:
    """(band,) how far each band lies inside haloes, as ln(HALO_SIZE / r) or else 0; and its typical r."""
    r = separations(scales, z, cosmology)
    signal = weights[:, : len(r)] * r ** (1 if scales.kind == "ell" else -1) + 1e-300
    signal /= signal.sum(axis=1, keepdims=True)
    return signal @ np.log1p((HALO_SIZE / r) ** 3) / 3, np.exp(signal @ np.log(r))
