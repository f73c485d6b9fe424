"""A transition must leave its target as it is: exact draws go in, and must come out exact."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from sczbayes.sampling import nuts


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def moved(energy, starts, step_size, n_transitions=1, max_depth=6):
    """The ends (chain, size) of independent chains, and the statistics and depth of their last transition."""
    potential, rng = jax.value_and_grad(energy), np.random.default_rng(1)

    def once(arguments):
        x, randoms = arguments
        value, gradient = potential(x)
        start = nuts.PhasePoint(x, x, gradient, value, value)
        state, tree, depth = nuts.transition(potential, start, step_size, max_depth, randoms)
        return state.position, tree, depth

    move = jax.jit(lambda *arguments: jax.lax.map(once, arguments))
    for _ in range(n_transitions):
        starts, tree, depth = move(starts, nuts.RandomNumbers.draw(rng, *starts.shape))
    return np.asarray(starts), jax.tree.map(np.asarray, tree), np.asarray(depth)


def test_a_gaussian_of_unequal_widths_is_kept_and_explored():
    widths = np.array([0.5, 1.0, 4.0])
    starts = widths * np.random.default_rng(0).normal(size=(20_000, 3))
    ends, tree, _ = moved(lambda x: 0.5 * jnp.sum((x / widths) ** 2), starts, 0.7, n_transitions=8)
    assert stats.kstest((ends / widths).ravel(), "norm").pvalue > 0.01
    np.testing.assert_allclose(ends.std(axis=0), widths, rtol=0.02)
    assert np.abs(np.diag(np.corrcoef(starts.T, ends.T), 3)).max() < 0.2
    assert not tree.diverging.any()


def test_split_steps_keep_a_target_with_a_wall():
    """ln of a Gamma variable falls slowly on one side, and as a double exponential on the other."""
    target = stats.loggamma(0.3)
    starts = target.rvs((20_000, 2), random_state=0)
    ends, tree, _ = moved(lambda x: jnp.sum(jnp.exp(x) - 0.3 * x), starts, 3.0, n_transitions=10)
    assert np.mean(tree.n_gradients > tree.n_leaves) > 0.2
    assert not tree.diverging.any()
    assert stats.kstest(ends.ravel(), target.cdf).pvalue > 0.01
    assert abs(np.corrcoef(starts[:, 0], ends[:, 0])[0, 1]) < 0.2


@pytest.mark.parametrize("beyond", [np.nan, 1e6])
def test_a_cliff_is_reported_as_a_divergence_and_never_crossed(beyond):
    target = stats.truncnorm(-np.inf, 0.5)
    starts = target.rvs((5000, 1), random_state=0)
    ends, tree, _ = moved(lambda x: jnp.where(x[0] < 0.5, 0.5 * x[0] ** 2, beyond), starts, 0.3, 3)
    assert tree.diverging.mean() > 0.1 and ends.max() < 0.5
    assert stats.kstest(ends.ravel(), target.cdf).pvalue > 0.01


def test_a_trajectory_ends_after_half_an_orbit_or_at_the_depth_limit():
    starts = np.random.default_rng(0).normal(size=(200, 500))
    for max_depth, leaves in ((8, 31), (3, 7)):
        _, tree, depth = moved(lambda x: 0.5 * x @ x, starts, 0.14, max_depth=max_depth)
        assert np.all(tree.n_leaves == leaves) and np.all(2**depth - 1 == leaves)
