"""The pieces from which the terms build their priors. All latents are standard normal."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..common.arrays import Array
from ..sampling.hints import Hint, Scale, Scaled

# A learned scale is log-normal with this width: typical values are known only to a factor of two.
SCALE_SPREAD = 0.8
# Modes are chosen by this power of the galaxies that they touch, which favours cores but keeps the tails.
IMPORTANCE = 0.3


def normal(name: str, *shape: int) -> Array:
    """A site of independent standard normal values."""
    prior = dist.Normal(validate_args=False).expand(shape).to_event(len(shape))
    return numpyro.sample(name, prior)


def learned_scale(name: str) -> Array:
    """A positive factor around 1, from the site NAME_scale."""
    return jnp.exp(SCALE_SPREAD * normal(f"{name}_scale"))


def rough(name: str, *shape: int) -> Array:
    """Normal values of a learned size. `rough_hints` tells the sampler of the funnel that this makes."""
    return learned_scale(name) * normal(name, *shape)


def rough_hints(*names: str) -> dict[str, Hint]:
    scales = {f"{name}_scale": Scale() for name in names}
    return {**scales, **{name: Scaled(f"{name}_scale", SCALE_SPREAD) for name in names}}


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A symmetric matrix that turns standard normal values into ones with this covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def matern(x: np.ndarray, reach: float) -> np.ndarray:
    """(n, n) the correlation of a smooth random curve at the points x."""
    gap = np.sqrt(3) * np.abs(np.subtract.outer(x, x)) / reach
    return (1 + gap) * np.exp(-gap)


def standardised(values: np.ndarray) -> np.ndarray:
    """Rising values, mapped onto -1 to 1."""
    return (2 * values - values[0] - values[-1]) / (np.ptp(values) or 1.0)


def polynomials(values: np.ndarray, *widths: float, first: int = 0) -> np.ndarray:
    """(n, term): Legendre polynomials over the range of `values` from degree `first`, times prior widths."""
    return np.polynomial.legendre.legvander(standardised(values), first + len(widths) - 1)[:, first:] * widths


def bump_basis(z: np.ndarray, trends: np.ndarray, reach: float) -> np.ndarray:
    """(n, n): white noise to unit bumps, correlated over reach (1 + z), less any quadratic in `trends`.

    Bumps that could mimic the trend would trade off against it along a ridge that bends with their scale.
    """
    bumps = covariance_root(matern(np.log1p(z), reach))
    smooth = polynomials(trends, 1.0, 1.0, 1.0)
    return bumps - smooth @ np.linalg.lstsq(smooth, bumps)[0]


def leading_modes(root: np.ndarray, importance: np.ndarray, n: int) -> np.ndarray:
    """(entry, n) the combinations of the columns of `root` that change the important entries most."""
    return root @ np.linalg.svd(importance[:, None] * root, full_matrices=False)[2][:n].T
