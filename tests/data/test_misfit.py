"""A bad fit names its cause where the data point to one, and only there."""

import numpy as np
import pytest
from input_cases import blocks_of
from planted import planted

from sczbayes.data.goodness import goodness_of_fit
from sczbayes.data.misfit import shot_noise
from sczbayes.survey.pair_order import sample_covariance

ELL = np.linspace(30, 250, 12)
EXACT = planted(theta=None, ell=ELL)
LEVEL = 2e-3
COUNTS = {"area_deg2": 100, "photo_counts": np.full(4, 100 * np.radians(1) ** 2 / LEVEL)}


def warning_of(survey):
    goodness = goodness_of_fit(survey, EXACT.sc, EXACT.cz, 0)
    assert not goodness.good_fit
    return goodness.warnings[0]


@pytest.mark.parametrize("bins, facts", [([1, 1, 1, 1], COUNTS), ([1, 1, 1, 1], {}), ([0, 1, 0, 0], COUNTS)])
def test_shot_noise_in_the_auto_spectra_is_named(bins, facts):
    survey = planted(theta=None, ell=ELL, noise=1, **facts)
    warning = warning_of(survey.replace(sc=survey.sc + LEVEL * np.diag(bins)[..., None]))
    assert "photo x photo auto-spectra seem to hold shot noise" in warning
    assert ("0.002, 0.002" in warning) == bool(facts)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("facts", [COUNTS, {}])
def test_errors_that_are_merely_too_small_get_neither_cause(seed, facts):
    survey = planted(theta=None, ell=ELL, noise=1.6, seed=seed, **facts)
    warning = warning_of(survey.replace(cz_covariance=blocks_of(survey.cz_error)))
    assert "shot noise" not in warning and "n_realisations" not in warning


@pytest.mark.parametrize("seed", range(3))
def test_a_covariance_from_few_mocks_is_named_unless_their_number_is_stated(seed):
    survey = planted(theta=None, ell=ELL, noise=1, seed=seed)
    mocks = 2e-4 * np.random.default_rng(seed + 10).normal(size=(22, *survey.cz.shape))
    survey = survey.replace(cz_covariance=sample_covariance(mocks)).select("cz")
    assert "[covariance] n_realisations" in warning_of(survey)
    assert goodness_of_fit(survey.replace(n_realisations=22), None, EXACT.cz, 0).good_fit


@pytest.mark.parametrize("left", [0, LEVEL])
def test_shot_noise_in_the_references_autos_is_named_without_a_fit(left):
    auto = np.einsum("kkd->kd", EXACT.spec_auto) + left
    facts = COUNTS | {"spec_counts": COUNTS["photo_counts"], "spec_auto_error": np.full(auto.shape, 2e-4)}
    warnings = shot_noise(planted(theta=None, ell=ELL, noise=1, spec_auto=auto, **facts))
    assert ["spec x spec" in line for line in warnings] == [True] * bool(left)
