"""The reference model, the public model and the sampler's potential are one density."""

import jax
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value
from numpyro.infer.util import log_density
from scipy import special, stats
from sczbayes.bayes import density
from sczbayes.bayes.physics import lensing_efficiency, with_outer_shells
from sczbayes.bayes.sampling import chart

import sczbayes


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def test_reference_and_package_have_the_same_log_density(demo, demo_model):
    rng = np.random.default_rng(0)
    arguments = demo, demo_model.data, demo_model.covariance, demo_model.units, demo_model.spec_auto
    for _ in range(3):
        sites = {name: value + 0.3 * rng.normal(size=value.shape) for name, value in demo_model.start.items()}
        sites["columns"] = np.array([rng.dirichlet(500 * row + 1) for row in demo_model.start["columns"]])
        expected = log_density(reference.model, arguments, {}, sites)[0]
        assert log_density(demo_model, (), {}, sites)[0] == pytest.approx(float(expected), rel=1e-9)


def test_the_potential_is_that_density_in_other_coordinates(demo_model):
    target, mode = demo_model._problem.target, demo_model._problem.modes[0]

    def natural(x):
        point = chart.prior_potential(target.layout, target.design, target.chart, x)[1]
        return jax.numpy.concatenate([value.ravel() for value in (point.weights, *point.latents.values())])

    positions = mode + 0.2 * np.random.default_rng(1).normal(size=(3, len(mode)))
    energies, points = target.potential(positions), target.points(positions)
    jacobian, totals = jax.jit(jax.jacfwd(natural)), []
    for n, x in enumerate(positions):
        sums = points.weights[n].sum(axis=0)
        sites = {name: value[n] for name, value in points.latents.items()}
        sites["columns"] = (points.weights[n] / sums).T
        auxiliary = stats.gamma.logpdf(sums, chart.SUM_STIFFNESS, scale=1 / chart.SUM_STIFFNESS) - 9 * np.log(
            sums
        )
        log_jacobian = np.linalg.slogdet(jacobian(x))[1]
        totals.append(
            energies[n] + log_density(demo_model, (), {}, sites)[0] + auxiliary.sum() + log_jacobian
        )
    assert np.ptp(energies) > 10
    assert np.ptp(totals) < 1e-6
    np.testing.assert_allclose(target.position(points), positions, atol=1e-8)


def test_stock_nuts_on_the_public_model_agrees_with_fit(small, small_fit):
    model = sczbayes.numpyro_model(small)
    kernel = NUTS(model, init_strategy=init_to_value(values=model.start))
    mcmc = MCMC(kernel, num_warmup=200, num_samples=300, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples()
    error = np.array(small_fit.summary["mean_z_error"])
    assert np.all(np.abs(draws["mean_z"].mean(axis=0) - np.array(small_fit.summary["mean_z"])) < 0.5 * error)
    np.testing.assert_allclose(draws["mean_z"].std(axis=0), error, rtol=0.3)
    replicas = Predictive(model, draws)(jax.random.key(1), observed=False)["correlation"]
    assert 0.5 < np.std((model.data - replicas.mean(axis=0)) / replicas.std(axis=0)) < 1.3


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.floats(-25, 1e4))
def test_the_rectifier_inverts(x):
    log_value = float(chart._log_rectifier(np.float64(x))[0])
    assert chart.inverse_rectifier(np.array(log_value)) == pytest.approx(x, rel=1e-8, abs=1e-8)


def test_log_gamma():
    x = np.geomspace(1e-4, 1e7, 200)
    np.testing.assert_allclose(chart._log_gamma(x), special.gammaln(x), rtol=1e-12, atol=1e-10)


def test_optional_terms_against_sums_over_shells():
    rng = np.random.default_rng(2)
    P, rows = rng.dirichlet(np.ones(4), 3).T, np.array([1, 3])
    matter, bias, spec_bias = rng.uniform(1, 2, (4, 1)), rng.uniform(1, 2, 4), rng.uniform(2, 3, 4)
    C = density.Amplitudes(bias[:, None] ** 2 * matter, (bias * spec_bias)[:, None] * matter, None)
    lensing = lensing_efficiency(np.linspace(0.2, 1.4, 5), 0.3)
    photo_slopes, spec_slopes = np.array([0.5, 2, 3]), np.array([2.5, 0.2])
    apart = np.abs(np.subtract.outer(range(4), range(4)))
    design = {
        "sc_pairs": (),
        "pick_spec": np.eye(4)[rows],
        "amplitudes": {},
        "neighbours": {"mean": np.array([[0.2]]), "error": 0.0, "lags": 1.0 * (apart == 1)[None]},
        "magnification": {
            "efficiency": lensing,
            "bias": bias,
            "bias_error": 0.0,
            "slope_error": 0.0,
            "photo_slopes": photo_slopes,
            "spec_slopes": spec_slopes,
        },
        "systematic": {"mean": np.array([0.01]), "spread": np.zeros((1, 1)), "in_cz": 0.0},
    }
    latents = {"neighbours": 0.0, "lens_bias": 0.0, "systematic": np.zeros(1)}
    total, terms = density.correlations(P, C, latents, design)

    # Each sample as a sum over the shells' matter fields: its own galaxies, and the lenses in front.
    own = np.hstack([bias[:, None] * P, np.diag(spec_bias)[:, rows]])
    lensed = 2 * (np.r_[photo_slopes, spec_slopes] - 1) * (lensing @ np.hstack([P, np.eye(4)[:, rows]]))
    pairs = [(i, j) for i in range(3) for j in range(i, 3)] + [(s, j) for s in (3, 4) for j in range(3)]
    shells, nearby = np.diag(matter[:, 0]), 0.2 * (apart == 1) * np.sqrt(matter * matter.T)
    expected = {
        "neighbours": [own[:, a] @ nearby @ own[:, b] for a, b in pairs],
        "magnification": [
            own[:, a] @ shells @ lensed[:, b] + lensed[:, a] @ shells @ own[:, b] for a, b in pairs
        ],
        "systematic": [0.01 * (a < 3) for a, _ in pairs],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(terms[name], values, rtol=1e-10, err_msg=name)
    plain = np.array([own[:, a] @ shells @ own[:, b] for a, b in pairs])
    np.testing.assert_allclose(total, plain + np.sum(list(expected.values()), axis=0), rtol=1e-10)


def test_lensing_efficiency_in_a_matter_only_universe():
    edges = np.linspace(0, 2, 101)
    chi = 2 * (1 - (1 + np.array([0.51, 1.51])) ** -0.5)
    expected = 1.5 * 1.51 * chi[0] * (1 - chi[0] / chi[1]) * 0.02 * 1.51**-1.5
    efficiency = lensing_efficiency(edges, 1.0)
    assert efficiency[25, 75] == pytest.approx(expected, rel=1e-3)
    assert efficiency[75, 25] == 0


def test_outer_shells_keep_the_data_in_place(small):
    wider = with_outer_shells(small, below=9, above=1)
    np.testing.assert_allclose(wider.z_edges, np.arange(11) / 10, atol=1e-12)
    np.testing.assert_allclose(wider.z_mid[wider.spec_rows], small.z_mid)
    np.testing.assert_allclose(wider.z_mid @ wider.reference_P, small.z_mid @ small.reference_P)
