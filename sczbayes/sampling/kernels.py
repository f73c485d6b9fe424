"""The JAX programs of a sampler. Data are arguments, so problems of one shape share them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import linalg

from ..common.arrays import Array, namespace
from ..compiling.barrier import with_barriers
from ..compiling.products import with_tiled_products
from ..compiling.rewriting import inlined
from .likelihood import Quadratic
from .nuts import PhasePoint, RandomNumbers, Transition
from .transforms import Point
from .triangular import Triangular

BATCH = 25  # positions that `describe` and `pull` take
CHUNK = 50  # draws that `advance` makes at most

Prior = Callable[[Any, Array], tuple[Array, Point]]  # (constants, position) -> potential without the data


class Metric(NamedTuple):
    """Position = centre + factor @ whitened position. Beyond the loose coordinates, the factor is 1."""

    centre: Array  # (size,)
    factor: Array  # (loose, loose) lower triangular

    def position(self, whitened: Array) -> Array:
        """(..., size) -> (..., size)."""
        n = len(self.factor)
        parts = whitened[..., :n] @ self.factor.T, whitened[..., n:]
        return self.centre + namespace(whitened).concatenate(parts, axis=-1)

    def whitened(self, x: np.ndarray) -> np.ndarray:
        """The inverse, for (n, size)."""
        loose, tight = np.split(x - self.centre, [len(self.factor)], axis=1)
        return np.hstack([linalg.solve_triangular(self.factor, loose.T, lower=True).T, tight])


class Whitening(NamedTuple):
    """The metric and the data, in the forms that a gradient reads fastest."""

    centre: Array
    factor: Triangular
    quadratic: Quadratic


class Window(NamedTuple):
    """One run of all the chains with a fixed metric: a window of the warm-up, or of sampling."""

    n_draws: int
    step_size: float
    gain: float  # each draw moves ln(step size) by this times its acceptance's miss; 0 holds it
    target_accept: float
    max_depth: int


class Draws(NamedTuple):
    """What NUTS records, with draws on the leading axis."""

    whitened: Array  # (size,)
    gradient: Array  # (size,) of the potential, in whitened coordinates
    potential: Array
    energy: Array
    acceptance_rate: Array
    step_size: Array
    n_steps: Array
    tree_depth: Array
    diverging: Array


def describe(prior: Prior, constants: Any, x: Array) -> tuple[tuple[Array, Point], Array]:
    """The prior's potential, all that follows, and its gradient, at each of the positions x (BATCH, size)."""
    return jax.vmap(with_barriers(inlined(jax.value_and_grad(partial(prior, constants), has_aux=True))))(x)


def pull(prior: Prior, constants: Any, x: Array, weights: Array) -> Array:
    """(size,) the gradients of weights @ prediction, summed over positions x (BATCH, size)."""
    gradient = jax.grad(lambda x, weights: weights @ prior(constants, x)[1].prediction)
    return jax.vmap(with_barriers(inlined(gradient)))(x, weights).sum(axis=0)


def whitened_potential(
    prior: Prior, constants: Any, whitening: Whitening, whitened: Array
) -> tuple[Array, Array]:
    """The whole potential and its gradient."""

    def potential(whitened: Array) -> tuple[Array, Array]:
        x = whitening.centre + whitening.factor.times(whitened)
        (energy, prediction), pull_back = jax.vjp(partial(_prior_and_prediction, prior, constants), x)
        misfit, slope = whitening.quadratic.value_and_gradient(prediction)
        return energy + misfit, whitening.factor.transposed_times(pull_back((1.0, slope))[0]).astype(x.dtype)

    return with_barriers(with_tiled_products(potential))(whitened)


def advance(
    transition: Transition,
    prior: Prior,
    constants: Any,
    whitening: Whitening,
    start: Array,
    randoms: RandomNumbers,
    window: Window,
) -> Draws:
    """Make window.n_draws <= CHUNK draws from a whitened start."""
    potential = partial(whitened_potential, prior, constants, whitening)

    def draw(n: Array, carry: tuple[PhasePoint, Array, Draws]) -> tuple[PhasePoint, Array, Draws]:
        state, step, record = carry
        # Draw -1 is one step of zero length, which finds the potential and the gradient at the start.
        row, real = jnp.maximum(n, 0), n >= 0
        own = jax.tree.map(lambda values: lax.dynamic_index_in_dim(values, row, keepdims=False), randoms)
        state, tree, depth = transition(
            potential, state, real * step, jnp.where(real, window.max_depth, 1), own
        )
        accept = tree.acceptance / tree.n_leaves
        made = Draws(state.position, *state[2:], accept, step, tree.n_gradients, depth, tree.diverging)
        record = jax.tree.map(
            lambda column, value: lax.dynamic_update_index_in_dim(column, value, row, 0), record, made
        )
        return state, step * jnp.exp(real * window.gain * (accept - window.target_accept)), record

    vectors, numbers, counts = jnp.zeros((CHUNK, start.size)), jnp.zeros(CHUNK), jnp.zeros(CHUNK, int)
    empty = Draws(
        vectors, vectors, numbers, numbers, numbers, numbers, counts, counts, jnp.zeros(CHUNK, bool)
    )
    unknown = PhasePoint(start, start, 0 * start, jnp.asarray(1e300), jnp.asarray(1e300))
    return lax.fori_loop(-1, window.n_draws, draw, (unknown, window.step_size, empty))[2]


def _prior_and_prediction(prior: Prior, constants: Any, x: Array) -> tuple[Array, Array]:
    energy, point = prior(constants, x)
    return energy, point.prediction
