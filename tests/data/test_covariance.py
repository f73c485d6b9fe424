import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sczbayes import InputError, Survey, numpyro_model
from sczbayes.data.bands import make_bands
from sczbayes.data.covariance import (
    build_covariance,
    cholesky,
    choose_source,
    finite_sample_factor,
    shrink_to_target,
)
from sczbayes.data.gaussian import missing_keys
from sczbayes.data.matter import build_matter
from sczbayes.data.modes import SQUARE_DEGREE, mode_sum, slice_pair_variance
from sczbayes.survey.pair_order import stack_pairs
from sczbayes.survey.scales import Scales
from sczbayes.theory import ELL, FIDUCIAL
from sczbayes.theory.paper_equations import predict_cz, predict_sc

NO_BLOCKS = dict.fromkeys(("sc_covariance", "cz_covariance"))
NO_ERRORS = NO_BLOCKS | dict.fromkeys(("sc_error", "cz_error"))


def with_mocks(survey, n):
    rng = np.random.default_rng(n)
    noise = 0.002 * rng.normal(size=(n, *survey.sc.shape))
    sc = survey.sc + (noise + noise.swapaxes(1, 2)) / 2**0.5
    cz = survey.cz + 0.006 * rng.normal(size=noise.shape)
    return survey.replace(sc_realisations=sc, cz_realisations=cz, **NO_ERRORS)


def test_bands_are_positive_and_keep_the_signal(paper):
    bands = make_bands(paper)
    assert np.all(bands.weights >= 0) and np.allclose(bands.weights.sum(axis=1), 1)
    assert np.all((bands.weights > 0).sum(axis=0) <= 1)
    autos = np.flatnonzero(np.equal(*np.triu_indices(10)))
    assert np.all(bands.values[autos] > 5 * np.sqrt(np.einsum("pbb->pb", bands.blocks[autos])))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), n_scales=st.integers(1, 20), masked=st.floats(0, 0.3))
def test_banding_keeps_the_form_of_the_model(seed, n_scales, masked):
    rng = np.random.default_rng(seed)
    P = rng.dirichlet(np.ones(5), 3).T
    C = np.outer(rng.uniform(1, 2, 5), np.arange(1, n_scales + 1) ** -0.8)
    cz = predict_cz(P, C, np.arange(5))
    cz[1:][rng.random(cz[1:].shape) < masked] = np.nan
    sc = predict_sc(P, C)
    errors = {"sc_error": 1e-3 * np.ones_like(sc), "cz_error": 1e-3 * np.ones_like(cz)}
    bands = make_bands(
        Survey(z_edges=np.linspace(0, 1, 6), photo_edges=[0, 0.3, 0.6, 1], sc=sc, cz=cz, **errors)
    )
    banded = C @ bands.weights.T
    expected = stack_pairs(predict_sc(P, banded), predict_cz(P, banded, np.arange(5)))
    np.testing.assert_allclose(bands.values[bands.kept], expected[bands.kept], rtol=1e-10)


def test_a_cut_that_differs_by_pair_keeps_the_form_of_the_model():
    """The strong pairs lose their small scales, as near bins do under a cut in Mpc."""
    C = np.outer([8.0, 4, 2, 1], np.arange(1, 13) ** -0.8)
    whole = predict_sc(np.eye(4), C)
    sc = whole.copy()
    sc[0, 0, :2] = sc[1, 1, :1] = np.nan
    bands = make_bands(
        Survey(z_edges=np.linspace(0, 1, 5), sc=sc, sc_error=0.3 * whole[:1, :1] + 0 * whole), 1
    )
    assert bands.kept[4].all()
    expected = stack_pairs(whole, None) @ bands.weights.T
    np.testing.assert_allclose(bands.values[bands.kept], expected[bands.kept], rtol=2e-3)


def test_edges_of_linear_and_logarithmic_bins():
    for centres, edges in (([0.3, 0.5, 0.7], [0.2, 0.4, 0.6, 0.8]), ([2.0, 8, 32], [1, 4, 16, 64])):
        scales = Scales("theta", centres)
        np.testing.assert_allclose([*scales.low, scales.high[-1]], edges)


def test_gaussian_formula_against_drawn_modes():
    rng = np.random.default_rng(0)
    P, C, area = np.array([[0.8, 0.3], [0.2, 0.7]]), np.full((2, 1), 2e-6), 50.0
    sc, cz = predict_sc(P, C), predict_cz(P, 1.5 * C[:1], np.array([0]))
    survey = Survey(
        z_edges=[0.2, 0.4, 0.6],
        sc_scales={"ell_edges": [100, 300]},
        cz_scales={"ell_edges": [100, 300]},
        sc=sc,
        sc_error=0.1 * sc,
        cz=cz,
        cz_error=0.1 * cz,
        area_deg2=area,
        photo_counts=[1e4, 2e4],
        spec_counts=[2e3],
    )
    loadings, bands = np.c_[P, [1.5, 0]], make_bands(survey)
    signal = np.ones((len(ELL), 1, 1)) * C[0] * (loadings.T @ loadings)
    formula = mode_sum(survey, bands, build_matter(survey, FIDUCIAL, False, False), signal)[0].joint[
        :, 0, :, 0
    ]

    modes = round((300**2 - 100**2) * area * SQUARE_DEGREE / (4 * np.pi))
    shells = rng.normal(size=(6000, modes, 2)) * np.sqrt(C[:, 0])
    noise = rng.normal(size=(6000, modes, 3)) * np.sqrt(area * SQUARE_DEGREE / np.array([1e4, 2e4, 2e3]))
    fields = np.concatenate([shells @ P, 1.5 * shells[..., :1]], axis=2) + noise
    spectra = (fields.swapaxes(1, 2) @ fields / modes)[:, [0, 0, 1, 2, 2], [0, 1, 1, 0, 1]]
    scale = np.sqrt(np.outer(np.diag(formula), np.diag(formula)))
    np.testing.assert_allclose(np.cov(spectra.T) / scale, formula / scale, atol=0.06)
    slice_variance = slice_pair_variance(survey, bands, 1.5**2 * C[0])[0, 0, 0]
    assert slice_variance == pytest.approx(np.mean(fields[..., 2] ** 2, axis=1).var(), rel=0.1)


@pytest.mark.parametrize(
    "changes", [{}, NO_BLOCKS, {"n_realisations": None}], ids=["blocks", "errors", "no count"]
)
def test_gaussian_covariance_whitens_the_mocks(paper, shared, changes):
    data = numpyro_model(paper.replace(**changes), model="paper")._problem.data
    bands, covariance = data.bands, data.covariance
    trials = np.load(shared / "mocks/baseline/trials.npz")
    values = bands.compress(stack_pairs(trials["sc"], trials["cz"])).reshape(40, -1)
    deviations = values - values.mean(axis=0)

    def chi2(matrix):
        return np.sum(deviations.T * np.linalg.solve(matrix, deviations.T), axis=0) * 40 / 39 / len(matrix)

    assert chi2(covariance.matrix).mean() == pytest.approx(1, abs=0.12)
    assert chi2(covariance.matrix).std() < 1.5 * np.sqrt(2 / values.shape[1])
    assert chi2(np.diag(np.diag(covariance.matrix))).std() > 2 * np.sqrt(2 / values.shape[1])


def test_auto_takes_the_richest_form(paper, small):
    def source(survey, form="auto"):
        return choose_source(survey, make_bands(survey, 2), form, missing_keys(survey))

    assert source(paper) == "gaussian"
    assert source(paper.replace(area_deg2=None)) == "block"
    assert source(paper.replace(area_deg2=None, **NO_BLOCKS)) == "diagonal"
    assert source(with_mocks(small, 200)) == "samples"
    assert source(with_mocks(small, 40)) == "block"
    with pytest.raises(InputError, match="40 realisations are too few for 52.*area_deg2"):
        source(with_mocks(small, 40), "full")
    with pytest.raises(InputError, match="'block' needs"):
        source(small.replace(**NO_BLOCKS), "block")
    with pytest.raises(InputError, match="has no errors"):
        source(small.replace(**NO_ERRORS))


def test_a_matrix_and_its_realisations_give_the_same_covariance(small):
    mocks = with_mocks(small, 200)
    vectors = stack_pairs(mocks.sc_realisations, mocks.cz_realisations).reshape(200, -1)
    matrix = small.replace(covariance=np.cov(vectors.T), n_realisations=200, **NO_ERRORS)
    bands = make_bands(mocks, 2)
    plain = np.cov(bands.compress(vectors.reshape(200, 26, 6)).reshape(200, -1).T)
    for survey, source in ((mocks, "samples"), (matrix, "matrix")):
        built = build_covariance(survey, bands, source, None, 20).matrix
        np.testing.assert_allclose(built, plain * finite_sample_factor(200, 52, 20), atol=1e-16)


def test_the_finite_sample_factor_makes_errors_match_the_scatter():
    rng = np.random.default_rng(3)
    samples, data = rng.normal(size=(4000, 40, 20)), rng.normal(size=(4000, 20))
    samples -= samples.mean(axis=1, keepdims=True)
    precision = np.linalg.inv(samples.swapaxes(1, 2) @ samples / 39 * finite_sample_factor(40, 20, 1))
    variance = 1 / precision.sum(axis=(1, 2))
    estimate = variance * np.sum(precision.sum(axis=1) * data, axis=1)
    assert estimate.var() / variance.mean() == pytest.approx(1, abs=0.08)


def test_few_mocks_are_paid_for_by_the_parameters_that_the_data_constrain(small):
    """Errors must match the scatter of the best fit, for the model linearised about its mode."""
    problem = numpyro_model(with_mocks(small, 110), model=["paper", {"likelihood": {"bands": 2}}])._problem
    target, x, n = problem.target, problem.modes[0], len(problem.data.root)
    assert problem.data.covariance.source == "samples"
    free, rng = np.flatnonzero(~target.layout.is_scale), np.random.default_rng(0)
    points = target.points(x + 1e-6 * np.eye(len(x) + 1, len(x), -1)[np.r_[0, free + 1]])
    slopes, means = ((a[1:] - a[0]) / 1e-6 for a in (points.prediction, points.records["mean_z"]))
    design = slopes @ np.linalg.inv(problem.data.root / problem.data.covariance.correction**0.5).T
    values, vectors = np.linalg.eigh(target.curvature(x).prior[np.ix_(free, free)])
    prior_root = vectors / np.sqrt(np.abs(values))
    design, means, found = prior_root.T @ design, prior_root.T @ means, []
    for _ in range(1500):
        truth, mocks = rng.normal(size=len(free)), rng.normal(size=(110, n))
        weighted = np.linalg.solve(np.cov(mocks.T) * problem.data.covariance.correction, design.T).T
        covariance = np.linalg.inv(np.eye(len(free)) + weighted @ design.T)
        miss = covariance @ weighted @ (truth @ design + rng.normal(size=n)) - truth
        found.append(miss @ means / np.sqrt(np.diag(means.T @ covariance @ means)))
    assert np.std(found) == pytest.approx(1, abs=0.06)


def test_shrinkage_follows_the_samples_only_where_the_target_is_wrong():
    rng = np.random.default_rng(4)
    for common, low, high in ((0.0, 0.0, 0.05), (1.0, 0.1, 0.95)):
        values = 3 * (rng.normal(size=(2040, 60)) + common * rng.normal(size=(2040, 1)))
        matrix, share = shrink_to_target(
            np.eye(60), (values[:40] - values[:40].mean(axis=0)) * (40 / 39) ** 0.5
        )
        assert low <= share <= high
        assert np.mean(values[40:].T * np.linalg.solve(matrix, values[40:].T)) == pytest.approx(1, abs=0.15)


def test_rank_loss_is_named(small):
    with pytest.raises(InputError, match="singular.*--covariance block"):
        cholesky(small, np.ones((3, 3)))
