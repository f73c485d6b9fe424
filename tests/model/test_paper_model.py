"""The paper's model against its plain statement, and its optional terms against slow sums."""

import jax
import numpy as np
import pytest
import reference
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import special

from sczbayes.fitting.run import with_outer_shells
from sczbayes.model.columns import log_gamma
from sczbayes.model.slopes import Slopes
from sczbayes.model.state import Amplitudes, State
from sczbayes.model.terms import Neighbours, ShellLensing
from sczbayes.model.terms.shell_lensing import lensing_efficiency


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


def test_optional_terms_against_sums_over_shells():
    rng = np.random.default_rng(2)
    P, rows = rng.dirichlet(np.ones(4), 3).T, np.array([1, 3])
    matter, bias, spec_bias = rng.uniform(1, 2, (4, 1)), np.full(4, 1.4), rng.uniform(2, 3, 4)
    C = Amplitudes(P, bias[:, None] ** 2 * matter, (bias * spec_bias)[:, None] * matter)
    lensing, pick = lensing_efficiency(np.linspace(0.2, 1.4, 5), 0.3), np.eye(4)[rows]
    photo_slopes, spec_slopes = np.array([0.5, 2, 3]), np.array([2.5, 0.2])
    apart = np.abs(np.subtract.outer(range(4), range(4)))
    slopes = (Slopes(mean, None) for mean in (photo_slopes, spec_slopes))
    terms = {
        "neighbours": Neighbours(pick, np.array([[0.2]]), 0.0, 1.0 * (apart == 1)[None]),
        "magnification": ShellLensing(pick, lensing, *slopes, 1.4, 0.0),
    }

    # Each sample as a sum over the shells' matter fields: its own galaxies, and the lenses in front.
    own = np.hstack([bias[:, None] * P, np.diag(spec_bias)[:, rows]])
    lensed = 2 * (np.r_[photo_slopes, spec_slopes] - 1) * (lensing @ np.hstack([P, np.eye(4)[:, rows]]))
    pairs = [(i, j) for i in range(3) for j in range(i, 3)] + [(s, j) for s in (3, 4) for j in range(3)]
    shells, nearby = np.diag(matter[:, 0]), 0.2 * (apart == 1) * np.sqrt(matter * matter.T)
    expected = {
        "neighbours": [own[:, a] @ nearby @ own[:, b] for a, b in pairs],
        "magnification": [
            own[:, a] @ shells @ lensed[:, b] + lensed[:, a] @ shells @ own[:, b] for a, b in pairs
        ],
    }
    for name, term in terms.items():
        state = handlers.seed(term, 0)(
            State(P=P, sc=np.zeros((3, 3, 1)), cz=np.zeros((2, 3, 1)), amplitudes=C)
        )
        found = np.r_[np.asarray(state.sc)[np.triu_indices(3)].ravel(), state.cz.ravel()]
        np.testing.assert_allclose(found, expected[name], rtol=1e-10, err_msg=name)


def test_lensing_efficiency_in_a_matter_only_universe():
    edges = np.linspace(0, 2, 101)
    chi = 2 * (1 - (1 + np.array([0.51, 1.51])) ** -0.5)
    expected = 1.5 * 1.51 * chi[0] * (1 - chi[0] / chi[1]) * 0.02 * 1.51**-1.5
    efficiency = lensing_efficiency(edges, 1.0)
    assert efficiency[25, 75] == pytest.approx(expected, rel=1e-3)
    assert efficiency[75, 25] == 0


def test_outer_shells_keep_the_data_in_place(small):
    wider = with_outer_shells(small, below=9, above=1)
    np.testing.assert_allclose(wider.z_edges, np.arange(11) / 10, atol=1e-12)
    np.testing.assert_allclose(wider.z_mid[wider.spec_rows], small.z_mid)
    np.testing.assert_allclose(wider.z_mid @ wider.reference_P, small.z_mid @ small.reference_P)
