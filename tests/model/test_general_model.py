"""The default model against its plain statement, and its terms for imaging and small scales."""

import general
import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import integrate, special

import sczbayes
from sczbayes.data.bands import make_bands
from sczbayes.data.separations import HALO_SIZE, halo_depth, separations
from sczbayes.fitting.problem import inputs_of
from sczbayes.fitting.recipe import load_recipe
from sczbayes.model.bin_cores import Cores
from sczbayes.model.options import USUAL_OUTLIERS
from sczbayes.model.slopes import Slopes
from sczbayes.model.state import State
from sczbayes.model.tails import Tails
from sczbayes.model.terms import TERMS, build_terms
from sczbayes.model.terms.cut_shells import CutShells
from sczbayes.model.terms.imaging import SLOPE, TYPICAL, Imaging
from sczbayes.survey.scales import Scales
from sczbayes.theory import FIDUCIAL
from sczbayes.theory.loadings import Correlations, Loadings, correlate


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def inputs(survey, *recipes):
    return inputs_of(survey, load_recipe(recipes), seed=0)[0]


def test_the_page_and_the_package_have_the_same_log_density(demo):
    package, rng = sczbayes.numpyro_model(demo), np.random.default_rng(0)
    arguments = package.constants, package.data, package.covariance
    both = jax.jit(
        lambda sites: (
            log_density(general.model, arguments, {}, sites)[0],
            log_density(package, (), {}, sites)[0],
        )
    )
    for _ in range(3):
        sites = {name: value + 0.3 * rng.normal(size=value.shape) for name, value in package.start.items()}
        sites["columns"] = np.array([rng.dirichlet(5e4 * row + 1) for row in package.start["columns"]])
        plain, ours = both(sites)
        assert ours == pytest.approx(float(plain), rel=1e-9)


def test_every_term_declares_its_stage_and_every_switch_its_assumption():
    assert [kind.stage for kind in TERMS] == sorted(kind.stage for kind in TERMS)
    for kind in TERMS:
        assert bool(kind.left_out) == (kind.options is not None and "enabled" in kind.options.keys())  # noqa: SIM118


def test_the_imaging_term_is_positive_semi_definite_and_of_low_rank(demo):
    term = Imaging.of(inputs(demo))
    blank = State(sc=np.zeros((10, 10, len(term.shape))), cz=np.zeros((14, 10, len(term.shape))))
    state = jax.jit(handlers.seed(term, 1))(blank)
    values = np.linalg.eigvalsh(np.moveaxis(state.sc, -1, 0))
    assert np.all(values[:, -3:] > 0) and np.abs(values[:, :-3]).max() < 1e-12 * values.max()
    assert not np.any(state.cz)


def test_the_imaging_terms_spectrum_is_the_transform_of_its_correlation(small):
    ell = np.geomspace(100, 1000, 6)
    harmonic = inputs(small.replace(theta=None, theta_unit=None, ell=ell))
    amplitude = Imaging.of(harmonic).shape[0] / (harmonic.bands.weights[0] @ ell ** (SLOPE - 2))
    # The integral of l C J0(l theta) / 2 pi at one degree, in x = l theta, damped to make it converge.
    x = np.linspace(0, 3000**SLOPE, 400_001) ** (1 / SLOPE)
    integral = integrate.trapezoid(special.j0(x) * np.exp(-((x / 700) ** 2)), x**SLOPE / SLOPE)
    assert amplitude * integral / (2 * np.pi) / np.radians(1) ** SLOPE == pytest.approx(TYPICAL**2, rel=1e-3)


@pytest.mark.parametrize("level", [0.0, 0.01])
def test_the_reference_shares_imaging_only_where_its_distant_slices_correlate(demo, level):
    auto = np.nan_to_num(demo.spec_auto * np.eye(14)[..., None]) + level + 1e-9
    unlensed = demo.replace(
        spec_auto=auto, spec_auto_error=np.full(auto.shape, 0.003), spec_slopes=np.ones(14)
    )
    shared = Imaging.of(inputs(unlensed)).shared
    assert (shared is None) == (level == 0)
    np.testing.assert_allclose(level if shared is None else shared**2, level, rtol=0.05)


def test_depth_in_haloes_is_the_logarithm_of_the_separation_and_ends_with_them():
    scales = Scales("comoving", HALO_SIZE * np.array([0.05, 0.2, 5]))
    depth, r = halo_depth(scales, 0.5, np.eye(3), FIDUCIAL)
    np.testing.assert_allclose(r, scales.centres)
    np.testing.assert_allclose(depth, [np.log(20), np.log(5), 0], atol=0.005)


def test_a_band_ends_where_the_haloes_of_the_nearest_bin_do(small):
    survey = small.replace(theta=np.geomspace(0.01, 0.3, 6))
    within = separations(survey.sc_scales, survey.photo_mid[0], FIDUCIAL) < HALO_SIZE
    assert 0 < within.sum() < 6
    np.testing.assert_array_equal(make_bands(survey, 2, general=True).weights[0] > 0, within)


def test_with_sc_alone_the_prior_puts_a_near_bins_mean_where_its_photo_z_do():
    edges, photo_edges = np.arange(13) * 0.05, np.array([0.075, 0.125, 0.175, 0.225, 0.275])
    z, middles = (edges[1:] + edges[:-1]) / 2, (photo_edges[1:] + photo_edges[:-1]) / 2
    P = np.exp(-(((z[:, None] - middles) / 0.04) ** 2) / 2)
    sc = np.einsum("ki,kj,d->ijd", P, P, [0.02, 0.01])
    survey = sczbayes.Survey(z_edges=edges, photo_edges=photo_edges, sc=sc, sc_error=0.001 + 0 * sc)
    built = inputs(survey)
    prior = build_terms(built._replace(start=built.start._replace(P=P / P.sum(axis=0))))[0]
    keys = jax.random.split(jax.random.key(0), 2000)
    means = jax.jit(jax.vmap(lambda key: handlers.seed(prior, key)(State()).mean_z))(keys)
    assert np.all(np.abs(means.mean(axis=0) - middles) < 0.25 * means.std(axis=0))
    assert means.std(axis=0).max() < 0.03


def test_one_prior_covers_few_outliers_and_many_and_bins_share_it():
    edges, centres = np.arange(41) * 0.05, np.array([0.3, 0.5, 0.7, 0.9, 1.1])
    z = (edges[1:] + edges[:-1]) / 2
    P = np.exp(-(((z[:, None] - centres) / (0.05 * (1 + centres))) ** 2) / 2)
    tails = Tails.of(edges, Cores.of(edges, P / P.sum(axis=0)), USUAL_OUTLIERS)
    keys = jax.random.split(jax.random.key(0), 2000)
    shares = jax.jit(jax.vmap(lambda key: handlers.seed(tails.sample, key)().sum(axis=1)))(keys)
    fractions = np.asarray(shares / (1 + shares))
    assert np.mean(fractions.mean(axis=1) < 0.003) > 0.05 and np.mean(fractions.mean(axis=1) > 0.1) > 0.05
    assert np.corrcoef(np.log(fractions[:, [0, -1]]).T)[0, 1] > 0.6


def test_a_slice_that_cuts_a_shell_sees_the_slope_of_n_z():
    """For n(z) = 2 z, a slice's correlation goes as its own redshift, and not as that of its shell."""
    edges, slices = np.linspace(0, 1, 5), np.array([[0.25, 0.3], [0.3, 0.45], [0.7, 0.75]])
    cz = np.ones((3, 1, 1))
    built = inputs(sczbayes.Survey(z_edges=edges, photo_bins=1, cz=cz, cz_error=0.1 * cz, spec_edges=slices))
    P, loadings = np.diff(edges**2)[:, None], Loadings(np.ones((1, 1, 4)), np.ones((1, 3)))
    flat = correlate(built.matter.table(built.bands), P, loadings)
    state = State(P=P, sc=flat.sc, cz=flat.cz, loadings=loadings, gains=Correlations(1.0, 1.0, 1.0))
    np.testing.assert_allclose(
        (CutShells.of(built)(state).cz / flat.cz).ravel(), slices.mean(axis=1) / [0.375, 0.375, 0.625]
    )


def test_slices_that_are_references_of_their_own_share_their_unknown_slopes(small):
    rows = [
        {"name": f"slice {n}", "data": small.cz[[n]], "error": small.cz_error[[n]], "shells": [n + 1]}
        for n in range(4)
    ]
    apart = sczbayes.Survey(z_edges=small.z_edges, theta=small.theta, theta_unit="deg", references=rows)
    together, alone = (Slopes.of(inputs(survey), "spec").root for survey in (small, apart))
    np.testing.assert_allclose(alone, together)
