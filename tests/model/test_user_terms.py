"""Terms that users write, on the paper's model because it compiles fastest."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import cond, scan
from scipy import stats
from surveys import fit_paper

import sczbayes
from sczbayes import InputError, Result


def stray_light(state):
    level = numpyro.sample("stray_light", dist.HalfNormal(0.05))
    return state.replace(sc=state.sc + level)


def unused(state):
    """Sites that meet no data, whose posterior must be their prior."""
    numpyro.sample("shares", dist.Dirichlet(jnp.array([2.0, 3.0, 5.0])))
    numpyro.deterministic("doubled", 2 * numpyro.sample("far", dist.Uniform(1e6, 3e6)))

    def step(last, _):
        return numpyro.sample("walk", dist.Normal(last)), None

    def side(width):
        return handlers.scope(lambda _: numpyro.sample("a", dist.HalfNormal(width)), "dust")

    end = scan(handlers.scope(step, "dust"), 0.0, None, length=3)[0]
    cond(end > 0, side(1.0), side(2.0), None)


def known_mean(value):
    """Closures over arrays share a compiled program, and those over numbers do not."""

    def spectra(state):
        numpyro.sample("spectra", dist.Normal(state.mean_z[0], 1e-4), obs=value)

    return spectra


@pytest.fixture(scope="module")
def lit(small):
    return small.replace(sc=small.sc + 0.02)


@pytest.fixture(scope="module")
def fitted(lit, tmp_path_factory):
    folder, mean = tmp_path_factory.mktemp("checkpoint"), np.array(lit.z_mid @ lit.reference_P[:, 0])
    return fit_paper(lit, terms=[stray_light, unused, known_mean(mean)], checkpoint=folder), folder, mean


def test_a_term_changes_the_fit_and_what_the_checks_see(lit, fitted):
    result, level = fitted[0], fitted[0].posterior["stray_light"]
    assert result.summary["converged"] and result.summary["good_fit"]
    assert abs(level.mean() - 0.02) < 3 * level.std() < 0.01
    assert result.summary["mean_z_error"][0] == pytest.approx(1e-4, rel=0.15)
    assert not fit_paper(lit, "preview").summary["good_fit"]


def test_constrained_sites_keep_their_prior(fitted):
    draws = fitted[0].posterior.stack(sample=("chain", "draw"))
    assert stats.kstest(draws["shares"][0], stats.beta(2, 8).cdf).statistic < 0.1
    assert stats.kstest(draws["far"], stats.uniform(1e6, 2e6).cdf).statistic < 0.1
    np.testing.assert_allclose(draws["doubled"], 2 * draws["far"])
    assert fitted[0].tree["prior/stray_light"].mean() == pytest.approx(0.05 * (2 / np.pi) ** 0.5, rel=0.12)


def test_sites_reach_the_file_and_the_report(fitted, tmp_path, no_drawing):
    folder = fitted[0].save(tmp_path / "fit")
    assert Result.load(folder).posterior["shares"].shape[2:] == (3,)
    assert "stray_light" in (folder / "report.html").read_text(encoding="utf-8")


def test_scoped_sites_of_scan_and_cond_are_sampled_and_saved(fitted, tmp_path, no_drawing):
    draws = Result.load(fitted[0].save(tmp_path / "fit")).posterior.stack(sample=("chain", "draw"))
    walk = draws["dust/walk"].values
    np.testing.assert_allclose(walk.var(axis=1), [1, 2, 3], rtol=0.3)
    assert stats.kstest(draws["dust/a"] / np.where(walk[-1] > 0, 1, 2), "halfnorm").statistic < 0.1


def test_sites_count_towards_convergence(lit, fitted):
    terms = [stray_light, unused, known_mean(fitted[2])]
    assert "stray_light: R-hat" in fit_paper(lit, terms=terms, draws=10).summary["warnings"][0]


def test_a_checkpoint_tells_two_closures_apart(lit, fitted):
    _, folder, mean = fitted
    same, other = (
        fit_paper(lit, terms=[stray_light, unused, known_mean(np.array(value))], checkpoint=folder, draws=200)
        for value in (mean, mean + 0.001)
    )
    assert same.settings["resumed_draws"] > 800 and other.settings["resumed_draws"] == 0
    assert other.summary["mean_z"][0] == pytest.approx(mean + 0.001, abs=1e-4)


def test_the_cache_tells_numbers_and_edited_functions_apart(small, small_fit):
    def spectra(state):  # as the closure's, in name and all but a sign
        numpyro.sample("spectra", dist.Normal(-state.mean_z[0], 1e-4), obs=-mean)

    mean = small_fit.summary["mean_z"][0]
    for term, expected in ((known_mean(mean + 1e-3), 1e-3), (known_mean(mean - 1e-3), -1e-3), (spectra, 0)):
        found = fit_paper(small, "preview", terms=[term]).summary["mean_z"][0]
        assert found - mean == pytest.approx(expected, abs=1e-4)


def test_the_public_model_has_the_terms(lit, fitted):
    model = sczbayes.numpyro_model(lit, model="paper", terms=[stray_light, unused, known_mean(fitted[2])])
    with jax.enable_x64(True):
        sites = handlers.trace(handlers.substitute(model, model.start)).get_trace()
    assert sites["stray_light"]["value"] == pytest.approx(0.02, abs=0.01)
    assert sites["spectra"]["is_observed"]


def coin(state):
    numpyro.sample("heads", dist.Bernoulli(0.5))


def clash(state):
    numpyro.sample("columns", dist.Normal())


def reserved(state):
    numpyro.sample("nz", dist.Normal())


def one_band(state):
    return state.replace(sc=state.sc[..., 0])


def misshapen(state):
    return state.replace(cz=state.cz + jnp.ones(17))


def logarithm(state):
    return state.replace(sc=state.sc + jnp.log(numpyro.sample("level", dist.Normal(-1.0))))


def moves_P(state):
    return state.replace(P=state.P[::-1])


@pytest.mark.parametrize(
    ("term", "fault"),
    [
        (coin, "discrete site 'heads'"),
        (clash, "'columns', which the model has already"),
        (reserved, "'nz', which the result uses already"),
        (one_band, r"shape \(4, 4\). It must keep"),
        (misshapen, "check the shapes"),
        (logarithm, "NaN or infinite at the start"),
        (moves_P, "replaced P or mean_z"),
    ],
)
def test_a_faulty_term_is_named(small, term, fault):
    with pytest.raises(InputError, match=f"^terms: '{term.__name__}' .*{fault}"):
        fit_paper(small, "preview", terms=[stray_light, term])
