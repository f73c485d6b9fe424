"""One transition of multinomial NUTS with a unit mass matrix (Hoffman & Gelman 2014; Betancourt 2017).

A step that meets a sharp wall is split into shorter ones, as in Bou-Rabee et al. (arXiv:2506.18746), so that
a rare corner neither traps a chain nor sets the step size everywhere. Random numbers are arguments, and
the gradient is called in one place, because both keep the compilation short.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..common.arrays import Array

MAX_TREE_DEPTH = 9
MAX_HALVINGS = 4
SPLITTING_ENERGY = 4.0  # a step that changes the energy by more than this is split
DIVERGENT_ENERGY = 1000.0

Potential = Callable[[Array], tuple[Array, Array]]  # position -> value and gradient


class PhasePoint(NamedTuple):
    position: Array  # (size,)
    momentum: Array  # (size,)
    gradient: Array  # (size,)
    potential: Array
    energy: Array


class RandomNumbers(NamedTuple):
    """The random numbers of one transition."""

    momentum: Array  # (size,) standard normal
    leaves: Array  # (2 ** MAX_TREE_DEPTH,) uniform
    doublings: Array  # (MAX_TREE_DEPTH, 2) uniform
    jitter: Array  # uniform

    @classmethod
    def draw(cls, rng: np.random.Generator, n: int, size: int) -> "RandomNumbers":
        """For n transitions, on a leading axis."""
        uniform = (rng.random((n, *shape)) for shape in ((2**MAX_TREE_DEPTH,), (MAX_TREE_DEPTH, 2), ()))
        return cls(rng.standard_normal((n, size)), *uniform)


class TreeStats(NamedTuple):
    """What a trajectory has cost and met so far."""

    n_gradients: Array
    n_leaves: Array
    acceptance: Array  # summed over leaves
    diverging: Array
    ended: Array


Transition = Callable[
    [Potential, PhasePoint, Array, Array, RandomNumbers], tuple[PhasePoint, TreeStats, Array]
]


def transition(
    potential: Potential, start: PhasePoint, step_size: Array, max_depth: Array, randoms: RandomNumbers
) -> tuple[PhasePoint, TreeStats, Array]:
    """The next state, and the tree's statistics and depth. The start's momentum and energy are ignored."""
    start = start._replace(momentum=randoms.momentum, energy=start.potential + _kinetic(randoms.momentum))
    step_size *= 0.85 + 0.3 * randoms.jitter  # so that no orbit resonates with the doubling

    def double(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        depth, back, front, chosen, log_weight, tree = carry
        forwards = randoms.doublings[depth, 0] < 0.5
        near, far = _pick(forwards, front, back), _pick(forwards, back, front)
        step = jnp.where(forwards, step_size, -step_size)
        near, candidate, added, tree = _subtree(potential, near, step, depth, start.energy, randoms, tree)
        # Favouring the newer half moves further, and leaves the target as it is.
        taken = ~tree.ended & (randoms.doublings[depth, 1] < jnp.exp(added - log_weight))
        turned = _turned(far.position, far.momentum, near, step)
        return (
            depth + 1,
            _pick(forwards, far, near),
            _pick(forwards, near, far),
            _pick(taken, candidate, chosen),
            jnp.logaddexp(log_weight, added),
            tree._replace(ended=tree.ended | turned),
        )

    depth, _, _, chosen, _, tree = lax.while_loop(
        lambda carry: (carry[0] < max_depth) & ~carry[-1].ended,
        double,
        (0, start, start, start, 0.0, TreeStats(0, 0, 0.0, False, False)),
    )
    return chosen, tree, depth


def _subtree(
    potential: Potential,
    edge: PhasePoint,
    step: Array,
    depth: Array,
    first_energy: Array,
    randoms: RandomNumbers,
    tree: TreeStats,
) -> tuple[PhasePoint, PhasePoint, Array, TreeStats]:
    """Add 2 ** depth leaves beyond `edge`: the new edge, a leaf drawn by weight, and ln of their weight."""

    def grow(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        n, edge, chosen, log_weight, firsts, tree = carry
        edge, n_gradients, reversible = _careful_step(potential, edge, step)
        error = jnp.where(jnp.isnan(edge.energy), jnp.inf, edge.energy - first_energy)
        log_weight = jnp.logaddexp(log_weight, -error)
        chosen = _pick(randoms.leaves[tree.n_leaves] < jnp.exp(-error - log_weight), edge, chosen)

        # Leaf n closes one binary span for each trailing 1 in n. Filed under the number of 1s in their
        # index, the first leaves of those spans are the entries just below its own.
        slot = lax.population_count(n)
        firsts = lax.dynamic_update_index_in_dim(firsts, jnp.stack(edge[:2]), slot, 0)

        def check(span: Array, turned: Array) -> Array:
            first = lax.dynamic_index_in_dim(firsts, slot - span, keepdims=False)
            return turned | _turned(first[0], first[1], edge, step)

        turned = lax.fori_loop(1, lax.population_count(n ^ (n + 1)), check, False)
        diverging = error > DIVERGENT_ENERGY
        tree = TreeStats(
            tree.n_gradients + n_gradients,
            tree.n_leaves + 1,
            tree.acceptance + reversible * jnp.exp(-jnp.maximum(error, 0)),
            diverging,
            diverging | turned | ~reversible,
        )
        return n + 1, edge, chosen, log_weight, firsts, tree

    firsts = jnp.zeros((MAX_TREE_DEPTH, 2, edge.position.size))
    _, edge, chosen, log_weight, _, tree = lax.while_loop(
        lambda carry: (carry[0] < 1 << depth) & ~carry[-1].ended,
        grow,
        (0, edge, edge, -jnp.inf, firsts, tree),
    )
    return edge, chosen, log_weight, tree


def _careful_step(potential: Potential, start: PhasePoint, step: Array) -> tuple[PhasePoint, Array, Array]:
    """Cover `step` in the fewest leapfrogs, 1, 2, 4, ..., that hold the energy within SPLITTING_ENERGY.

    Also gives the gradients used, and whether the way back would take as many; if not, the step is void.
    """

    def attempt(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        halvings, returning, end, n_gradients, _, _ = carry
        origin, pieces = _pick(returning, end, start), 1 << halvings
        piece = jnp.where(returning, -step, step) / pieces
        reached = lax.fori_loop(0, pieces, lambda _, state: _leapfrog(potential, state, piece), origin)
        held = (jnp.abs(reached.energy - origin.energy) <= SPLITTING_ENERGY) | (step == 0)
        arrived = returning | held | (halvings == MAX_HALVINGS)
        shortcut = returning & held
        return (
            jnp.where(arrived, halvings - 1, halvings + 1),
            arrived,
            _pick(returning, end, reached),
            n_gradients + pieces,
            ~shortcut,
            shortcut | (arrived & (halvings == 0)),
        )

    return lax.while_loop(lambda carry: ~carry[-1], attempt, (0, False, start, 0, True, False))[2:5]


def _leapfrog(potential: Potential, state: PhasePoint, step: Array) -> PhasePoint:
    momentum = state.momentum - step / 2 * state.gradient
    position = state.position + step * momentum
    value, gradient = potential(position)
    momentum -= step / 2 * gradient
    return PhasePoint(position, momentum, gradient, value, value + _kinetic(momentum))


def _kinetic(momentum: Array) -> Array:
    return 0.5 * (momentum @ momentum)


def _turned(position: Array, momentum: Array, later: PhasePoint, step: Array) -> Array:
    """Whether the ends of a span have begun to approach. The sign of `step` is the direction of time."""
    span = (later.position - position) * step
    return (span @ momentum <= 0) | (span @ later.momentum <= 0)


def _pick(condition: Array, yes: PhasePoint, no: PhasePoint) -> PhasePoint:
    return jax.tree.map(lambda a, b: lax.select(condition, a, b), yes, no)
