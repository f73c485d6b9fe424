import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import blocks_of, made_up, noted, survey_of, symmetric
from numpy.testing import assert_allclose, assert_array_equal

from sczbayes import InputError
from sczbayes.survey.pair_order import joint_vector, sample_covariance
from sczbayes.survey.validation import checked_covariance

ARRAYS = made_up()


def test_the_joint_order_is_the_documented_one():
    sc, cz = ARRAYS["sc"], ARRAYS["cz"]
    slow = [sc[i, j] for i in range(3) for j in range(i, 3)] + [cz[k, j] for k in range(4) for j in range(3)]
    assert_array_equal(joint_vector(sc, cz), np.concatenate(slow))
    survey = survey_of("sc", "cz", "covariance")
    assert_allclose(survey.sc_covariance, blocks_of(ARRAYS["sc_error"]))
    assert_allclose(survey.cz_covariance, blocks_of(ARRAYS["cz_error"]))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(3, 40), st.integers(0, 1000))
def test_the_jackknife_of_a_mean_gives_its_standard_error(n, seed):
    values = np.random.default_rng(seed).normal(size=(n, 3))
    left_out = (values.sum(axis=0) - values) / (n - 1)
    assert_allclose(sample_covariance(left_out, "jackknife"), np.cov(values.T) / n, atol=1e-12)
    assert_allclose(sample_covariance(values, "bootstrap"), np.cov(values.T), atol=1e-12)


@pytest.mark.parametrize("n, has_blocks", [(7, False), (8, True)])
def test_realisations_give_blocks_only_when_there_are_enough(n, has_blocks):
    stack = symmetric(np.random.default_rng(1).normal(size=(n, 3, 3, 5)))
    survey = survey_of("sc", sc_realisations=stack)
    assert survey.n_realisations == n
    assert_allclose(survey.sc_error, stack.std(axis=0, ddof=1))
    assert (survey.sc_covariance is not None) == has_blocks
    if has_blocks:
        assert_allclose(survey.sc_covariance[2, 0], np.cov(stack[:, 0, 2].T))


@pytest.mark.parametrize("per_probe", [False, True])
def test_angle_major_order_is_noticed(per_probe):
    parts = np.split(np.arange(90), [30] if per_probe else [])
    order = np.concatenate([part.reshape(-1, 5).T.ravel() for part in parts])
    fields = ("sc", "cz", "sc_error", "cz_error")
    with pytest.raises(InputError, match="angle-major"):
        survey_of(*fields, covariance=ARRAYS["covariance"][np.ix_(order, order)])
    assert survey_of(*fields, "covariance").notes == ()
    assert noted(survey_of(*fields, covariance=9 * ARRAYS["covariance"]), "factor of 3.0")


def test_slight_asymmetry_is_mended_and_gross_asymmetry_refused():
    matrix = ARRAYS["covariance"].copy()
    matrix[0, 1] *= 1.0001
    survey = survey_of("sc", "cz", covariance=matrix)
    assert_array_equal(survey.covariance, survey.covariance.T)
    assert noted(survey, "asymmetric")
    with pytest.raises(InputError, match="not symmetric"):
        survey_of("sc", "cz", covariance=np.triu(matrix))


def test_an_indefinite_matrix_from_rounding_is_mended_without_false_precision():
    samples = np.random.default_rng(2).normal(size=(11, 11))
    rounded, notes = np.round(sample_covariance(samples), 7), []
    matrix = checked_covariance(rounded, "matrix", notes)
    assert "rank short by 1" in notes[0]
    assert np.linalg.eigvalsh(matrix)[0] > 0.3 * np.linalg.eigvalsh(rounded)[1]
    assert np.linalg.eigvalsh(matrix - rounded)[0] > -1e-12  # errors only ever grow
    assert_array_equal(checked_covariance(matrix, "matrix"), matrix)


def test_real_rank_loss_is_named_with_its_cure():
    blocks = sample_covariance(np.random.default_rng(3).normal(size=(4, 4, 3, 5)))
    with pytest.raises(InputError, match=r"pair \(1, 1\): singular, with rank 3 for 5.*n_realisations"):
        survey_of("cz", cz_covariance=blocks)
    survey = survey_of("cz", cz_covariance=blocks, n_realisations=4)
    assert survey.cz_covariance is None and noted(survey, "only its diagonal")
    assert_allclose(survey.cz_error**2, np.einsum("ijdd->ijd", blocks))


def test_a_singular_joint_matrix_keeps_its_sound_blocks():
    joint = sample_covariance(np.random.default_rng(4).normal(size=(20, 60)))
    survey = survey_of("cz", covariance=joint)
    assert noted(survey, "rank 19 for 60")
    assert_allclose(survey.cz_covariance[0, 1], joint[5:10, 5:10])
    with pytest.raises(InputError, match="rank 19"):
        checked_covariance(survey.covariance, "matrix")


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(InputError, match="too negative for rounding"):
        checked_covariance(np.array([[1, 1.2], [1.2, 1]]), "matrix")
