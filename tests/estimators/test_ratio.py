"""The ratio estimator, against closed forms and surveys with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from planted import planted
from scipy import stats
from surveys import small_survey

from sczbayes import InputError, Survey, fit, load
from sczbayes.estimators.ratio import ratio_points

EDGES = np.linspace(0.2, 1.4, 25)
Z, WIDTH = (EDGES[1:] + EDGES[:-1]) / 2, 0.05
MEANS = np.array([0.6, 0.8, 1.0])
NZ = stats.norm.pdf(Z[:, None], MEANS, 0.08)
MATTER = np.outer(1 / (1 + Z), [0.04, 0.02, 0.01])
SPEC_BIAS = 1 + Z + 0.5 * (Z > 0.8)
WHOLE = [[0.2, 1.4]] * 3


def exact(nz=NZ, slope=0.0, error=1e-5, **changes):
    """Noiseless data of galaxies whose bias goes as (1 + z)^slope."""
    R = nz * WIDTH * (1 + Z[:, None]) ** slope
    cz = np.einsum("kj,k,kd->kjd", R, SPEC_BIAS, MATTER)
    sc = np.einsum("ki,kj,kd->ijd", R, R, MATTER)
    keywords = {"z_edges": EDGES, "photo_edges": [0.5, 0.7, 0.9, 1.1], "matter": MATTER}
    keywords |= {"cz": cz, "cz_error": 0 * cz + error, "sc": sc, "sc_error": 0 * sc + error}
    return Survey(**keywords | {"spec_auto": SPEC_BIAS[:, None] ** 2 * MATTER} | changes)


def summary_of(survey, **options):
    return fit(survey, method="ratio", **options).summary


def warned(summary, words):
    return any(words in warning for warning in summary["warnings"])


@pytest.mark.parametrize("bias", [{}, {"spec_auto": None, "spec_bias": SPEC_BIAS, "spec_bias_error": 0}])
def test_exact_data_give_the_density(bias):
    points = ratio_points(exact(z_range=WHOLE, **bias), bias_correction="spec")
    assert_allclose(points.nz, NZ, atol=1e-5)
    assert_allclose(points.z, Z)


def test_without_corrections_the_density_keeps_the_references_bias():
    expected = NZ * SPEC_BIAS[:, None]
    points = ratio_points(exact(z_range=WHOLE), bias_correction="none")
    assert_allclose(points.nz, expected / expected.sum(axis=0) / WIDTH, atol=1e-5)


@pytest.mark.parametrize("stated", [False, True])
def test_the_photometric_bias_is_corrected_for(stated):
    survey = exact(slope=2.0, z_range=WHOLE)
    survey = survey.replace(sc=None, bias_slope=2, bias_slope_error=0) if stated else survey
    assert_allclose(summary_of(survey)["mean_z"], MEANS, atol=3e-4)
    uncorrected = MEANS + 2 * 0.08**2 / (1 + MEANS)
    assert_allclose(summary_of(survey, bias_correction="spec")["mean_z"], uncorrected, atol=3e-4)


def test_errors_are_those_of_linear_propagation():
    survey = exact(error=2e-4, z_range=WHOLE)
    sigma = 2e-4 / np.linalg.norm(MATTER, axis=1) / SPEC_BIAS  # of each shell's fraction
    summary = summary_of(survey, bias_correction="spec", draws=4000)
    assert_allclose(summary["mean_z_error"], np.linalg.norm((Z - MEANS[:, None]) * sigma, axis=1), rtol=0.07)
    assert_allclose(ratio_points(survey, bias_correction="spec").error[:, 0], sigma / WIDTH, rtol=0.2)


@settings(derandomize=True, deadline=None, max_examples=10)
@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_negative_points_stay_in_the_figure_and_the_mean_but_not_in_the_density(seed, unit):
    survey = exact(error=3e-4, z_range=WHOLE).select("cz")
    noisy = survey.cz + 3e-4 * np.random.default_rng(seed).normal(size=survey.cz.shape)
    survey = survey.replace(cz=noisy * unit, cz_error=survey.cz_error * unit)
    points, result = ratio_points(survey), fit(survey, method="ratio")
    assert points.nz.min() < 0 <= result.posterior["nz"].min()
    assert_allclose(result.posterior["P"].sum("z"), 1)
    assert_allclose(result.summary["mean_z"], Z @ points.nz * WIDTH, atol=5e-4)


def with_sparse_slices(nz=NZ):
    """The slices above z = 1.15 hold few spectra, so that their auto-correlations are mostly noise."""
    survey, sparse = exact(nz, error=5e-5), Z > 1.15
    auto = np.einsum("ssd->sd", survey.spec_auto)
    return survey.replace(
        spec_auto=auto * np.where(sparse, 0.02, 1)[:, None],
        spec_auto_error=auto * np.where(sparse, 2, 0.02)[:, None],
        cz_error=survey.cz_error * np.where(sparse, 20, 1)[:, None, None],
        sc_error=survey.sc_error,
    )


def test_slices_with_no_measured_bias_take_their_neighbours():
    summary = summary_of(with_sparse_slices())
    assert_allclose(summary["mean_z"], MEANS, atol=0.004)
    assert max(summary["mean_z_error"]) < 0.01 and warned(summary, "not measured in 5 of its 24 slices")


def test_an_island_outside_the_window_is_left_out_and_named():
    nz = NZ.copy()
    nz[:, 0] = 0.96 * NZ[:, 0] + 0.04 * stats.norm.pdf(Z, 1.05, 0.04)
    summary = summary_of(with_sparse_slices(nz))
    assert summary["mean_z"][0] == pytest.approx(0.6, abs=0.002)
    assert warned(summary, "bin 1 has signal outside its window") and not summary["trusted"]
    whole = summary_of(exact(nz), window=20, bias_correction="spec")
    assert whole["mean_z"][0] == pytest.approx(0.96 * 0.6 + 0.04 * 1.05, abs=2e-4)
    assert not warned(whole, "outside its window")


def test_overlapping_references_with_their_own_slices_agree_with_one():
    def reference(name, edges, bias):
        density = np.diff(stats.norm.cdf(edges[:, None], MEANS, 0.08), axis=0) / np.diff(edges)[:, None]
        table = {"name": name, "z_edges": edges, "data": bias * density, "error": 0 * density + 0.01}
        return table | {"bias": bias, "bias_error": 0}

    tables = [reference("near", np.linspace(0.2, 0.9, 29), 1.0), reference("far", EDGES[10:], 3.0)]
    survey = Survey(z_edges=EDGES, photo_bins=3, references=tables, z_range=WHOLE)
    assert_allclose(summary_of(survey)["mean_z"], MEANS, atol=5e-4)
    assert ratio_points(survey).sample.tolist() == [0] * 28 + [1] * 14


@pytest.mark.parametrize(
    "changes, options, message",
    [
        ({"cz": None}, {}, "needs CZ data"),
        ({"cz_error": None, "sc_error": None}, {}, "needs errors"),
        ({"cz": exact().cz * [[1], [0], [1]]}, {}, "bin 2 has no clear signal"),
        ({}, {"bias_correction": "all"}, "bias_correction"),
        ({}, {"window": -1}, "window"),
        ({}, {"alpha": 2}, "alpha"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        summary_of(exact().replace(**changes), **options)


def test_the_planted_survey_of_the_other_estimators():
    survey = planted(z_range=[[0, 1]] * 4)
    P = fit(survey, method="ratio", bias_correction="spec").posterior["P"].mean(("chain", "draw"))
    assert_allclose(P, survey.reference_P, atol=1e-3)


@pytest.mark.parametrize("kind", ["lrg", "source"])
def test_the_mean_within_the_window_on_independent_mocks(kind, shared):
    pulls = []
    for folder in sorted((shared / "skies" / kind).glob("0[1-3]")):
        survey = load(folder)
        summary, z = summary_of(survey), survey.z_mid[:, None]
        low, high = np.clip(summary["windows"], survey.spec_edges.min(), survey.spec_edges.max()).T
        P = np.load(folder / "truth.npz")["P"] * ((low < z) & (z < high))
        pulls += [*(summary["mean_z"] - survey.z_mid @ P / P.sum(axis=0)) / summary["mean_z_error"]]
    assert np.sqrt(np.mean(np.square(pulls))) < 2


def test_a_z_range_that_only_ends_with_the_shells():
    survey = small_survey()
    whole, peaks = (fit(survey, method="ratio", draws=20, window=window).summary for window in (None, 2.5))
    assert whole["windows"] == survey.z_range.tolist() != peaks["windows"]
    assert "window = 2.5 keeps to the peaks" in str(whole["warnings"])
    assert "z_range" not in str(fit(survey, method="mu", draws=2, iterations=2).summary["warnings"])
