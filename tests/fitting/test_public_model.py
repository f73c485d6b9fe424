"""The default model as NumPyro's own tools see it, and a program written for release 0.1."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS, Predictive, init_to_value
from numpyro.infer.util import log_density
from scipy import stats

import sczbayes
from sczbayes.io.survey_file import write_survey
from sczbayes.sampling.simplex import SUM_STIFFNESS


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_the_sampled_potential_is_the_public_density_in_other_coordinates(small, recipe, float64):
    model = sczbayes.numpyro_model(small, model=recipe)
    target, mode = model._problem.target, model._problem.modes[0]
    stiffness = target.density.hints["columns"].total or SUM_STIFFNESS
    positions = mode + 0.2 * np.random.default_rng(1).normal(size=(3, len(mode)))
    energies, points, totals = target.potential(positions), target.points(positions), []
    density = jax.jit(lambda sites: log_density(model, (), {}, sites)[0])
    for n, x in enumerate(positions):
        sites = {name: points.values[name][n] for name in model.start}
        sums = sites["columns"].sum(axis=1, keepdims=True)
        sites["columns"] = sites["columns"] / sums
        auxiliary = stats.gamma.logpdf(sums, stiffness, scale=1 / stiffness) - 3 * np.log(sums)
        above, below = (
            target.layout.join(target.points(x + h * np.eye(len(x))).values) for h in (1e-5, -1e-5)
        )
        totals.append(energies[n] + density(sites) + auxiliary.sum() + np.linalg.slogdet(above - below)[1])
    assert np.ptp(energies) > 1
    assert np.ptp(np.array(totals)) < 1e-5
    np.testing.assert_allclose(target.position(points), positions, atol=1e-8)


def test_stock_nuts_on_the_whitened_model_agrees_with_fit(small, small_fit, float64):
    whitened = sczbayes.numpyro_model(small, model="paper").whitened
    kernel = NUTS(whitened, init_strategy=init_to_value(values=whitened.start), adapt_mass_matrix=False)
    mcmc = MCMC(kernel, num_warmup=50, num_samples=500, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=["num_steps"])
    means, error = mcmc.get_samples()["mean_z"], np.array(small_fit.summary["mean_z_error"])
    assert np.all(np.abs(means.mean(axis=0) - np.array(small_fit.summary["mean_z"])) < 0.3 * error)
    np.testing.assert_allclose(means.std(axis=0), error, rtol=0.2)
    assert mcmc.get_extra_fields()["num_steps"].mean() < 32


def test_prior_draws_are_those_of_predictive(small, small_fit, float64):
    model = sczbayes.numpyro_model(small, model="paper")
    drawn = jax.jit(lambda key: Predictive(model, num_samples=500)(key, observed=False))(jax.random.key(1))
    for theirs, ours in zip(drawn["mean_z"].T, small_fit.tree["prior/mean_z"].values[0].T, strict=True):
        assert stats.ks_2samp(theirs, ours).pvalue > 0.002
    assert drawn["correlation"].shape == (500, len(model.data))


def test_a_program_written_for_release_0_1(small, tmp_path, monkeypatch):
    program = Path(__file__).with_name("program_0_1.py")
    monkeypatch.setattr("sys.argv", [str(program), str(write_survey(small, tmp_path)), str(tmp_path / "out")])
    found = runpy.run_path(str(program))
    assert found["summary"]["converged"] and found["summary"]["good_fit"]
    assert np.all(np.abs(found["summary"]["e_z"]) < 3 * np.array(found["summary"]["e_z_error"]))
    assert found["replicas"].shape == (20, len(found["model"].data))
