import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import made_up_result
from made_up_general import GALAXIES, QUASARS, general_result

from sczbayes.results.findings import bin_list, limits, photo_range, spectra_ranges, uncovered_fraction


def test_the_leading_source_is_named_with_its_share_of_the_variance(general):
    first, second, *_ = limits(general)
    assert "bins 1-3 is noise (53% of" in first  # 16 of 16 + 9 + 1 + 4 + 0.25
    assert "bin 4 is tails (71% of" in second  # 64 of 90.25


def test_an_unknown_or_undefined_source_is_shown_as_it_is():
    budget = {"noise": [1, np.nan, 1, 1], "stray_light": [2, np.nan, 2, 2]}
    assert "bins 1, 3-4 is stray light (80% of" in limits(general_result(summary={"error_budget": budget}))[0]


def test_a_mean_that_rests_on_the_prior_is_a_limit():
    sentences = limits(made_up_result(summary={"data_share": [0.9, 0.2, 0.9, None]}))
    assert "The prior sets much of the mean of bin 2: the data remove only 20% of its variance." in sentences


def test_references_that_overlap_cover_one_range_and_a_masked_slice_none():
    survey = general_result(references=(GALAXIES, QUASARS)).survey
    np.testing.assert_allclose(spectra_ranges(survey), [[0.2, 1.4]])
    cz = survey.cz.copy()
    cz[2] = np.nan
    np.testing.assert_allclose(spectra_ranges(survey.replace(cz=cz)), [[0.2, 0.3], [0.35, 1.4]])


def test_a_slice_covers_only_the_bins_that_it_was_measured_with():
    result = general_result()
    cz = result.survey.cz.copy()
    cz[:, 0] = np.nan
    cz[:2, 0] = result.survey.cz[:2, 0]
    masked = type(result)(result.tree, result.survey.replace(cz=cz))
    np.testing.assert_allclose(spectra_ranges(masked.survey, (1,)), [[0.2, 0.3]])
    assert uncovered_fraction(masked)[0] > 0.8 > 0.1 > uncovered_fraction(result)[0]
    np.testing.assert_allclose(uncovered_fraction(masked)[1:], uncovered_fraction(result)[1:])


def test_half_of_a_bin_centred_on_the_last_spectra_is_uncovered():
    result = general_result(1, references=(QUASARS,))
    assert uncovered_fraction(result) == pytest.approx([0.52], abs=0.02)


def test_photo_range_of_bins_that_do_not_touch():
    assert photo_range([0, 0.5, 1, 1.5, 2], (4, 1, 2)) == "0-1, 1.5-2"


@settings(derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 20), min_size=1))
def test_a_list_of_bins_reads_back(bins):
    words = bin_list(np.isin(np.arange(1, 22), list(bins))).split(" ", 1)[1]
    runs = [[int(end) for end in run.split("-")] for run in words.split(", ")]
    assert [number for run in runs for number in range(run[0], run[-1] + 1)] == sorted(bins)
