"""Correlations as users bring them, each with its right outcome. The cases lie in ../shared/inputs."""

import numpy as np
import pytest
from input_cases import noted
from numpy.testing import assert_allclose

from sczbayes import fit, load
from sczbayes.cli import main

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
