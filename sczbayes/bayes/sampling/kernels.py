"""The three JAX programs of a fit. Data are arguments, so surveys of one shape share them."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ...forward import Array
from ..density import Design
from .chart import Chart, Layout, Point, prior_potential
from .likelihood import Quadratic
from .nuts import Noise, State, transition
from .triangular import Triangular

BATCH = 25  # positions that `describe` takes
CHUNK = 50  # draws that `advance` makes at most


class Metric(NamedTuple):
    """Position = centre + factor @ whitened position."""

    centre: Array  # (size,)
    factor: Array  # (size, size) lower triangular


class Leg(NamedTuple):
    """What to run."""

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


def describe(layout: Layout, design: Design, chart: Chart, x: Array) -> tuple[Array, Point]:
    """The prior's potential, and all that follows from each of the positions x (BATCH, size)."""
    return jax.vmap(partial(prior_potential, layout, design, chart))(x)


def linearise(layout: Layout, design: Design, chart: Chart, x: Array) -> tuple[Array, Array, Array, Array]:
    """The prior's gradient and Hessian; the prediction and its derivatives (size, point)."""
    prior_gradient = jax.grad(partial(_prior_and_prediction, layout, design, chart), has_aux=True)
    push = jax.vmap(lambda direction: jax.jvp(prior_gradient, (x,), (direction,)), out_axes=(None, 0))
    (gradient, prediction), (hessian, jacobian) = push(jnp.eye(x.size))
    return gradient, hessian, prediction, jacobian


def advance(
    layout: Layout,
    design: Design,
    chart: Chart,
    quadratic: Quadratic,
    centre: Array,
    factor: Triangular,
    start: Array,
    noise: Noise,
    leg: Leg,
) -> Draws:
    """Make leg.n_draws <= CHUNK NUTS draws from a start whitened by the metric (centre, factor)."""

    def potential(whitened: Array) -> tuple[Array, Array]:
        x = centre + factor.times(whitened)
        (prior, prediction), pull_back = jax.vjp(partial(_prior_and_prediction, layout, design, chart), x)
        misfit, pull = quadratic.value_and_gradient(prediction)
        return prior + misfit, factor.transposed_times(pull_back((1.0, pull))[0]).astype(x.dtype)

    def draw(n: Array, carry: tuple[State, Array, Draws]) -> tuple[State, Array, Draws]:
        state, step, record = carry
        # Draw -1 is one step of zero length, which finds the potential and the gradient at the start.
        row, real = jnp.maximum(n, 0), n >= 0
        own = jax.tree.map(lambda values: lax.dynamic_index_in_dim(values, row, keepdims=False), noise)
        state, tally, depth = transition(
            potential, state, real * step, jnp.where(real, leg.max_depth, 1), own
        )
        accept = tally.acceptance / tally.n_leaves
        made = Draws(
            state.position,
            state.gradient,
            state.potential,
            state.energy,
            accept,
            step,
            tally.n_gradients,
            depth,
            tally.diverging,
        )
        record = jax.tree.map(
            lambda column, value: lax.dynamic_update_index_in_dim(column, value, row, 0), record, made
        )
        return state, step * jnp.exp(real * leg.gain * (accept - leg.target_accept)), record

    vectors, numbers, counts = jnp.zeros((CHUNK, start.size)), jnp.zeros(CHUNK), jnp.zeros(CHUNK, int)
    empty = Draws(
        vectors, vectors, numbers, numbers, numbers, numbers, counts, counts, jnp.zeros(CHUNK, bool)
    )
    unknown = State(start, start, 0 * start, jnp.asarray(1e300), jnp.asarray(1e300))
    return lax.fori_loop(-1, leg.n_draws, draw, (unknown, leg.step_size, empty))[2]


def _prior_and_prediction(layout: Layout, design: Design, chart: Chart, x: Array) -> tuple[Array, Array]:
    energy, point = prior_potential(layout, design, chart, x)
    return energy, point.prediction
