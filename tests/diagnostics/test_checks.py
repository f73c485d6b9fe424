"""Each check stays quiet on clean data, and fires on a survey built to trip it."""

import numpy as np
import pytest
from surveys import failed, fit_paper

from sczbayes.diagnostics import checks


def spec_pairs(survey, neighbours=0.0, everywhere=0.0):
    auto = np.einsum("kkd->kd", survey.spec_auto).mean(axis=0)
    apart = np.abs(np.subtract.outer(range(10), range(10)))[:, :, None]
    noise = np.random.default_rng(0).normal(size=(10, 10, 1)) * 0.03 * auto
    values = auto * (neighbours * (apart == 1) + everywhere) + noise + noise.swapaxes(0, 1)
    return survey.replace(spec_auto=np.where(apart == 0, survey.spec_auto, values))


def test_clean_surveys_pass(paper_fit, small_fit):
    assert not failed(paper_fit) and not failed(small_fit)
    assert paper_fit.summary["checks"]["shell_independence"]["passed"] is None


def test_a_wrong_pair_is_named_and_inflation_widens_without_hiding_it(small, small_fit):
    cz = small.cz.copy()
    cz[3, 0] -= 0.04
    plain, inflated = (fit_paper(small.replace(cz=cz), model=model) for model in ("paper", "inflate"))
    for result in (plain, inflated):
        assert "posterior_predictive" in failed(result) and not result.summary["good_fit"]
        assert result.summary["worst_pairs"][0] == "spec 4 x photo 1"
    check = plain.summary["checks"]["posterior_predictive"]
    assert inflated.summary["error_inflation"] == pytest.approx(
        (check["chi2"] / check["dof"]) ** 0.5, rel=0.1
    )
    assert np.all(np.divide(inflated.summary["mean_z_error"], plain.summary["mean_z_error"]) > 1.2)


def test_errors_from_shot_noise_alone_fail(paper):
    pairs = np.pi * 2 * 0.2 * paper.theta / paper.area_deg2
    survey = paper.replace(
        sc_error=(np.outer(paper.photo_counts, paper.photo_counts)[..., None] * pairs) ** -0.5,
        cz_error=(np.outer(paper.spec_counts, paper.photo_counts)[..., None] * pairs) ** -0.5,
        sc_covariance=None,
        cz_covariance=None,
        n_realisations=None,
    )
    summary = fit_paper(survey, model="preview").summary
    assert not summary["good_fit"] and summary["worst_pairs"]
    assert any("shot noise alone" in warning for warning in summary["warnings"])


def test_tension_when_cz_sees_broader_bins(paper):
    blurred = 0.85 * paper.cz + 0.075 * (np.roll(paper.cz, 1, axis=0) + np.roll(paper.cz, -1, axis=0))
    result = fit_paper(paper.replace(cz=blurred), draws=100)
    assert "sc_cz_tension" in failed(result)


def test_swapped_shells(small):
    result = fit_paper(small.replace(cz=small.cz[[0, 2, 1, 3]]), draws=100)
    assert result.summary["checks"]["shell_order"]["shells"] == [2, 3]
    assert any("swapped" in warning for warning in result.summary["warnings"])


def test_chains_in_different_modes(small_fit):
    P = small_fit.posterior["P"].values.copy()
    P[1] = P[1][:, [0, 2, 1, 3]]
    assert checks.single_mode(P)["passed"] is False


@pytest.mark.parametrize(
    ("extra", "cure"), [({}, None), ({"neighbours": 0.2}, "neighbours"), ({"everywhere": 0.1}, "systematic")]
)
@pytest.mark.parametrize("area", [4180, None])
def test_correlated_spectroscopic_shells(paper, paper_model, extra, cure, area):
    survey = spec_pairs(paper, **extra).replace(area_deg2=area)
    check = checks.shell_independence(paper_model._problem.data, survey, effects=[])
    assert check["passed"] == (cure is None)
    assert cure is None or f"+{cure}" in check["message"]


def test_sensitivity_passes_with_data_and_fails_without(small):
    assert fit_paper(small, sensitivity=True, draws=150).summary["checks"]["prior_sensitivity"]["passed"]
    wrong = {"scatter": {"form": "given", "P": np.full((4, 4), 0.25), "strength": 3000}}
    assert "prior_sensitivity" in failed(fit_paper(small, model=wrong, sensitivity=True, draws=100))
