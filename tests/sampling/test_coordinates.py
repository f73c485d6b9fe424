"""The pieces that make the sampler fast, each against the slow and obvious form."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sczbayes.model.coordinates.islands import IslandCoordinates
from sczbayes.model.outlier_floor import Floor
from sczbayes.sampling import nuts, simplex
from sczbayes.sampling.funnels import Funnel
from sczbayes.sampling.geometry import adapted_metric, laplace_metric
from sczbayes.sampling.hints import Scaled
from sczbayes.sampling.kernels import Window
from sczbayes.sampling.likelihood import Likelihood, Quadratic
from sczbayes.sampling.triangular import Triangular

seeds = st.integers(0, 2**32 - 1)
examples = settings(max_examples=20, deadline=None, derandomize=True)


@pytest.fixture(autouse=True, scope="module")
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("n", [1, 2, 7, 900])
def test_triangular_products(n):
    rng = np.random.default_rng(n)
    lower, vector = np.tril(rng.normal(size=(n, n))) / n**0.5, rng.normal(size=n)
    matrix = Triangular.of(lower)
    np.testing.assert_allclose(matrix.times(vector), lower @ vector, atol=2e-5)
    np.testing.assert_allclose(matrix.transposed_times(vector), lower.T @ vector, atol=2e-5)
    np.testing.assert_allclose(matrix.squared_times(vector), lower.T @ lower @ vector, atol=2e-5)


@examples
@given(seeds, st.floats(-25, 25), st.floats(0, 3))
def test_float32_keeps_chi2_in_any_units_and_however_poor_the_fit(seed, log_unit, log_misfit):
    rng, n = np.random.default_rng(seed), 40
    errors = 10 ** (log_unit + rng.uniform(-3, 3, n))
    root = errors[:, None] * np.linalg.cholesky(0.95 ** np.abs(np.subtract.outer(range(n), range(n))))
    data = 1e3 * errors * rng.normal(size=n)
    centre = data + 10**log_misfit * root @ rng.normal(size=n)
    prediction = centre + root @ rng.normal(size=n)
    value, gradient = Quadratic.of(Likelihood.of(data, root), centre).value_and_gradient(prediction)
    whitened = np.linalg.solve(root, prediction - data)
    assert value == pytest.approx(whitened @ whitened / 2, abs=1e-3)
    np.testing.assert_allclose(root.T @ gradient, whitened, atol=1e-3)


@examples
@given(seeds, st.floats(-4, 4), st.booleans())
def test_a_funnel_inverts_and_gives_its_jacobian(seed, scale, offset):
    rng = np.random.default_rng(seed)
    funnel = replace(
        Funnel.plain("block", Scaled("scale", 0.8, by_rows=True), (2, 3)),
        scale=np.asarray(0.3),
        directions=np.linalg.qr(rng.normal(size=(2, 3, 3)))[0],
        information=rng.lognormal(0, 3, (2, 3)),
        pull=rng.normal(size=(2, 3)),
    )
    others = {"scale": np.asarray(scale)} | ({"block:offset": rng.normal(size=(2, 3))} if offset else {})
    x = rng.normal(size=(2, 3))
    latent, log_jacobian = funnel.value(x, others)
    np.testing.assert_allclose(funnel.coordinates(latent, others), x, atol=1e-8)
    jacobian = [np.ravel(funnel.value(x + step.reshape(2, 3), others)[0] - latent) for step in np.eye(6)]
    assert log_jacobian == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-8)


@examples
@given(seeds, st.floats(-40, 8))
def test_walls_invert_and_give_their_jacobian(seed, distance):
    rng, shape = np.random.default_rng(seed), (2, 3)
    floor = Floor(None, None, None, rng.random((4, 3)))
    walls = IslandCoordinates(floor, distance + rng.normal(size=shape), *rng.uniform(0.3, 2, (2, *shape)))
    others = {
        name: rng.normal(size=size) for name, size in (("outliers", ()), ("lopsided", ()), ("pile_ups", 4))
    }
    x = rng.normal(size=shape)
    islands, log_jacobian = walls.value(x, others)
    np.testing.assert_allclose(walls.coordinates(np.asarray(islands), others), x, atol=1e-8)
    above, below = (walls.value(x + step, others)[0] for step in (1e-5, -1e-5))
    assert log_jacobian == pytest.approx(np.log((above - below) / 2e-5).sum(), abs=1e-6)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-25, 1e4))
def test_the_rectifier_inverts(x):
    log_value = simplex.log_rectifier(np.array(x))[0]
    assert simplex.inverse_rectifier(np.array(log_value)) == pytest.approx(x, rel=1e-8, abs=1e-8)


def test_a_weight_far_below_its_range_is_improbable_and_not_zero():
    alpha = np.array([0.3, 5.0])
    for transform in (
        simplex.TightDirichlet(alpha.sum()),
        simplex.LooseDirichlet.plain(np.log([0.05, 0.05])),
    ):
        weights, log_jacobian = transform.value(np.array([-300.0, 1.0]), alpha)
        assert (alpha - 1) @ np.log(weights / weights.sum()) + log_jacobian < -1e4


def test_a_tight_dirichlet_is_near_standard_normal_in_its_coordinates():
    alpha = np.array([0.5, 3, 100, 4e4])
    transform = simplex.TightDirichlet(alpha.sum())
    weights = np.random.default_rng(0).gamma(alpha, size=(4000, 4)) / alpha.sum()
    x = transform.coordinates(weights, alpha)
    np.testing.assert_allclose(transform.value(x, alpha)[0], weights, rtol=1e-8)
    np.testing.assert_allclose(x.std(axis=0), 1, atol=0.2)
    assert np.abs(stats.skew(x)).max() < 0.4


def test_the_metric_learns_a_stretched_direction_from_few_draws():
    rng, size = np.random.default_rng(0), 50
    direction = np.linalg.qr(rng.normal(size=(size, 1)))[0]
    covariance = np.eye(size) + 8 * direction @ direction.T
    draws = rng.multivariate_normal(np.zeros(size), covariance, 200)
    factor = adapted_metric(draws, draws @ np.linalg.inv(covariance)).factor
    left = np.linalg.eigvalsh(np.linalg.solve(factor, np.linalg.solve(factor, covariance).T))
    assert np.array_equal(factor, np.tril(factor))
    assert left.min() > 0.8 and left.max() < 1.6


def test_the_compiled_sampler_sees_the_float64_potential_and_gradient(paper_model):
    target, mode = paper_model._problem.target, paper_model._problem.modes[:1]
    metric = laplace_metric(target, mode, 0.5)
    advance = target.sampler(nuts.transition, target.whitening(metric, target.quadratic(mode[0])))
    draws = advance(np.zeros(mode.size), np.array([0]), Window(20, 0.1, 0.5, 0.75, 5))
    x = metric.position(draws.whitened)
    assert np.ptp(draws.potential) > 10
    np.testing.assert_allclose(draws.potential, target.potential(x), atol=2e-3)
    np.testing.assert_allclose(
        draws.gradient[-1], target.curvature(x[-1]).gradient @ metric.factor, atol=2e-3
    )
