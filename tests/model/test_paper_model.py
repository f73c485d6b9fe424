"""The paper's model against its plain statement, and its optional terms against slow sums."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import reference
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import special

from sczbayes.fitting.problem import inputs_of
from sczbayes.fitting.recipe import load_recipe
from sczbayes.fitting.run import with_outer_shells
from sczbayes.model.columns import log_gamma
from sczbayes.model.state import State
from sczbayes.model.terms import build_terms
from sczbayes.theory import FIDUCIAL, lensing_weights


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def test_reference_and_package_have_the_same_log_density(paper, paper_model):
    rng = np.random.default_rng(0)
    arguments = paper, paper_model.data, paper_model.covariance, paper_model.units, paper_model.spec_auto
    plain = jax.jit(lambda sites: log_density(reference.model, arguments, {}, sites)[0])
    ours = jax.jit(lambda sites: log_density(paper_model, (), {}, sites)[0])
    for _ in range(3):
        sites = {
            name: value + 0.3 * rng.normal(size=value.shape) for name, value in paper_model.start.items()
        }
        sites["columns"] = np.array([rng.dirichlet(500 * row + 1) for row in paper_model.start["columns"]])
        assert ours(sites) == pytest.approx(float(plain(sites)), rel=1e-9)


def test_log_gamma():
    x = np.geomspace(1e-4, 1e7, 200)
    np.testing.assert_allclose(log_gamma(x), special.gammaln(x), rtol=1e-12, atol=1e-10)


def drawn_state(survey, recipe):
    inputs, state = inputs_of(survey, load_recipe(recipe), seed=0)[0], State()
    with handlers.seed(rng_seed=2):
        for term in build_terms(inputs):
            state = term(state)
    return inputs, jax.tree.map(np.asarray, state)


@pytest.mark.parametrize("recipe", ["paper", "paper+r-method"])
def test_the_papers_equations_are_a_case_of_the_general_product(small, recipe):
    matter = np.outer([0.05, 0.04, 0.03, 0.04], small.theta**-0.7)
    auto = 4 * np.eye(4)[..., None] * matter
    inputs, state = drawn_state(
        small.replace(matter=matter, spec_auto=auto, spec_auto_error=0.01 + 0 * auto), recipe
    )
    photo, cross, weights = state.results["C_photo"].value, state.results["C_cross"].value, state.P
    if "R" in state.results:  # the amplitudes of R are the matter's, and those of P hold each shell's bias
        weights = state.results["R"].value
        bias = (weights.sum(axis=1) / state.P.sum(axis=1))[:, None]
        photo, cross = photo / bias**2, cross / bias
        np.testing.assert_allclose(photo, matter @ inputs.bands.weights.T, rtol=1e-10)
    np.testing.assert_allclose(state.sc, np.einsum("ki,kj,kb->ijb", weights, weights, photo), rtol=1e-10)
    np.testing.assert_allclose(state.cz, weights[..., None] * cross[:, None], rtol=1e-10)


@pytest.mark.parametrize("effect", ["magnification", "neighbours"])
def test_optional_terms_against_sums_over_shells(small, effect):
    slopes = np.array([0.5, 2, 3, 1.5, 2.5, 0.2, 1, 2])
    stated = {"photo_slopes": slopes[:4], "spec_slopes": slopes[4:], "slope_error": 0}
    inputs, state = drawn_state(small, ["paper", effect, {"magnification": stated}])
    table, change = inputs.matter.table(inputs.bands), np.zeros(len(inputs.bands.weights))
    response = 2 * (slopes - 1) * (effect == "magnification")
    if effect == "neighbours":
        term = build_terms(inputs)[-1]
        change = state.results["shell_correlation"].value[0] - term.theory

    # Each sample as a sum over the shells' matter fields: its own galaxies, and the lenses in front.
    for band, shells in enumerate(table.shells):
        own = np.hstack(
            [state.loadings.photo_bias[band].T * state.P, np.diag(state.loadings.spec_bias[band])]
        )
        fields = np.pad(own, ((2, 0), (0, 0))) + table.lensing.T @ np.hstack([state.P, np.eye(4)]) * response
        root = np.sqrt(np.diag(shells))[2:]
        nearby = change[band] * np.outer(root, root) * (np.eye(4, k=1) + np.eye(4, k=-1))
        expected = state.gains.sc[band] * (fields.T @ shells @ fields + own.T @ nearby @ own)[:, :4]
        np.testing.assert_allclose(np.vstack([state.sc, state.cz])[..., band], expected, rtol=1e-10)
        assert (np.count_nonzero(shells) == len(shells)) == (effect == "magnification")


def test_lensing_efficiency_in_a_matter_only_universe():
    edges = np.linspace(0, 2, 101)
    chi = 2 * (1 - (1 + np.array([0.51, 1.51])) ** -0.5)
    expected = 1.5 * 1.51 * chi[0] * (1 - chi[0] / chi[1]) * 0.02 * 1.51**-1.5
    efficiency = lensing_weights(replace(FIDUCIAL, omega_m=1.0), edges, edges[1:] - 0.01).T
    assert efficiency[25, 75] == pytest.approx(expected, rel=1e-3)
    assert efficiency[75, 25] == 0


def test_outer_shells_keep_the_data_in_place(small):
    wider = with_outer_shells(small, below=9, above=1)
    np.testing.assert_allclose(wider.z_edges, np.arange(11) / 10, atol=1e-12)
    np.testing.assert_allclose(wider.z_mid[wider.spec_rows], small.z_mid)
    np.testing.assert_allclose(wider.z_mid @ wider.reference_P, small.z_mid @ small.reference_P)
