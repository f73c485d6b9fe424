"""The mistakes that users make, planted in the demo. Each is named, and the sound demo gets no remark."""

import re

import numpy as np
import pytest
from surveys import failed, fit_paper

import sczbayes
from sczbayes.fitting.run import GOALS
from sczbayes.results.verdict import judge
from sczbayes.sampling.convergence import Mixing
from sczbayes.sampling.sampler import FIRST_DRAWS


def preview(survey, **keywords):
    return sczbayes.fit(survey, model="preview", **keywords)


def warning(result, words):
    return next((line for line in result.summary["warnings"] if words in line), None)


def noise_like(covariance):
    normals = np.random.default_rng(0).standard_normal(covariance.shape[:-1])
    return np.einsum("ijde,ije->ijd", np.linalg.cholesky(covariance), normals)


@pytest.fixture(scope="module")
def sound(demo):
    return preview(demo)


def test_a_sound_survey_gets_no_remark_but_its_unreached_redshifts(demo, sound):
    summary = sound.summary
    assert not failed(sound) and len(summary["warnings"]) == 1 and warning(sound, "Laplace")
    # The spectra end at 1, and the last bin's core at about 1.2.
    ((low, high),) = summary["unreached"]["z_ranges"]
    assert 1.1 < low < 1.35 and high == demo.z_edges[-1]
    shifts = np.array(summary["unreached"]["share"]) * (high - np.array(summary["mean_z"]))
    np.testing.assert_allclose(shifts, summary["mean_z_error"], rtol=0.05)
    share, number = re.search(r"bin (\d) holds if under ([\d.]+)%", summary["conditions"][0]).groups()[::-1]
    assert float(share) == pytest.approx(100 * summary["unreached"]["share"][int(number) - 1], rel=0.05)
    assert f"above z = {low:g}, which no data reach" in summary["conditions"][0]
    assert not any("photo-z are unbiased" in line for line in summary["conditions"])


def test_without_spectra_to_place_the_bins_the_means_hang_on_the_photo_z(demo):
    result = preview(demo.replace(cz_covariance=1e4 * demo.cz_covariance))
    (condition,) = (line for line in result.summary["conditions"] if "photo-z are unbiased" in line)
    # The means follow the prior at most one for one, and here mostly.
    tolerance = float(re.search(r"unbiased to ([\d.]+)", condition)[1])
    assert 0.9 < tolerance / min(result.summary["e_z_error"]) < 3
    assert result.summary["unreached"]["z_ranges"][0][0] == demo.z_edges[0]
    assert warning(result, "too well") and "signal" not in failed(result)


def test_rows_labelled_one_slice_too_high_are_named(demo):
    # Lowering the photo-z edges is the same mistake, and keeps the survey's shape.
    result = preview(demo.replace(photo_edges=demo.photo_edges - 0.05))
    assert re.search(r"0\.0[3-6]\d higher .* labels of the reference's slices", warning(result, "All bins"))


def test_slopes_in_another_convention_are_named(shared):
    """The demo has too little lensing to tell."""
    survey = sczbayes.load(shared / "skies" / "lrg" / "01" / "with_slopes.toml")
    result = preview(
        survey.replace(photo_slopes=survey.photo_slopes / 2.5, spec_slopes=survey.spec_slopes / 2.5)
    )
    assert '"s"' in warning(result, "prefer")


def test_cz_of_pure_noise_is_named_before_sampling(small, caplog):
    result = fit_paper(small.replace(cz=noise_like(small.cz_covariance)), "preview")
    assert "no signal in CZ" in caplog.text and warning(result, "no signal in CZ")
    assert "signal" in failed(result) and "no signal" in judge(result).faults


def test_a_hopeless_fit_is_told_at_once_and_cut_short(small, caplog, monkeypatch):
    monkeypatch.setitem(GOALS, "mean_z", Mixing(r_hat=1.01, ess=5000))  # a long run, for any other fit
    result = fit_paper(small.replace(cz=small.cz[[2, 0, 3, 1]] * np.array([1, -1, 1, 1])[:, None]))
    assert "The first fit misses the data by far" in caplog.text and not result.summary["good_fit"]
    assert result.settings["draws"] == FIRST_DRAWS and warning(result, "cut short")


def test_shells_that_cut_the_sample_fail_unless_z_range_says_that_it_ends(small, small_fit):
    assert small_fit.summary["checks"]["redshift_range"]["passed"] and not warning(small_fit, "z_edges")
    result = fit_paper(small.replace(z_range=None), "preview")
    assert "redshift_range" in failed(result) and "z_range" in warning(result, "z_edges ends at 0.9")


def test_blocks_that_hold_only_a_diagonal_get_its_warning(small_fit, paper_fit):
    assert small_fit.summary["covariance"] == "block" and warning(small_fit, "Diagonal errors can understate")
    assert judge(small_fit).level == "caution" and not paper_fit.summary["diagonal_in_effect"]
