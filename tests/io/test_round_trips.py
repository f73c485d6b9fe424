"""A survey comes back whole from its own file, from posterior.nc and from a pickle."""

import pickle
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import blocks_of, made_up
from published import N_PHOTO, Z_EDGES, assert_same_survey, everything, reference

from sczbayes import InputError, Survey, load
from sczbayes.io.arrays import read_array
from sczbayes.io.survey_file import write_survey
from sczbayes.outputs.posterior_file import read_posterior, write_posterior

SCALES = {
    "unstated": lambda d: {},
    "theta": lambda d: {"theta": np.arange(1, d + 1), "theta_unit": "arcmin"},
    "ell": lambda d: {"ell_edges": 10 * np.arange(1, d + 2)},
    "r": lambda d: {"r_edges": 2.0 ** np.arange(d + 1), "r_unit": "Mpc/h", "weight_power": -1},
}


def through_its_file(survey, folder):
    return load(write_survey(survey, folder))


def through_a_posterior(survey, folder):
    tree = xr.DataTree.from_dict({"posterior": xr.Dataset({"P": ("draw", [1.0])})})
    tree.attrs.update(dict.fromkeys(("summary", "settings", "versions"), "{}"))
    write_posterior(tree, survey, folder / "posterior.nc")
    return read_posterior(folder)[1]


def through_a_pickle(survey, folder):
    return pickle.loads(pickle.dumps(survey))


def through_replace(survey, folder):
    return survey.replace(realisation_kind="mocks")


WAYS = [through_its_file, through_a_posterior, through_a_pickle, through_replace]


@pytest.mark.parametrize("way", WAYS)
def test_every_field_comes_back(way, tmp_path):
    survey = Survey(**everything())
    assert_same_survey(way(survey, tmp_path), survey)
    for part in (survey.select("sc"), survey.select("cz"), survey.select("cz", spec_bins=[4])):
        assert_same_survey(way(part, tmp_path), part, ignoring=["matter"])  # loading works it out


def test_the_example_leaves_out_only_fields_that_other_tests_cover():
    survey = Survey(**everything())
    unset = {field.name for field in fields(Survey) if getattr(survey, field.name) is None}
    assert unset == {
        *("photo_edges", "theta", "theta_unit", "ell", "triangle", "matter", "n_realisations"),
        *("sc_realisations", "cz_realisations", "reference_P", "reference_mean_z"),
        *("sc_cut", "cz_cut", "scale_cuts", "sample", "z_range_open"),
        *("references", "cz_covariance_by_bin", "cz_matrix", "cz_order", "colours"),  # never kept
    }


@st.composite
def surveys(draw):
    tables = []
    for n in range(draw(st.integers(1, 3))):
        rows, d = draw(st.integers(1, 4)), draw(st.integers(1, 4))
        kind = draw(st.sampled_from([*SCALES][d > 1 :]))
        table = reference(f"sample {n}", rows, d, n, **SCALES[kind](d), normalised=draw(st.booleans()))
        form = draw(st.sampled_from(["error", "covariance", "matrix"]))
        if form == "covariance":
            table[form] = blocks_of(table.pop("error"))
        elif form == "matrix":
            table |= {form: blocks_of(table.pop("error").ravel()), "order": "photo, spec, scale"}
        if draw(st.booleans()):
            table["z_edges"] = np.linspace(0.25, 0.9, rows + 1)
        if draw(st.booleans()):
            table["spec_auto"] = np.full((rows, d), 3.0)
        if draw(st.booleans()):
            table |= {"bias": 2, "bias_error": 0.1, "slopes": 1.5}
        if draw(st.booleans()):
            table["data"][0, 0, 0] = np.nan
        tables.append(table)
    sc = {}
    if d := draw(st.integers(0, 5)):
        ones = np.ones((N_PHOTO, N_PHOTO, d))
        sc = {
            "sc": ones,
            "sc_error": ones / 10,
            "sc_scales": SCALES[draw(st.sampled_from(["theta", "ell"]))](d),
        }
    return Survey(z_edges=Z_EDGES, photo_bins=N_PHOTO, references=tables, **sc)


@pytest.mark.parametrize("way", [through_its_file, through_a_posterior, through_replace])
@settings(derandomize=True, deadline=None, max_examples=20)
@given(survey=surveys())
def test_any_mix_of_references_comes_back(way, survey, tmp_path_factory):
    assert_same_survey(way(survey, tmp_path_factory.mktemp("trip")), survey)


def test_a_survey_file_of_release_0_1_0_opens_whole():
    """That release wrote the folder. Never write it again."""
    survey = load(Path(__file__).with_name("survey_0_1_0"))
    for name, expected in made_up(n_photo=2, n_spec=2, d=2).items():
        np.testing.assert_allclose(getattr(survey, name), expected)
    assert (survey.shells, survey.tomography, survey.n_realisations) == ((1, 3), ((1, 2),), 200)
    assert survey.theta.tolist() == [0.1, 0.2] and survey.spec_auto[1, 1].tolist() == [2, 1]
    assert survey.matter.shape == survey.reference_P.shape == (3, 2) and survey.notes == ("A note.",)
    assert survey.spec_areas.tolist() == [100, 100] and survey.spec_edges.tolist() == [[0.2, 0.4], [0.6, 0.8]]


def test_an_array_may_be_indexed_and_transposed_by_its_name(tmp_path):
    array = np.arange(24.0).reshape(2, 3, 4)
    np.savez(tmp_path / "a.npz", w=array)
    for suffix, expected in {".T": array.T, "[1]": array[1], "[-1, :2, ::2].T": array[-1, :2, ::2].T}.items():
        np.testing.assert_array_equal(read_array(f"a.npz:w{suffix}", tmp_path, "data"), expected)
    with pytest.raises(InputError, match=r"data: \[2\] is no part of an array of shape \(2, 3, 4\)"):
        read_array("a.npz:w[2]", tmp_path, "data")
