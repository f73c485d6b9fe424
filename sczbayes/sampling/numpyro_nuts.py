"""NumPyro's NUTS, as a transition that can take the place of ours."""

import jax
import jax.numpy as jnp
from numpyro.infer.hmc import hmc

from ..common.arrays import Array
from .nuts import MAX_TREE_DEPTH, PhasePoint, Potential, RandomNumbers, TreeStats


def differentiable(potential: Potential) -> jax.custom_vjp:
    """The potential's value alone, for libraries that take the gradient themselves."""
    value = jax.custom_vjp(lambda x: potential(x)[0])
    value.defvjp(potential, lambda gradient, cotangent: (cotangent * gradient,))
    return value


def transition(
    potential: Potential, start: PhasePoint, step_size: Array, max_depth: Array, randoms: RandomNumbers
) -> tuple[PhasePoint, TreeStats, Array]:
    """As `nuts.transition`, but that NumPyro's limit on the depth is fixed at compilation."""
    initialise, move = hmc(differentiable(potential), algo="NUTS")
    key = jax.random.key((randoms.jitter * 2**53).astype(int))
    fixed = {"adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": MAX_TREE_DEPTH}
    end = move(initialise(start.position, 0, step_size=step_size, rng_key=key, **fixed))
    n_steps = end.num_steps.astype(int)
    tree = TreeStats(n_steps, 1, end.accept_prob, end.diverging, True)
    depth = jnp.ceil(jnp.log2(n_steps + 1.0)).astype(int)
    return PhasePoint(end.z, start.momentum, end.z_grad, end.potential_energy, end.energy), tree, depth
