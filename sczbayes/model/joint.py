"""The model. Whatever a fit samples, maximises or draws is derived from `joint_model`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..common.arrays import Array
from .state import State
from .term import static

DATA_SITE = "correlation"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observations:
    """The banded data, in the joint covariance's order: SC pairs i <= j, then CZ pairs; then any autos."""

    values: Array  # (point,)
    root: Array  # (point, point) the lower Cholesky factor of their covariance
    pick_autos: Array | None  # (auto, row) zeros and ones
    with_sc: bool = static()
    kept: tuple[tuple[int, int], ...] = static()  # the runs of (pair x band,) that masking has left

    def vector(self, state: State) -> Array:
        """(point,) the prediction for `values`. Splits have far cheaper gradients than indices."""
        n_photo, _, n_bands = state.sc.shape
        sizes = [n_bands * n for i in range(n_photo) for n in (i, n_photo - i)]
        upper_rows = jax.lax.split(state.sc.ravel(), sizes[1:])[::2] if self.with_sc else []
        autos = [] if self.pick_autos is None else [(self.pick_autos @ state.auto).ravel()]
        whole = jnp.concatenate([*upper_rows, state.cz.ravel(), *autos])
        return jnp.concatenate(jnp.split(whole, np.ravel(self.kept))[1::2])


def joint_model(
    terms: Sequence[Callable[[State], State]], data: Observations, observed: bool = True
) -> State:
    """Each term samples its own latents. The first sets P, later ones the predicted correlations."""
    state = State(observed=observed)
    for term in terms:
        state = term(state)

    numpyro.deterministic("P", state.P)
    numpyro.deterministic("mean_z", state.mean_z)
    likelihood = dist.MultivariateNormal(data.vector(state), scale_tril=data.root, validate_args=False)
    numpyro.sample(DATA_SITE, likelihood, obs=data.values if observed else None)
    return state
