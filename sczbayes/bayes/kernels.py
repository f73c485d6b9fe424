"""The three JAX programs of a fit. Data are arguments, so surveys of one shape share them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..forward import Array
from .chart import Chart, Layout, Likelihood, Point, potential
from .density import Design

BATCH = 16  # positions that `describe` takes
CHUNK = 50  # draws that `advance` makes at most
MAX_TREE_DEPTH = 9


class Metric(NamedTuple):
    """Position = centre + factor @ whitened position."""

    centre: Array  # (size,)
    factor: Array  # (size, size)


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


def describe(
    layout: Layout, design: Design, chart: Chart, likelihood: Likelihood, x: Array
) -> tuple[Array, Point]:
    """The potential, and all that follows from each of the positions x (BATCH, size)."""
    return jax.vmap(lambda one: potential(one, layout, design, chart, likelihood))(x)


def curvature(
    layout: Layout, design: Design, chart: Chart, likelihood: Likelihood, x: Array
) -> tuple[Array, Array]:
    """The potential's gradient (size,) and its Gauss-Newton Hessian (size, size)."""

    def prior_and_prediction(x: Array) -> tuple[Array, Array]:
        energy, point = potential(x, layout, design, chart, None)
        return energy, point.prediction

    (gradient, prediction), push = jax.linearize(jax.grad(prior_and_prediction, has_aux=True), x)
    prior_hessian, jacobian = jax.vmap(push)(jnp.eye(x.size))
    weighted = jacobian @ likelihood.precision
    return gradient + weighted @ (prediction - likelihood.data), prior_hessian + weighted @ jacobian.T


def advance(
    layout: Layout,
    design: Design,
    chart: Chart,
    likelihood: Likelihood,
    metric: Metric,
    start: Array,
    seed: Array,
    n_draws: Array,
    step_size: Array,
    gain: Array,
    target_accept: Array,
    max_depth: Array,
) -> Draws:
    """Make n_draws <= CHUNK NUTS draws from a whitened start, moving ln(step size) by gain x its miss."""
    from numpyro.infer.hmc_util import IntegratorState, build_tree

    def energy_and_gradient(whitened: Array) -> tuple[Array, Array]:
        x = metric.centre + metric.factor @ whitened
        (energy, _), gradient = jax.value_and_grad(potential, has_aux=True)(
            x, layout, design, chart, likelihood
        )
        return energy, gradient @ metric.factor

    def leapfrog(step: Array, _: Array, state: IntegratorState) -> IntegratorState:
        here, momentum, _, gradient = state
        momentum = momentum - step / 2 * gradient
        moved = here + step * momentum
        energy, gradient = energy_and_gradient(moved)
        return IntegratorState(moved, momentum - step / 2 * gradient, energy, gradient)

    def kinetic(_: Array, momentum: Array) -> Array:
        return 0.5 * momentum @ momentum

    def draw(n: Array, carry: tuple[IntegratorState, Array, Draws]) -> tuple[IntegratorState, Array, Draws]:
        state, step, record = carry
        momentum_key, step_key, tree_key = jax.random.split(jax.random.fold_in(key, n), 3)
        # An occasional short step frees a chain from a corner that is too sharp for the usual one.
        chance = jax.random.uniform(step_key)
        jittered = step * jnp.where(chance < 0.06, 0.4, 0.85 + 0.3 * chance)
        state = state._replace(r=jax.random.normal(momentum_key, start.shape))
        tree = build_tree(
            leapfrog,
            kinetic,
            state,
            jnp.ones(start.size),
            jittered,
            tree_key,
            max_tree_depth=(max_depth, MAX_TREE_DEPTH),
        )
        accept = tree.sum_accept_probs / tree.num_proposals
        made = Draws(
            tree.z_proposal,
            tree.z_proposal_grad,
            tree.z_proposal_pe,
            tree.z_proposal_energy,
            accept,
            step,
            tree.num_proposals,
            tree.depth,
            tree.diverging,
        )
        state = IntegratorState(made.whitened, state.r, made.potential, made.gradient)
        record = jax.tree.map(lambda column, value: column.at[n].set(value), record, made)
        return state, step * jnp.exp(gain * (accept - target_accept)), record

    key = jax.random.wrap_key_data(seed, impl="unsafe_rbg")
    vectors, numbers, counts = jnp.zeros((CHUNK, start.size)), jnp.zeros(CHUNK), jnp.zeros(CHUNK, int)
    empty = Draws(
        vectors, vectors, numbers, numbers, numbers, numbers, counts, counts, jnp.zeros(CHUNK, bool)
    )
    first = IntegratorState(start, start, *energy_and_gradient(start))
    return jax.lax.fori_loop(0, n_draws, draw, (first, step_size, empty))[2]
