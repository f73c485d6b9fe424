"""The form that every built-in term has, and the priors that they share."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..common.arrays import Array
from ..data.bands import Bands
from ..data.gaussian import Fitted
from ..data.matter import Matter
from ..sampling.hints import Hint, Scale, Scaled, Values
from ..survey import Survey
from .state import State

Recipe = dict[str, dict[str, Any]]  # the tables of a recipe file

# A learned scale is log-normal with this width: typical values are known only to a factor of two.
SCALE_SPREAD = 0.8
OFFSET = "sczbayes_offset"


class Setting(NamedTuple):
    """What terms are built from."""

    survey: Survey
    bands: Bands
    recipe: Recipe
    # The multiplicative update's estimate, and later a first fit's P. It gives units, which priors leave wide
    # open, and tells each bin's core from its tails.
    start: Fitted
    matter: Matter | None = None  # None for the paper's equations


def static() -> Any:
    """Marks a field that shapes the compiled program. All others are its arguments."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Term:
    """Each subclass is a frozen dataclass and a pytree, whose fields are the term's constants."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        """The term for this survey and recipe, or None if it has no part in them."""
        raise NotImplementedError

    def __call__(self, state: State) -> State:
        """Sample the term's latents from their prior, and apply its effect."""
        raise NotImplementedError

    def hints(self) -> dict[str, Hint]:
        """For the sampler, by the name of the site."""
        return {}

    def start(self, P: np.ndarray) -> Values:
        """Values of the term's sites that suit an estimate of P. Others start at their prior's middle."""
        return {}

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        """What the term takes for granted, in sentences for a referee."""
        return []


def normal(name: str, *shape: int, offset: Array = None) -> Array:
    """A site of independent standard normal values. `offset` only informs the sampler: see `hints.Scaled`."""
    prior = dist.Normal(validate_args=False).expand(shape).to_event(len(shape))
    return numpyro.sample(name, prior, infer={OFFSET: offset})


def learned_scale(name: str) -> Array:
    """A positive factor around 1, from the site NAME_scale."""
    return jnp.exp(SCALE_SPREAD * normal(f"{name}_scale"))


def rough(name: str, *shape: int, offset: Array = None) -> Array:
    """Normal values of a learned size. `rough_hints` tells the sampler of the funnel that this makes."""
    return learned_scale(name) * normal(name, *shape, offset=offset)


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
