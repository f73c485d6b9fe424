import numpy as np
import pytest
import xarray as xr
from planted import BIAS, SPEC_BIAS, planted, with_blocks

from sczbayes import InputError, galaxy_bias
from sczbayes.estimators.amplitude import auto_bias
from sczbayes.estimators.random_runs import fit_point
from sczbayes.metrics import score
from sczbayes.results.record import build_result


def result_of(survey, P, variables=None, groups=None):
    settings = {"method": "bayes", "probes": survey.probes, "seed": 0}
    return build_result(
        survey,
        P[None],
        variables=variables or {},
        groups=groups or {},
        settings=settings,
        summary={},
        warnings=[],
    )


def test_score_of_a_known_offset_after_merging():
    survey = planted(2, 2, photo_counts=[1, 3], tomography=[[1, 2]], reference_P=np.full((2, 2), 0.5))
    shift = 0.04 + np.linspace(-0.05, 0.05, 1001)  # of the second photo-z bin, which weighs 3/4
    scores = score(result_of(survey, 0.5 + shift[:, None, None] * [[0, -1], [0, 1]]))
    assert scores["l1"] == pytest.approx(2 * 0.75 * 0.04)
    assert scores["l1_over_sigma"] == pytest.approx([2 * 0.04 / (0.6827 * 0.05)])
    assert scores["e_z"] == pytest.approx([0.75 * 0.04 * 0.4 / 1.6])
    assert scores["pull"] == pytest.approx([0.04 / shift.std()])
    assert (scores["covered_68"], scores["covered_95"]) == ([False], [True])
    assert (scores["P_coverage_68"], scores["P_coverage_95"]) == (0, 1)


def test_score_needs_a_reference():
    P = np.stack([np.eye(4), np.full((4, 4), 0.25)])
    with pytest.raises(InputError, match="reference"):
        score(result_of(planted(reference_P=None), P))
    scores = score(result_of(planted(reference_P=None, reference_mean_z=[0.6] * 4), P))
    assert np.isnan(scores["l1"]) and scores["e_z"][0] == pytest.approx(-0.15 / 1.6)


def test_four_estimates_find_the_planted_bias():
    survey = planted(shells=[1, 2, 4], error=2e-5)
    table = galaxy_bias(fit_point(survey, "mu", draws=10, iterations=1000), BIAS**2 * survey.matter)
    assert list(table["estimate"].values) == ["C_photo", "C_cross", "R", "direct"]
    expected = np.full((4, 4), BIAS)
    expected[1, 2] = np.nan
    np.testing.assert_allclose(table["bias"], expected, rtol=0.01)
    assert np.nanmax(table["bias_error"]) < 0.02


def test_banded_amplitudes_and_a_range_of_scales():
    survey = planted()
    bands = np.kron(np.eye(3), [[0.4, 0.3, 0.2, 0.1]])
    scatter = np.linspace(0.9, 1.1, 101)[None, :, None, None]
    banded = survey.matter @ bands.T * [4, 1, 1]  # the first band is non-linear
    result = result_of(
        survey,
        np.tile(survey.reference_P, (101, 1, 1)),
        {
            "C_photo": (("z", "band"), (BIAS * scatter) ** 2 * banded),
            "C_cross": (("spec_bin", "band"), BIAS * scatter * SPEC_BIAS * banded),
        },
        {"bands": xr.Dataset({"weights": (("band", "d"), bands)})},
    )
    table = galaxy_bias(result, scales=(1, 3)).sel(estimate=["C_photo", "C_cross"])
    np.testing.assert_allclose(table["bias"], BIAS)
    np.testing.assert_allclose(table["bias_error"], BIAS * 0.06827)
    assert galaxy_bias(result)["bias"].sel(estimate="C_photo").min() > 1.5 * BIAS
    with pytest.raises(InputError, match="scales"):
        galaxy_bias(result, scales=(5, 6))
    with pytest.raises(InputError, match="shell_auto"):
        galaxy_bias(result, np.ones(4))


@pytest.mark.parametrize("errors_given", [True, False])
def test_auto_correlation_bias_has_honest_errors(errors_given):
    survey, rows = with_blocks(planted()), np.zeros(2000, int)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(12), 9 * survey.cz_covariance[0, 0], 2000)
    error = np.full(noise.shape, 6e-4) if errors_given else None
    bias, sigma = auto_bias(survey, 4 * survey.matter[0] + noise, rows, np.ones(12), error)
    assert bias.mean() == pytest.approx(2, rel=1e-3)
    assert np.sqrt(np.mean(sigma**2)) == pytest.approx(bias.std(), rel=0.07)


def test_bias_needs_theory():
    with pytest.raises(InputError, match="matter"):
        galaxy_bias(fit_point(planted(matter=None), "mu", draws=2))
