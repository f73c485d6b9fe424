import json
import signal
import subprocess
import sys
import time
import warnings

import jax
import numpy as np
import pytest
from calibration import ranks
from scipy import stats
from surveys import fit_paper, pulls, shifts

import sczbayes
from sczbayes.cli import main
from sczbayes.io.survey_file import write_survey
from sczbayes.sampling.convergence import Convergence, Mixing
from sczbayes.theory.paper_equations import predict_cz


def test_the_papers_model_recovers_its_truth(paper_fit):
    summary, P = paper_fit.summary, paper_fit.posterior["P"]
    assert summary["converged"] and summary["good_fit"] and summary["covariance"] == "full"
    assert summary["trusted"] and all("z_edges" in warning for warning in summary["warnings"])
    assert P.dims == ("chain", "draw", "z", "photo_bin") and P.dtype == np.float64
    assert P.min() > 0 and np.allclose(P.sum("z"), 1)
    assert sczbayes.metrics.score(paper_fit)["l1"] < 0.2
    assert np.abs(pulls(paper_fit)).max() < 3
    assert min(summary["data_share"]) > 0.9


def test_draws_depend_on_the_seed_but_not_on_cores_or_the_reference(small, small_fit):
    again = fit_paper(small.replace(reference_P=np.eye(4)), cores=1)
    np.testing.assert_array_equal(again.posterior["P"], small_fit.posterior["P"])
    other = fit_paper(small, seed=1, draws=50)
    assert not np.any(other.posterior["P"].values == small_fit.posterior["P"].values[:, :50])
    assert not jax.config.jax_enable_x64


def test_the_answer_does_not_depend_on_the_units(small, small_fit):
    scaled = {name: 1e-8 * getattr(small, name) for name in ("sc", "cz", "sc_error", "cz_error")}
    scaled |= {name: 1e-16 * getattr(small, name) for name in ("sc_covariance", "cz_covariance")}
    summary = fit_paper(small.replace(**scaled)).summary
    error = np.array(small_fit.summary["mean_z_error"])
    assert np.all(np.abs(np.subtract(summary["mean_z"], small_fit.summary["mean_z"])) < 0.25 * error)
    np.testing.assert_allclose(summary["mean_z_error"], error, rtol=0.15)


def test_too_few_draws_or_one_chain_never_count_as_converged(small):
    short = fit_paper(small, model={"sampler": {"max_draws": 20}}).summary
    assert not short["converged"] and "NOT CONVERGED" in short["warnings"][0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        single = fit_paper(small, chains=1).summary
    assert not single["converged"] and single["max_r_hat"] is None and single["min_ess_mean_z"] >= 400
    assert not Convergence({"P": Mixing(np.nan, 1e3)}, {"P": Mixing(1.01, 400)}).reached


def test_ranks_of_simulated_truths_are_uniform(small):
    found = ranks(small, "paper", 16, n_draws=50)
    assert min(stats.kstest(column, "uniform").pvalue for column in found.T) > 0.002
    assert np.std(stats.norm.ppf(found)) == pytest.approx(1, abs=0.2)
    assert np.std(stats.norm.ppf(ranks(small, "paper", 4, n_draws=50, error_factor=0.3))) > 1.3


def test_weights_scale_the_covariance(small):
    plain, weighted = (
        sczbayes.numpyro_model(small, model="paper", alpha=alpha).covariance for alpha in (1, 4)
    )
    n_sc = len(plain) * 10 // 26
    np.testing.assert_allclose(
        np.diag(weighted) / np.diag(plain), np.where(np.arange(len(plain)) < n_sc, 0.25, 1)
    )


def test_diagonal_errors_warn(paper):
    summary = fit_paper(paper, "preview", covariance="diagonal").summary
    assert summary["covariance"] == "diagonal"
    assert any("understate" in warning for warning in summary["warnings"])


def test_log_likelihood_is_conditional_on_the_other_points(paper_fit, paper_model):
    draw = paper_fit.posterior.isel(chain=0, draw=0)
    P, i, j = draw["P"].values, *np.triu_indices(10)
    sc = np.einsum("ki,kj,kb->ijb", P, P, draw["C_photo"].values)[i, j]
    residual = (
        paper_model.data - np.r_[sc.ravel(), predict_cz(P, draw["C_cross"].values, np.arange(10)).ravel()]
    )
    covariance, others = paper_model.covariance, np.arange(len(residual)) != 7
    slope = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, 7])
    sigma = np.sqrt(covariance[7, 7] - slope @ covariance[others, 7])
    expected = stats.norm.logpdf(residual[7], slope @ residual[others], sigma)
    assert float(paper_fit.tree["log_likelihood/correlation"][0, 0, 7]) == pytest.approx(expected, abs=0.02)


def test_cz_alone_with_unequal_thin_shells_multipoles_and_masks(caplog):
    rng = np.random.default_rng(5)
    edges = 0.3 * 1.11 ** np.arange(13)
    z, ell = (edges[1:] + edges[:-1]) / 2, np.geomspace(100, 1000, 5)
    P = np.diff(edges)[:, None] * np.exp(-0.5 * ((z[:, None] - [0.47, 0.66, 0.86]) / 0.09) ** 2)
    P /= P.sum(axis=0)
    cz = predict_cz(P, 1e-6 * np.outer(1 / np.diff(edges), 100 / ell), np.arange(12))
    error = np.broadcast_to(2e-7 * 100 / ell, cz.shape)
    cz = cz + error * rng.normal(size=cz.shape)
    cz[3, 1], cz[5, 0, 2] = np.nan, np.nan
    survey = sczbayes.Survey(
        z_edges=edges, photo_edges=[0.35, 0.55, 0.75, 1.0], ell=ell, cz=cz, cz_error=error, reference_P=P
    )
    result = fit_paper(survey)
    assert result.summary["converged"] and result.summary["good_fit"]
    assert "Masked 6 of 180" in result.summary["warnings"][0] and "single kernel" not in caplog.text
    assert np.abs(pulls(result)).max() < 3 and max(result.summary["mean_z_error"]) < 0.02


def test_the_preview_is_close_and_says_what_it_is(small, small_fit):
    preview = fit_paper(small, model="preview")
    assert not preview.summary["converged"] and "Laplace approximation" in preview.summary["warnings"][0]
    assert np.abs(shifts(preview, small_fit)).max() < 1


def test_a_killed_fit_resumes_to_the_same_draws(small, tmp_path):
    folder = tmp_path / "fit"
    words = [
        "fit",
        str(write_survey(small, tmp_path)),
        "-o",
        str(folder),
        "--draws",
        "1500",
        "--model",
        "paper",
    ]
    process = subprocess.Popen([sys.executable, "-m", "sczbayes", *words], stderr=subprocess.DEVNULL)
    while len(list(folder.glob("checkpoint/draws-*"))) < 24 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert not (folder / "posterior.nc").exists()
    next(folder.glob("checkpoint/draws-*")).write_bytes(b"cut short")

    assert main(words) == 0
    resumed = sczbayes.Result.load(folder)
    assert resumed.settings["resumed_draws"] > 500 and not (folder / "checkpoint").exists()
    np.testing.assert_array_equal(resumed.posterior["P"], fit_paper(small, draws=1500).posterior["P"])


def test_a_checkpoint_of_other_data_is_not_used(small, tmp_path):
    def resumed(survey):
        return fit_paper(survey, draws=20, checkpoint=tmp_path).settings["resumed_draws"]

    assert resumed(small) == 0
    assert resumed(small) > 80
    assert resumed(small.replace(cz=1.01 * small.cz)) == 0


def test_numpyros_nuts_can_take_the_place_of_ours(small, small_fit):
    result = fit_paper(small, {"sampler": {"method": "numpyro"}})
    assert result.summary["converged"] and np.abs(shifts(result, small_fit)).max() < 0.25
    np.testing.assert_allclose(result.summary["mean_z_error"], small_fit.summary["mean_z_error"], rtol=0.2)


def test_the_misfit_of_real_data_is_named(shared, tmp_path):
    path = shared / "real" / "xu2023_decals" / "survey.toml"
    assert main(["fit", str(path), "-o", str(tmp_path), "--model", "paper+preview"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["good_fit"] and not summary["trusted"]
    assert any(summary["worst_pairs"][0] in warning for warning in summary["warnings"])
