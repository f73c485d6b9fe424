"""The sampler with no model behind it: a log density, a start and hints."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from sczbayes.sampling.chains import Chains
from sczbayes.sampling.convergence import Mixing
from sczbayes.sampling.density import Density, Evaluation
from sczbayes.sampling.geometry import find_mode, reparameterised, typical_point
from sczbayes.sampling.hints import Scale, Scaled, Simplex
from sczbayes.sampling.likelihood import Likelihood
from sczbayes.sampling.sampler import Plan, laplace_sample, sample
from sczbayes.sampling.target import Target


def draws(function, start, hints):
    target = Target.of(Density(function, start, hints))
    mode = target.points(find_mode(target, target.locate(start))[0][None])
    target = reparameterised(target, mode)
    plan = Plan(dict.fromkeys(mode.records, Mixing(r_hat=1.01, ess=2000)))
    found = sample(target, target.position(mode), Chains(seed=0), plan)
    assert found.convergence.reached and found.draws.diverging.mean() < 0.002
    return {name: np.concatenate(values) for name, values in found.points.records.items()}


def test_a_correlated_gaussian():
    widths, mean = np.geomspace(0.01, 1, 6), np.linspace(-1, 2, 6)
    root = np.linalg.cholesky(
        np.outer(widths, widths) * 0.99 ** np.abs(np.subtract.outer(range(6), range(6)))
    )
    whitener = np.linalg.inv(root)

    def density(_, read):
        x = read("x")
        return Evaluation(-jnp.sum((whitener @ (x - mean)) ** 2) / 2, {"x": x})

    whitened = (draws(density, {"x": np.zeros(6)}, {})["x"] - mean) @ whitener.T
    np.testing.assert_allclose(whitened.mean(axis=0), 0, atol=0.08)
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(6), atol=0.15)


def test_a_funnel():
    """Eight effects of unknown size, of which half are measured well and half hardly at all."""
    errors = np.repeat([0.05, 5.0], 4)
    measured = np.array([0.3, -0.1, 0.02, -0.4, 4, -2, 1, 6])

    def density(_, read):
        scale, block = read("scale"), read("block")
        misfit = (jnp.exp(1.5 * scale) * block - measured) / errors
        return Evaluation(-(scale**2 + block @ block + misfit @ misfit) / 2, {"scale": scale})

    start = {"scale": np.zeros(()), "block": np.zeros(8)}
    found = draws(density, start, {"scale": Scale(), "block": Scaled("scale", 1.5)})["scale"]
    grid = np.linspace(-5, 5, 2001)
    spread = np.hypot(np.exp(1.5 * grid)[:, None], errors)
    exact = np.cumsum(stats.norm.pdf(grid) * stats.norm.pdf(measured, scale=spread).prod(axis=1))
    assert stats.kstest(found, lambda x: np.interp(x, grid, exact / exact[-1])).statistic < 0.04


def test_dirichlets_loose_and_tight():
    alphas = {"loose": np.array([0.3, 1.0, 6.0, 40.0]), "tight": np.array([0.5, 30.0, 2e3, 4e4])}

    def density(_, read):
        shares = {name: read(name, jnp.asarray(alpha)) for name, alpha in alphas.items()}
        return Evaluation(sum((alphas[name] - 1) @ jnp.log(x) for name, x in shares.items()), shares)

    hints = {"loose": Simplex(), "tight": Simplex(total=float(alphas["tight"].sum()))}
    found = draws(density, dict.fromkeys(alphas, np.full(4, 0.25)), hints)
    for name, alpha in alphas.items():
        assert found[name].sum(axis=1) == pytest.approx(1)
        for share, own in zip(found[name].T, alpha, strict=True):
            assert stats.kstest(share, stats.beta(own, alpha.sum() - own).cdf).statistic < 0.04


def test_the_preview_counts_the_volume_that_a_mode_ignores():
    """Forty measurements of a signal whose size is not hinted at. Its joint mode is far too large."""
    measured = np.random.default_rng(0).normal(size=40) * np.hypot(1, 0.3)

    def density(_, read):
        size, block = read("size"), read("block")
        return Evaluation(-(size**2 + block @ block) / 2, {"size": size}, jnp.exp(0.3 * size) * block)

    start = {"size": np.zeros(()), "block": np.zeros(40)}
    target = Target.of(Density(density, start), Likelihood.of(measured, 0.3 * np.eye(40)))
    mode = find_mode(target, target.locate(start))[0]
    found = laplace_sample(target, typical_point(target, mode), 0, 2000).points.records["size"]
    grid = np.linspace(-4, 4, 801)
    spread = np.hypot(np.exp(0.3 * grid)[:, None], 0.3)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(measured, scale=spread).prod(axis=1)
    mean, error = np.average(grid, weights=weights), np.cov(grid, aweights=weights) ** 0.5
    assert mode[-1] - mean > 4 * error and abs(found.mean() - mean) < 0.5 * error
