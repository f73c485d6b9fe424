"""The Dirichlet columns of P, which every prior on n(z) ends in."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..common.arrays import Array
from ..results.curves import mean_weights
from ..sampling.hints import Hint, Simplex, Values
from ..survey.rough_nz import overlaps
from .state import State
from .term import Inputs

SITE = "columns"
HINTS: dict[str, Hint] = {SITE: Simplex()}
# Added to every learned Dirichlet parameter: below it, ln P has tails too long to sample.
MIN_CONCENTRATION = 0.3
TIGHT_MIN_CONCENTRATION = 0.5
# Tight columns have this many times the recipe's kappa_per_shell, however many shells there are. The floor
# above is then 2e-6 of a bin in each shell, so that empty shells move neither a mean nor a width.
TIGHT_SHELLS = 800


class Columns(NamedTuple):
    z: Array  # (shell, tomographic bin) where a shell's galaxies count in the mean redshift
    merge_weights: Array  # (photo, tomographic bin)
    inside: Array | None  # (photo, shell) the share of each shell that lies in its bin's z_range

    @classmethod
    def of(cls, inputs: Inputs) -> "Columns":
        survey, inside = inputs.survey, None
        if survey.z_range is not None:
            inside = (overlaps(survey.z_range, survey.z_edges) / np.diff(survey.z_edges)).round(6)
        z = mean_weights(survey) if inputs.general else survey.z_mid[:, None]
        return cls(z, survey.merge_weights, inside)

    def sample(self, state: State, concentration: Array) -> State:
        """Set P and the mean redshifts, given the Dirichlet parameters (photo, shell)."""
        columns = numpyro.sample(SITE, _Dirichlet(concentration, validate_args=False).to_event(1))
        if self.inside is not None:  # what is left of a Dirichlet is a Dirichlet
            columns = _normalised(columns * (self.inside > 0))
        return state.replace(P=columns.T, mean_z=jnp.sum(self.z * (columns.T @ self.merge_weights), axis=0))

    def sample_tight(self, state: State, smooth: Array, centre: Array, kappa: Array) -> State:
        """The same, close around `centre` (photo, shell), which is `smooth` with wiggles, in any unit."""
        if self.inside is not None:
            smooth, centre = smooth * self.inside, centre * self.inside
        state, smooth = (
            self.sample(state, kappa * _normalised(centre) + TIGHT_MIN_CONCENTRATION),
            _normalised(smooth),
        )
        # The strength of a Dirichlet that would scatter around the smooth n(z) as much as this draw does.
        return state.reporting(
            "kappa", jnp.sum(smooth * (1 - smooth)) / jnp.sum((state.P.T - smooth) ** 2 + 1e-30)
        )

    def start(self, P: np.ndarray) -> Values:
        return {SITE: 0.99 * P.T + 0.01 / len(P)}


def tight_hints(kappa: float, n_shells: int) -> dict[str, Hint]:
    # A weak prior leaves the entries to the data, and they then need the usual coordinates.
    return {SITE: Simplex(float(kappa) + TIGHT_MIN_CONCENTRATION * n_shells)} if kappa >= 5000 else HINTS


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=1, keepdims=True)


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
