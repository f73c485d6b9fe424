"""The point estimators take what they can of the published shapes, and refuse the rest."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import SPEC_BIAS, planted
from published import COSMOLOGY, colours

from sczbayes import InputError, Survey, fit, galaxy_bias, load

SURVEY = planted()
REAL = Path(__file__).parents[2] / "benchmarks" / "real"


def told_as(**keywords):
    names = ("z_edges", "photo_edges", "sc", "sc_error")
    return Survey(**{name: getattr(SURVEY, name) for name in names} | keywords)


def table(name, rows, points=slice(None), **keys):
    data = {"data": SURVEY.cz[rows, :, points], "error": SURVEY.cz_error[rows, :, points]}
    return {"name": name, "shells": np.array(rows) + 1, "theta": SURVEY.theta[points], **data} | keys


STATED_BIAS = {"bias": SPEC_BIAS, "bias_error": 0.01}
SHARED = {"theta": SURVEY.theta, "matter": SURVEY.matter}
SPLIT = told_as(**SHARED, references=[table("a", [0, 1], **STATED_BIAS), table("b", [2, 3], **STATED_BIAS)])
OWN_SCALES = told_as(
    theta=SURVEY.theta, references=[table("a", [0, 1], slice(3, 8)), table("b", [2, 3], slice(1))]
)
OVERLAPPING = told_as(**SHARED, references=[table("a", [0, 1, 2]), table("b", [2, 3])])
NO_EDGES = SURVEY.replace(photo_bins=4)
ONE_BIN = Survey(z_edges=SURVEY.z_edges, photo_bins=1, cz=SURVEY.cz[:, :1], cz_error=SURVEY.cz_error[:, :1])


@pytest.mark.parametrize(
    "survey, method",
    [(SPLIT, "mu"), (SPLIT, "mu-r"), (OWN_SCALES, "mu"), (NO_EDGES, "mu"), (NO_EDGES, "mu-r")],
)
def test_one_survey_told_in_other_ways_gives_its_truth(survey, method):
    summary = fit(survey, method=method, draws=10, iterations=400).summary
    assert_allclose(summary["mean_z"], SURVEY.z_mid @ SURVEY.reference_P, atol=0.003)
    assert summary["good_fit"]


@pytest.mark.parametrize(
    "survey, method, message",
    [
        (OVERLAPPING, "mu", "each row of CZ to be one shell.*'bayes' or 'ratio'"),
        (OVERLAPPING, "mu-r", "each row of CZ to be one shell"),
        (OVERLAPPING, "ratio", "cannot join a with the other references"),
        (SPLIT.replace(spec_normalised=[True, True, False, False]), "ratio", "cannot join a normalised"),
        (OWN_SCALES, "mu-r", "same angles or multipoles"),
        (SURVEY.replace(spec_normalised=True), "mu-r", "normalised"),
        (ONE_BIN, "mu", "one photo-z bin leaves no degrees of freedom"),
    ],
)
def test_the_rest_is_refused_with_a_method_that_can(survey, method, message):
    with pytest.raises(InputError, match=message):
        fit(survey, method=method)


def test_old_nmf_ignores_the_shape_of_cz():
    found, expected = (fit(s, method="old-nmf", draws=4).posterior["P"] for s in (OVERLAPPING, SURVEY))
    assert_allclose(found, expected)


@pytest.mark.parametrize("method", ["mu", "ratio"])
def test_what_a_method_does_not_use_is_named(method):
    survey = planted(n_photo=3, P_samples=colours(), photo_slopes=1.5, slope_error=0.1)
    words = "no use of the n(z) from colours, the magnification slopes"
    assert any(words in warning for warning in fit(survey, method=method, draws=4).summary["warnings"])


def test_a_cosmology_serves_as_a_keyword_and_follows_a_change():
    result = fit(SURVEY.replace(matter=None, cosmology=COSMOLOGY), method="mu-r", draws=2)
    lower = result.survey.replace(cosmology=COSMOLOGY | {"sigma8": 0.4})
    bias = [
        galaxy_bias(r, refit=False)["bias"].sel(estimate="R")
        for r in (result, fit(lower, method="mu-r", draws=2))
    ]
    assert_allclose(bias[1] / bias[0], 2, rtol=0.2)


@pytest.mark.parametrize(
    "name, rows", [("des_y6_maglim_wz", {"boss": 35}), ("des_y6_source_wz", {"boss": 26, "qso": 14})]
)
def test_the_des_files_hold_the_published_numbers(name, rows, shared):
    survey, published = load(REAL / f"{name}.toml"), np.load(shared / "real" / name / "published.npz")
    assert dict(zip(survey.reference_names, np.bincount(survey.spec_sample), strict=True)) == rows
    for n, tracer in enumerate(rows):
        own = survey.spec_sample == n
        assert_allclose(survey.cz[own, :, 0], published[f"{tracer}_w"].T)
        variance = np.einsum("urr->ru", published[f"{tracer}_cov_per_bin"])
        assert_allclose(survey.cz_error[own, :, 0] ** 2, variance, rtol=1e-6)
    assert_allclose(survey.photo_slopes, published["photo_alpha"][:, 0] + 1)
    assert survey.reference_P is None and survey.reference_mean_z is None


def test_the_ratio_estimator_finds_the_means_that_hsc_published(shared):
    summary = fit(load(REAL / "hsc_y3_desi_cz.toml"), method="ratio").summary
    low, mean, high = np.load(shared / "real/hsc_y3_desi_cz/published.npz")["small_bs_bp_mean_z"].T
    assert (np.abs(summary["mean_z"] - mean) < 2 * np.hypot(summary["mean_z_error"], (high - low) / 2)).all()
