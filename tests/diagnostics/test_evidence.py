"""The statistics behind the verdict, on made-up draws and data whose answer is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from sczbayes import Survey
from sczbayes.data.bands import make_bands
from sczbayes.data.matter import build_matter
from sczbayes.diagnostics import placement, reach
from sczbayes.diagnostics.colours import colour_tension
from sczbayes.diagnostics.prior_response import conflict, response, shift_weights
from sczbayes.diagnostics.signal import Signal
from sczbayes.sampling.likelihood import Likelihood
from sczbayes.theory import FIDUCIAL

EDGES, CENTRES = np.linspace(0.1, 2.1, 41), np.array([0.4, 0.55, 0.7, 0.85, 1.0, 1.15])


def gaussians(centres, width=0.06):
    """(..., shell, photo)."""
    P = np.diff(ndtr((EDGES[:, None] - np.asarray(centres)[..., None, :]) / width), axis=-2)
    return P / P.sum(axis=-2, keepdims=True)


def blank(**changes):
    """Spectra from 0.1 to 0.9, and SC."""
    sc, cz = np.eye(6)[..., None] + 0.1, np.ones((16, 6, 1))
    fields = {"sc": sc, "sc_error": 0 * sc + 0.01, "cz": cz, "cz_error": 0.01 * cz}
    return Survey(z_edges=EDGES, photo_edges=np.r_[CENTRES, 1.3] - 0.075, **fields | changes)


def test_conflict_is_a_unit_normal_and_the_response_is_the_priors_weight():
    rng = np.random.default_rng(0)
    measured = rng.normal(size=400) + rng.normal(size=400)  # a truth from the prior, and noise of 1
    prior, posterior = rng.normal(size=(4000, 400)), measured / 2 + 0.5**0.5 * rng.normal(size=(4000, 400))
    np.testing.assert_allclose(conflict(prior, posterior), measured / 2**0.5, rtol=0.12, atol=0.1)
    weights = shift_weights(np.eye(3), np.ones(3))
    np.testing.assert_allclose(response(posterior[:, :3], posterior[:, :3], weights), 0.5, rtol=0.1)


@pytest.mark.parametrize(
    ("offsets", "passed", "warned"), [([2.2] * 6, False, 0), ([1.1] * 6, True, 1), ([2.2, -2.2] * 3, True, 0)]
)
def test_colours_that_are_mildly_off_in_all_bins_fail_together(offsets, passed, warned):
    rng, error = np.random.default_rng(0), 0.01  # of the colours, and of clustering
    colours = CENTRES + np.array(offsets) * error * 2**0.5
    prior, both, alone = (
        gaussians(rng.normal(centres, spread, (2000, 6)))
        for centres, spread in ((colours, error), ((colours + CENTRES) / 2, error / 2**0.5), (CENTRES, error))
    )
    check, warnings = colour_tension(blank(), prior, both, alone)
    np.testing.assert_allclose(check["mean_sigma"], offsets, atol=0.25)
    assert (check["passed"], len(warnings)) == (passed, warned)
    assert passed or "all bins together are higher by their colours (5." in check["message"]


@pytest.mark.parametrize(
    ("last", "z_range", "passed", "warned"),
    [(1.15, None, True, 0), (1.94, None, True, 1), (2.05, None, False, 0), (2.05, [0, 2.1], True, 0)]
    + [(2.05, [0.1, np.inf], False, 0), (2.05, [0.1, 2.5], False, 0)],
)
def test_only_a_stated_end_excuses_a_bin_that_the_shells_cut(last, z_range, passed, warned):
    P = gaussians(np.random.default_rng(0).normal([*CENTRES[:5], last], 0.005, (200, 6)))
    check, warnings = placement.redshift_range(blank(z_range=z_range), P)
    assert (check["passed"], len(warnings)) == (passed, warned)


@pytest.mark.parametrize(
    ("offsets", "allowed", "warned"),
    [
        (0.05, 0.01, 1),
        (-0.05, 0.01, 1),
        (0.01, 0.01, 0),
        (0.05, 0.03, 0),
        (np.array([0.2, 0.1, 0, -0.01, -0.01, 0.1]), 0.01, 0),
    ],
)
def test_only_an_offset_that_all_bins_share_is_blamed_on_the_labels(offsets, allowed, warned):
    P = gaussians(np.random.default_rng(0).normal(CENTRES + offsets, 0.002, (200, 6)))
    assert len(placement.common_offset(blank(), P, allowed)) == warned


def banded(survey, data=None):
    """The data, and a model in which each bin's galaxies above z = 1.5 are lensed by all slices."""
    bands = make_bands(survey)
    root = np.diag(np.sqrt(np.einsum("pbb->pb", bands.blocks))[bands.kept])

    def predict(P):
        cz = P[:16] + P[28:].sum(axis=0) / 10
        return np.r_[np.zeros(len(bands.kept) - cz.size), cz.ravel()][:, None]

    likelihood = Likelihood.of(predict(gaussians(CENTRES) if data is None else data)[bands.kept], root)
    covariance = SimpleNamespace(source="gaussian")
    return SimpleNamespace(survey=survey, bands=bands, likelihood=likelihood, covariance=covariance), predict


def unreached(survey):
    data, predict = banded(survey)
    return reach.unreached_ranges(data, gaussians(CENTRES), predict)


def test_data_reach_as_far_as_useful_spectra_or_the_core_of_a_bin():
    np.testing.assert_allclose(unreached(blank())[0], [[1.3, 2.1]])
    np.testing.assert_allclose(unreached(blank().select("cz"))[0], [[0.9, 2.1]])
    np.testing.assert_allclose(unreached(blank(z_range=[0, 1.72]))[0], [[1.3, 1.72]])
    error = np.full((16, 6, 1), 0.01)
    error[:2] = 1
    np.testing.assert_allclose(unreached(blank(cz_error=error))[0], [[0.1, 0.2], [1.3, 2.1]])


def test_masked_pairs_leave_one_bin_unreached_where_the_others_are_not():
    cz = np.ones((16, 6, 1))
    cz[10:, 0] = np.nan
    everywhere, by_bin = unreached(blank(cz=cz, cz_error=np.full(cz.shape, 0.01)).select("cz"))
    np.testing.assert_allclose([everywhere, *by_bin[:2]], [[[0.9, 2.1]], [[0.6, 2.1]], [[0.9, 2.1]]])


@given(st.floats(0.1, 1.4), st.floats(1e-4, 0.05), st.floats(1.5, 3))
def test_the_tolerable_share_moves_a_mean_by_at_most_its_error_wherever_it_lies(mean, error, z):
    share = reach.tolerable_shares(np.array([[1.5, 3.0]]), mean, error)
    assert share * (z - mean) <= error * (1 + 1e-9) and share * (3 - mean) == pytest.approx(error)


@pytest.mark.parametrize("share", [0.02, 0.15])
def test_an_island_that_lensing_shows_fails(share):
    P, truth = gaussians(CENTRES), gaussians(CENTRES)
    truth[35, 1] += share
    data, predict = banded(blank(), truth)
    check = reach.lensed_islands(data, P, predict, predict(P).T, np.array([[1.5, 2.1]]))
    assert check["sigma"] == pytest.approx(share / 10 / 0.01 * 16**0.5, rel=1e-3)
    assert check["passed"] is (share < 0.1)
    assert check["passed"] or ("bin 2" in check["message"] and "roughly 15%" in check["message"])


def signal(survey):
    return Signal(survey, build_matter(survey, FIDUCIAL, True, False))


def noise(survey, seed):
    rng = np.random.default_rng(seed)
    sc, cz = (
        np.einsum("ijde,ije->ijd", np.linalg.cholesky(blocks), rng.standard_normal(blocks.shape[:-1]))
        for blocks in (survey.sc_covariance, survey.cz_covariance)
    )
    return (np.triu(sc.T) + np.triu(sc.T, 1).mT).T, cz


@pytest.mark.parametrize("seed", range(2))
def test_noise_in_all_the_data_or_a_probe_or_a_bin_is_no_signal(demo, seed):
    sc, cz = noise(demo, seed)
    third = (np.arange(demo.n_photo) == 2)[:, None]
    cases = {
        "no signal: the data look like pure noise": {"sc": sc, "cz": cz},
        "no signal in SC": {"sc": sc},
        "no signal in photo-z bin 3": {
            "sc": np.where(third | third[:, None], sc, demo.sc),
            "cz": np.where(third, cz, demo.cz),
        },
    }
    for words, changes in cases.items():
        check = signal(demo.replace(**changes)).detection()
        assert check["passed"] is False and words in check["message"]


def test_data_in_the_wrong_order_are_not_called_noise(demo):
    assert signal(demo.select("cz").replace(cz=demo.cz[::-1])).detection()["passed"]


@pytest.mark.parametrize(
    ("factor", "words"), [(1, None), (30, "60 times smaller"), (1 / 60, "60 times larger")]
)
def test_angles_in_another_unit_are_named(demo, factor, words):
    warnings = signal(demo.replace(theta=factor * demo.theta)).wrong_units()
    assert [words in line and "SC and CZ" in line for line in warnings] == [True] * (words is not None)


def test_references_that_are_each_too_weak_can_show_a_signal_together():
    def survey(n):
        rows = [{"name": f"r{k}", "data": np.full((1, 1), 2.0), "error": np.ones((1, 1))} for k in range(n)]
        tables = [row | {"z_edges": [0.4, 0.5]} for row in rows]
        return Survey(z_edges=EDGES, photo_edges=[0.4, 0.5], references=tables)

    assert [signal(survey(n)).detection()["passed"] for n in (2, 12)] == [False, True]
