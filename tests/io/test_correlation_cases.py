"""Correlations as users bring them, each with its right outcome. The cases lie in ../shared/inputs."""

import numpy as np
import pytest
from input_cases import load_from, noted
from numpy.testing import assert_allclose

from sczbayes import InputError, fit, load
from sczbayes.cli import main
from sczbayes.estimators.ratio_terms import slice_matter

TRUTH = [0.419, 0.650, 0.881]


@pytest.fixture
def cases(shared):
    return shared.parent / "inputs"


def by_mu(survey):
    summary = fit(survey, method="mu", seed=1).summary
    return summary, " ".join(summary["warnings"])


def test_bands_per_probe(cases):
    survey = load(cases / "bands-per-probe")
    summary, warnings = by_mu(survey)
    assert np.isfinite(survey.cz).sum() == 36 and "Masked" not in warnings
    assert summary["good_fit"] and summary["dof"] == 36
    assert_allclose(summary["mean_z"], TRUTH, atol=0.02)


def test_one_bin_estimate(cases, tmp_path, capsys):
    path = cases / "one-bin-estimate" / "survey.toml"
    assert main(["fit", str(path), "-o", str(tmp_path), "--method", "mu"]) == 2
    assert "one photo-z bin leaves no degrees of freedom" in capsys.readouterr().err
    summary = fit(load(path), method="ratio").summary
    assert not summary["good_fit"]
    assert_allclose([*summary["mean_z"], *summary["mean_z_error"]], [0.428, 0.004], atol=1e-3)


def test_sacc_windows(cases):
    survey = load(cases / "sacc-windows")
    assert survey.sc[2, 2, 0] == pytest.approx(1.5314e-5, rel=1e-4) and noted(survey, "photo_3 x photo_3")
    summary, _ = by_mu(survey)
    assert summary["good_fit"]
    assert_allclose(summary["mean_z"], TRUTH, atol=0.01)


def test_sample_covariance_unstated(cases):
    summary, warnings = by_mu(load(cases / "sample-covariance-unstated"))
    assert not summary["good_fit"] and "n_realisations" in warnings and "shot noise" not in warnings
    summary, warnings = by_mu(load(cases / "sample-covariance-unstated" / "stated.toml"))
    assert summary["good_fit"] and "n_realisations" not in warnings


def test_shot_noise_left(cases):
    survey = load(cases / "shot-noise-left")
    summary, warnings = by_mu(survey)
    assert not summary["good_fit"] and "n_realisations" not in warnings
    assert "shot noise" in warnings and "3.81e-06, 3.05e-06, 5.08e-06 sr" in warnings
    summary, warnings = by_mu(survey.replace(sc=survey.sc - np.diag([3.81e-6, 3.05e-6, 5.08e-6])[..., None]))
    assert summary["good_fit"] and "shot noise" not in warnings
    assert_allclose(summary["mean_z"], TRUTH, atol=0.01)


def means_of_colours(survey):
    return survey.z_mid @ survey.P_samples


def test_sacc_theta_unit(cases):
    assert_allclose(load(cases / "sacc-theta-unit").theta, [0.075, 0.15, 0.3, 0.6])


def test_twopoint_fits(cases, tmp_path):
    folder = cases / "twopoint-fits"
    assert_allclose(
        means_of_colours(load(folder / "prior.toml")).mean(axis=0), [0.5479, 0.6893, 0.8258], atol=1e-3
    )
    with pytest.raises(InputError, match=r"is a CosmoSIS two-point file.*\[twopoint\]"):
        load(folder)
    survey = load_from(tmp_path, twopoint={"file": str(folder / "2pt.fits"), "sc": "wtheta"})
    assert_allclose(survey.theta, [0.075, 0.15, 0.3, 0.6])
    assert_allclose(survey.sc[0, 1], [0.04315, 0.02709, 0.01630, 0.00841], atol=1e-5)
    assert_allclose(survey.sc_error[0, 1], [0.00184, 0.00167, 0.00151, 0.00129], atol=1e-5)


def test_bootstrap_ensemble(cases, tmp_path):
    folder = cases / "bootstrap-ensemble"
    survey = load(folder)
    assert_allclose(means_of_colours(survey).std(axis=0), [0.0129, 0.0144, 0.0130], atol=2e-3)
    assert noted(survey, "were added") and not noted(survey, "implausibly narrow")
    prior = {"P_samples": [str(folder / f"bin{j}.hdf5") for j in (1, 2, 3)]}
    assert noted(load_from(tmp_path, sc={"data": survey.sc}, prior=prior), "implausibly narrow")


def test_yaw_estimate(cases):
    """Both files hold one n(z) b(z), whose photometric bias evolves as (1 + z)^0.6."""
    survey = load(cases / "yaw-estimate").replace(bias_slope=0.6, bias_slope_error=0)
    assert fit(survey, method="ratio").summary["mean_z"] == pytest.approx([0.702], abs=0.012)
    uncorrected = load(cases / "yaw-estimate" / "uncorrected.toml")
    assert survey.spec_normalised.all() and not uncorrected.spec_normalised.any()
    reference_bias = (uncorrected.cz / survey.cz)[:, 0] / slice_matter(survey) / np.diff(survey.spec_edges)
    assert np.abs(np.diff(np.log(reference_bias[:, 0]))).max() < 0.1  # no jump where the slices triple
