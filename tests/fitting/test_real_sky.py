"""The default model on a mock with the real sky's effects. Variants use the Laplace preview."""

import numpy as np
import pytest
from surveys import failed, pulls, shifts

import sczbayes


def preview(survey, *recipes):
    return sczbayes.fit(survey, model=["preview", *recipes])


def warns(result, words):
    return any(words in warning for warning in result.summary["warnings"])


@pytest.fixture(scope="module")
def fitted(demo_fit):
    return demo_fit


@pytest.fixture(scope="module")
def base(demo):
    return preview(demo)


def test_the_demo_recovers_its_truth_and_is_trusted(fitted):
    summary = fitted.summary
    assert summary["trusted"] and summary["covariance"] == "full" and summary["warnings"] == []
    assert np.abs(pulls(fitted)).max() < 3 and max(summary["mean_z_error"]) < 0.015
    assert any("magnifies the reference, with the given slopes" in line for line in summary["assumptions"])
    parts = np.array(list(summary["error_budget"].values()))
    np.testing.assert_allclose(np.linalg.norm(parts, axis=0), summary["mean_z_error"], rtol=0.01)


def test_the_preview_is_close_but_never_trusted(fitted, base):
    assert np.abs(shifts(base, fitted)).max() < 0.75 and not base.summary["trusted"]
    np.testing.assert_allclose(base.summary["mean_z_error"], fitted.summary["mean_z_error"], rtol=0.25)


@pytest.mark.parametrize("omega_m", [0.85 * 0.31, 1.15 * 0.31])
def test_the_cosmology_hardly_matters(demo, base, omega_m):
    assert 0 < np.abs(shifts(preview(demo, {"magnification": {"omega_m": omega_m}}), base)).max() < 0.3


def test_empty_shells_change_little(demo, fitted):
    wider = sczbayes.fit(demo, model={"outer_shells": {"above": 20}})
    assert np.abs(shifts(wider, fitted)).max() < 0.5
    assert np.divide(wider.summary["mean_z_error"], fitted.summary["mean_z_error"]).max() < 1.5


def test_a_range_that_cuts_the_sample_is_named(demo, base):
    cut = demo.replace(z_edges=demo.z_edges[:16], reference_P=None)
    assert cut.z_edges[-1] == 1.05
    assert warns(preview(cut), "z_edges") and not warns(base, "z_edges")


def test_reversed_cz_rows_fail(demo):
    result = preview(demo.replace(cz=demo.cz[::-1], cz_covariance=demo.cz_covariance[::-1], cz_error=None))
    assert "shell_order" in failed(result)


def test_a_mean_that_rests_on_the_prior_is_named(small):
    noisy = small.replace(cz_covariance=1e4 * small.cz_covariance, cz_error=None).select("cz")
    assert warns(preview(noisy), "rests mainly on the prior")


def test_the_bins_bias_makes_up_for_the_gain_in_the_samplers_coordinates(demo):
    """Otherwise the two trade off along a ridge that bends with the learned scale, and chains crawl."""
    problem = sczbayes.numpyro_model(demo)._problem
    target, x = problem.target, problem.modes[[0, 0]]
    x[1, target.layout.split(np.arange(x.shape[1]))["gains"]] += 1
    state = target.points(x, details=True).details.state
    gain = np.diff(np.log(state.gains.sc), axis=0).mean()
    autos = np.diff(np.log(np.einsum("niib->nib", state.sc)), axis=0).mean()
    assert gain > 0.1 and abs(autos) < 0.2 * gain


def test_a_planted_imaging_pattern_is_detected_and_moves_no_mean(demo, base):
    """It changes each bin's density by 5 to 10% rms on degree scales."""
    loadings = np.linspace(0.05, 0.1, demo.n_photo)
    planted = preview(demo.replace(sc=demo.sc + np.outer(loadings, loadings)[..., None] * demo.theta**-0.3))
    assert planted.summary["imaging"]["detected"] and warns(planted, "Imaging systematics are detected")
    assert not base.summary["imaging"]["detected"] and planted.summary["p_value"] > 0.01
    assert np.abs(shifts(planted, base)).max() < 1
    found = planted.tree["model_fit/sc_imaging"].values[-1, -1]
    assert np.median(found / (loadings[-1] ** 2 * demo.theta**-0.3)) == pytest.approx(1, abs=0.3)
    assert np.all(np.array(planted.summary["error_budget"]["imaging"]) < planted.summary["mean_z_error"])


def test_a_cut_in_megaparsecs_gives_the_same_means_and_no_warning_of_missing_data(demo, base):
    cut = preview(demo.select(scales="10- Mpc"))
    assert cut.survey.cz_cut.any() and not failed(cut) and not warns(cut, "asked")
    assert np.abs(shifts(base, cut)).max() < 1.5
    assert cut.summary["dof"] < base.summary["dof"] - cut.survey.cz_cut.sum() / 2


def split_reference(survey):
    tables = [
        {
            "name": name,
            "data": survey.cz[rows],
            "covariance": survey.cz_covariance[rows],
            "shells": np.array(survey.shells)[rows].tolist(),
            "spec_auto": survey.spec_auto[rows, rows],
            "spec_auto_error": survey.spec_auto_error[rows, rows],
        }
        for name, rows in (("near", slice(0, 7)), ("far", slice(7, 14)))
    ]
    kept = (
        "z_edges",
        "photo_edges",
        "theta",
        "sc",
        "sc_covariance",
        "tomography",
        "area_deg2",
        "spec_area_deg2",
    )
    kept += ("photo_counts", "spec_counts", "photo_slopes", "spec_slopes")
    keys = {name: getattr(survey, name) for name in kept}
    return sczbayes.Survey(**keys, theta_unit="deg", slope_error=0.15, references=tables)


def without_photo_edges(survey):
    return survey.replace(photo_edges=None, photo_bins=survey.n_photo)


def other_shells(survey):
    return survey.replace(z_edges=np.linspace(0.28, 1.52, 32), spec_edges=survey.spec_edges, reference_P=None)


@pytest.mark.parametrize("retold", [split_reference, without_photo_edges, other_shells])
def test_one_survey_told_in_another_way_gives_the_same_means(demo, base, retold):
    assert np.abs(shifts(preview(retold(demo)), base)).max() < 1


def with_colours(survey, moved=0):
    """An ensemble around the truth, shifted by about 0.004 and off by as much."""
    rng, edges = np.random.default_rng(0), survey.z_edges
    offsets = 0.004 * (rng.normal(size=(40, survey.n_photo)) + rng.normal(size=survey.n_photo)) + 0.05 * moved
    below = np.pad(np.cumsum(survey.reference_P, axis=0), ((1, 0), (0, 0))).T
    samples = np.diff(
        [[np.interp(edges - dz, edges, own) for dz, own in zip(row, below, strict=True)] for row in offsets]
    )
    return survey.replace(P_samples=(samples / samples.sum(axis=2, keepdims=True)).swapaxes(1, 2))


def test_colours_narrow_the_errors(demo, base):
    result = preview(with_colours(demo))
    assert not failed(result) and np.abs(pulls(result)).max() < 3
    assert np.mean(result.summary["mean_z_error"]) < 0.8 * np.mean(base.summary["mean_z_error"])
    ensemble, prior = (result.tree[f"{group}/mean_z"].values[0] for group in ("colours_alone", "prior"))
    assert np.all(np.abs(prior.mean(axis=0) - ensemble.mean(axis=0)) < ensemble.std(axis=0))
    assert np.all(prior.std(axis=0) > 0.9 * ensemble.std(axis=0))
    np.testing.assert_allclose(
        result.tree["clustering_alone/mean_z"].mean(("chain", "draw")), base.summary["mean_z"], atol=1e-3
    )


def test_colours_moved_by_three_shells_are_named(demo):
    result = preview(with_colours(demo, moved=3))
    assert "colours" in failed(result) and warns(result, "higher by its colours")
