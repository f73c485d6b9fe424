import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import BINS, THETA, blocks_of, made_up, noted, survey_of
from numpy.testing import assert_allclose, assert_array_equal

from sczbayes import InputError, Survey
from sczbayes.survey.pair_order import joint_vector

ARRAYS = made_up()
WITH_ERRORS = ("sc", "cz", "sc_error", "cz_error")


def test_a_survey_is_immutable_and_leaves_the_callers_arrays_alone():
    mine = ARRAYS["cz"].copy()
    survey = pickle.loads(pickle.dumps(survey_of("cz", cz_error=np.abs(mine), cz=mine)))
    mine[:] = 0
    assert_array_equal(survey.cz, ARRAYS["cz"])
    assert survey.cz.min() < 0
    with pytest.raises(ValueError, match="read-only"):
        survey.cz[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        survey.cz = mine


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.astype(">f8"),
        lambda a: a.astype("f4"),
        np.asfortranarray,
        lambda a: np.moveaxis(a, -1, 0),
        lambda a: a.swapaxes(0, 1),
        lambda a: a.T,
        lambda a: a.tolist(),
    ],
)
def test_layouts_that_the_shape_settles_give_the_same_survey(change):
    survey = survey_of(**{name: change(ARRAYS[name]) for name in WITH_ERRORS})
    for name in WITH_ERRORS:
        assert_allclose(getattr(survey, name), ARRAYS[name], rtol=1e-6)
        assert getattr(survey, name).dtype == np.dtype(float)


def test_layouts_that_the_shape_does_not_settle_are_refused():
    with pytest.raises(InputError, match=r"cz: expected shape \(any, 3, 5\).*found \(4, 2, 5\)"):
        survey_of(cz=ARRAYS["cz"][:, :2])
    with pytest.raises(InputError, match="photo_edges"):  # forgotten, which is not the same as transposed
        Survey(z_edges=BINS["z_edges"], cz=ARRAYS["cz"])
    with pytest.raises(InputError, match="d seems to come first"):
        Survey(**BINS, sc=np.moveaxis(ARRAYS["sc"][..., :3], -1, 0))


def test_an_asymmetric_sc_needs_a_triangle():
    sc = ARRAYS["sc"].copy()
    sc[2, 0] += 1
    with pytest.raises(InputError, match=r"\(1, 3\).*triangle"):
        survey_of("sc_error", sc=sc)
    for triangle, shift in (("upper", 0), ("lower", 1), ("mean", 0.5)):
        survey = survey_of("sc_error", sc=sc, triangle=triangle)
        assert_allclose(survey.sc[[0, 2], [2, 0]], [ARRAYS["sc"][0, 2] + shift] * 2)
        assert_allclose(survey.sc_error, ARRAYS["sc_error"])


def test_an_empty_triangle_is_never_averaged_in():
    upper = ARRAYS["sc"] * np.triu(np.ones((3, 3)))[..., None]
    with pytest.raises(InputError, match='triangle = "upper"'):
        survey_of(sc=upper, sc_error=np.full(upper.shape, 100))


def test_nan_and_zero_errors_are_masked_and_counted():
    sc, blocks = ARRAYS["sc"].copy(), blocks_of(ARRAYS["cz_error"])
    sc[0, 1, 2] = np.nan
    blocks[3, 1] = np.nan
    blocks[0, 0, 4, 4] = 0
    survey = survey_of("cz", "sc_error", sc=sc, cz_covariance=blocks)
    assert np.argwhere(np.isnan(survey.sc)).tolist() == [[0, 1, 2], [1, 0, 2]]
    assert np.isnan(survey.cz[3, 1]).all() and np.isnan(survey.cz[0, 0, 4])
    assert np.isfinite(survey.cz_covariance).all()
    assert noted(survey, "1 of 30 SC points") and noted(survey, "6 of 60 CZ points")
    assert survey.replace().notes == survey.notes
    assert not noted(survey.replace(sc=ARRAYS["sc"]), "SC points")
    assert noted(survey.select(spec_bins=[1, 2]), "1 of 30 CZ points")


def test_replace_derives_errors_anew():
    survey = survey_of("sc", "cz", "covariance")
    assert_allclose(survey.replace(covariance=4 * ARRAYS["covariance"]).cz_error, 2 * ARRAYS["cz_error"])
    assert_array_equal(survey.replace(covariance=None).sc_covariance, survey.sc_covariance)
    assert_array_equal(survey.replace(sc=2 * survey.sc).covariance, survey.covariance)
    assert survey.replace(cz=None).covariance.shape == (30, 30)
    blocks = survey_of("sc", sc_covariance=blocks_of(ARRAYS["sc_error"]))
    assert blocks.replace(sc_error=3 * ARRAYS["sc_error"]).sc_covariance is None
    assert_array_equal(dataclasses.replace(blocks, name="copy").sc_covariance, blocks.sc_covariance)


def test_angles_become_degrees_once():
    survey = survey_of("sc", theta=THETA * 60, theta_unit="arcmin")
    assert_allclose(survey.replace(name="again").theta, THETA)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.sampled_from(["cz", "sc+cz"]), st.sets(st.integers(1, 4), min_size=1))
def test_select_cuts_everything_alike(probes, shells):
    rng = np.random.default_rng(0)
    stack, auto = rng.normal(size=(9, 4, 3, 5)), rng.normal(size=(4, 5))
    whole = survey_of(
        "sc", "cz", "covariance", cz_realisations=stack, spec_auto=auto, spec_counts=[1, 2, 3, 4]
    )
    cut, rows = whole.select(probes, shells), [shell - 1 for shell in sorted(shells)]
    assert cut.shells == tuple(sorted(shells)) == tuple(cut.spec_counts)
    assert_array_equal(cut.cz_realisations, stack[:, rows])
    assert_array_equal(np.einsum("ssd->sd", cut.spec_auto), auto[rows])
    everything = joint_vector(whole.sc, whole.cz).tolist()
    kept = [everything.index(value) for value in joint_vector(cut.sc, cut.cz)]
    assert_allclose(cut.covariance, ARRAYS["covariance"][np.ix_(kept, kept)])


@pytest.mark.parametrize(
    "choice, message",
    [
        ({"probes": "sc"}, "no SC data"),
        ({"probes": "zc"}, "not known"),
        ({"spec_bins": [0]}, "numbered from 1"),
        ({"spec_bins": [2]}, "shell 2 has no CZ"),
        ({"spec_bins": []}, "list of bin numbers"),
    ],
)
def test_impossible_selections_are_refused(choice, message):
    with pytest.raises(InputError, match=message):
        survey_of(cz=ARRAYS["cz"][:2], shells=[1, 4]).select(**choice)


def test_spectroscopic_extras_follow_the_rows():
    auto = np.zeros((4, 4, 5))
    auto[range(4), range(4)] = np.arange(1, 5)[:, None]
    auto[1, 3] = 0.5
    survey = survey_of(cz=ARRAYS["cz"][:3], shells=[4, 2, 1], spec_auto=auto, spec_counts=[10, 20, 0, 40])
    assert survey.spec_counts.tolist() == [40, 20, 10]
    assert_array_equal(survey.spec_auto[..., 0], [[4, 0.5, np.nan], [0.5, 2, np.nan], [np.nan, np.nan, 1]])


@pytest.mark.parametrize(
    "fields, message",
    [
        ({"z_edges": [0.2, 0.4, 0.4, 0.8, 1]}, "z_edges: 0.4 follows 0.4"),
        ({"z_edges": ["0.2", "0.4"]}, "z_edges: expected real numbers"),
        ({"z_edges": np.linspace(0, 1, 5000)}, "past the limit"),
        ({"theta": THETA[:4]}, r"expected shape \(3, 3, 4\)"),
        ({"theta_unit": "degree"}, "Did you mean 'deg'"),
        ({"ell": THETA}, "theta is given too"),
        ({"tomography": [[1, 2], [3]]}, "Add photo_counts"),
        ({"tomography": [[0], [1]]}, "numbered from 1"),
        ({"tomography": [1, 2]}, "expected groups"),
        ({"photo_counts": [1, 2]}, "one per photo-z bin"),
        ({"area_deg2": float("nan")}, "area_deg2"),
        ({"shells": [1, 1, 2, 3]}, "twice"),
        ({"cz_error": None}, "no errors while the other probe does"),
        ({"cz_error": -ARRAYS["cz_error"]}, "negative"),
        ({"cz_error": 0 * ARRAYS["cz_error"]}, "every point"),
        ({"sc_covariance": 4 * blocks_of(ARRAYS["sc_error"])}, "disagrees"),
        ({"n_realisations": 2.5}, "whole number"),
        ({"reference_P": np.ones((4, 3))}, "columns must sum to 1"),
        ({"covariance": np.broadcast_to(0.0, (40_000, 40_000))}, "GiB"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        survey_of(*WITH_ERRORS, **fields)
