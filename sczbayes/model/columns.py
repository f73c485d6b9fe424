"""The Dirichlet columns of P, which every prior on n(z) ends in."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ..forward import Array, once
from ..hints import Hint, Simplex
from ..survey import Survey
from .state import State

SITE = "columns"
HINTS: dict[str, Hint] = {SITE: Simplex()}
# Added to every learned Dirichlet parameter: below it, ln P has tails too long to sample.
MIN_CONCENTRATION = 0.3


class Columns(NamedTuple):
    z: Array  # (shell,)
    merge_weights: Array  # (photo, tomographic bin)

    @classmethod
    def of(cls, survey: Survey) -> "Columns":
        return cls(survey.z_mid, survey.merge_weights)

    def sample(self, state: State, concentration: Array) -> State:
        """Set P and the mean redshifts, given the Dirichlet parameters (photo, shell)."""
        P = numpyro.sample(SITE, _Dirichlet(once(concentration), validate_args=False).to_event(1)).T
        return state.replace(P=P, mean_z=self.z @ P @ self.merge_weights)


class _Dirichlet(dist.Dirichlet):
    """NumPyro's, with a cheaper ln Gamma."""

    def log_prob(self, value: Array) -> Array:
        alpha = self.concentration
        return jnp.sum((alpha - 1) * jnp.log(value) - log_gamma(alpha), -1) + log_gamma(alpha.sum(-1))


def log_gamma(x: Array) -> Array:
    """ln Gamma(x) for x > 0, good to 1e-11, from Stirling's series at x + 6: two logarithms, no branches."""
    y = x + 6
    q = 1 / y**2
    series = (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q / 1188)))) / y
    pair = x * (x + 5)
    stirling = (y - 0.5) * jnp.log(y) - y + 0.5 * math.log(2 * math.pi) + series
    return stirling - jnp.log(pair * (pair + 4) * (pair + 6))
