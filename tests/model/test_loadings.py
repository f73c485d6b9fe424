"""The general forward model and its covariance, against sums over every pair of fields."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sczbayes import Survey
from sczbayes.data.bands import make_bands
from sczbayes.data.matter import build_matter
from sczbayes.data.modes import SQUARE_DEGREE, mode_sum
from sczbayes.model.terms.clustering import _quadratic
from sczbayes.theory import CONVERGENCE, DENSITY, ELL, FIDUCIAL, field_spectra
from sczbayes.theory.loadings import Loadings, correlate, quadratic

EDGES, SLICES = np.linspace(0.3, 1.1, 9), [0.45, 0.6, 0.8]
ELL_EDGES = [200, 204, 208]


@pytest.fixture(scope="module")
def sky():
    sc, cz = np.ones((2, 2, 2)), np.ones((2, 2, 2))
    reference = {"data": cz, "error": 0.1 * cz, "z_edges": SLICES, "spec_counts": [2e3, 5e3], "name": "a"}
    survey = Survey(
        z_edges=EDGES,
        photo_edges=[0.4, 0.7, 1.0],
        sc_scales={"ell_edges": ELL_EDGES},
        sc=sc,
        sc_error=0.1 * sc,
        references=[reference | {"spec_area_deg2": 500, "ell_edges": ELL_EDGES}],
        area_deg2=2000,
        photo_counts=[1e5, 2e5],
    )
    matter = build_matter(survey, FIDUCIAL, neighbours=True, distortions=True)
    return survey, matter, field_spectra(FIDUCIAL, matter.windows)


def drawn(seed):
    rng = np.random.default_rng(seed)
    bias, spec_bias = rng.uniform(1, 3, (1, 2, 8)), rng.uniform(1, 3, (1, 2))
    return rng.dirichlet(np.ones(8), 2).T, Loadings(bias, spec_bias, 0.8, *rng.uniform(-2, 4, (2, 2)))


def slow_spectra(matter, spectra, P, loadings):
    """(ELL, sample, sample), with each window's own convergence in place of its sum over the shells."""
    samples = np.zeros((4, 3, len(matter.windows)))
    for j in range(2):
        factors = loadings.photo_bias[0, j], loadings.distortion, loadings.photo_response[j]
        samples[j, :, 2:10] = [factor * P[:, j] for factor in factors]
        row = loadings.spec_bias[0, j], loadings.distortion, loadings.spec_response[j]
        samples[2 + j, :, matter.row_windows[j]] = row
    return np.einsum("afk,lfkgm,bgm->lab", samples, spectra, samples, optimize=True)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_correlations_are_sums_over_density_distortion_and_convergence(sky, seed):
    _, matter, spectra = sky
    assert (DENSITY, CONVERGENCE) == (0, 2)
    P, loadings = drawn(seed)
    exact = np.einsum("dl,lab->abd", matter.sc_operator, slow_spectra(matter, spectra, P, loadings))
    found, size = correlate(matter.table(), P, loadings), np.sqrt(np.einsum("aad,bbd->abd", exact, exact))
    assert np.abs((found.sc - exact[:2, :2]) / size[:2, :2]).max() < 0.005
    assert np.abs((found.cz - exact[2:, :2]) / size[2:, :2]).max() < 0.005
    np.testing.assert_allclose(found.auto, np.einsum("aad->ad", exact)[2:], rtol=0.005)
    unlensed = correlate(matter.table(), P, loadings._replace(photo_response=0.0, spec_response=0.0))
    assert np.abs(found.cz - exact[2:, :2]).max() < 0.1 * np.abs(unlensed.cz - exact[2:, :2]).max()


def test_the_covariance_of_narrow_bands_is_knoxs_formula(sky):
    survey, matter, _ = sky
    signal = matter.sample_spectra(*drawn(0))
    bands = make_bands(survey, 2)
    found = mode_sum(survey, bands, matter, signal)[0].joint[:, 0, :, 0]

    areas = np.array([2000, 2000, 500, 500]) * SQUARE_DEGREE
    S = np.apply_along_axis(lambda c: np.interp(np.log(202), np.log(ELL), c), 0, signal)
    S += np.diag(areas / [1e5, 2e5, 2e3, 5e3])
    pairs = list(zip(bands.first, bands.second, strict=True))
    modes = (204**2 - 200**2) / (4 * np.pi)
    knox = np.array(
        [
            [(S[a, c] * S[b, d] + S[a, d] * S[b, c]) / modes / max(areas[a], areas[c]) for c, d in pairs]
            for a, b in pairs
        ]
    )
    scale = np.sqrt(np.outer(np.diag(knox), np.diag(knox)))
    np.testing.assert_allclose(found / found[0, 0] * knox[0, 0] / scale, knox / scale, atol=0.01)
    assert found[0, 0] == pytest.approx(knox[0, 0], rel=0.15)


def test_the_shortened_derivative_is_the_whole_one():
    rng = np.random.default_rng(0)
    photo, half, weights = rng.normal(size=(2, 3, 5)), rng.normal(size=(2, 5, 5)), rng.normal(size=(3, 3, 2))
    fast, slow = (
        jax.grad(lambda x, form=form: (weights * form(x, half + half.mT)).sum())(photo)
        for form in (_quadratic, quadratic)
    )
    np.testing.assert_allclose(fast, slow, atol=1e-4)
