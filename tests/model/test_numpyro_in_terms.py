"""What ordinary NumPyro code does in a term, held to closed forms. A toy in place of the physics is fast."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import cond, scan
from numpyro.infer.reparam import LocScaleReparam
from scipy import special, stats

from sczbayes import InputError
from sczbayes.compiling import cache
from sczbayes.fitting.derivation import derive
from sczbayes.model.joint import Observations
from sczbayes.model.priors import normal
from sczbayes.model.term import Term
from sczbayes.model.user_terms import UserTerm
from sczbayes.sampling.likelihood import Likelihood


class Toy(Term):
    def __call__(self, state):
        mean_z = normal("shift", 3)
        return state.replace(P=jnp.eye(3), mean_z=mean_z, sc=jnp.ones((3, 3, 1)), cz=jnp.ones((1, 3, 1)))


def derived(*terms):
    data = Observations(np.ones(3), np.eye(3), pick_autos=None, with_sc=False, kept=((0, 3),))
    return derive(((Toy(), *map(UserTerm, terms)), data), {}, Likelihood.of(data.values, data.root), seed=0)


def scoped_walk(state):
    """Each step is bounded by the one before, and they run backwards."""

    def step(last, reach):
        with numpyro.plate("pair", 2):
            here = numpyro.sample("walk", dist.Uniform(last, last + reach))
        numpyro.sample("seen", dist.Normal(here.sum(), 2.0), obs=reach)
        return here[0], None

    with handlers.scope(prefix="dust"):
        scan(step, 0.0, REACHES, reverse=True)


def branches(state):
    def side(low):
        return lambda _: numpyro.sample("side", dist.Uniform(low, low + 2.0 + low))

    cond(state.mean_z[0] > 0, side(1.0), side(0.0), None)


def handled(state):
    with handlers.reparam(config={"level": LocScaleReparam()}):
        level = numpyro.sample("level", dist.Normal(3.0, 4.0))
    with numpyro.plate("z", 3), handlers.mask(mask=np.isfinite(SPECTRA)), handlers.scale(scale=0.5):
        numpyro.sample("spectra", dist.Normal(state.mean_z, 1.0), obs=np.nan_to_num(SPECTRA))
    numpyro.sample("tied", dist.Normal(state.mean_z - level, 5.0), obs=0.0)
    numpyro.factor("pull", -jnp.abs(level))
    numpyro.sample("flat", dist.ImproperUniform(dist.constraints.positive, (), ()))
    numpyro.deterministic("high", level > 3)


REACHES, SPECTRA = np.array([1.0, 10.0, 100.0]), np.array([0.3, np.nan, 0.5])


@pytest.fixture(scope="module")
def ordinary():
    return derived(scoped_walk, branches, handled)


def test_the_density_is_the_closed_form(ordinary):
    target = ordinary.target
    x = np.random.default_rng(0).normal(size=(12, target.layout.size))
    points = target.points(x)
    found, free = points.records, points.values
    walk, level, mean_z = found["dust/walk"], found["level"], found["mean_z"]
    assert ordinary.user_latents == ("dust/walk", "side", "level_decentered", "flat")
    assert np.array_equal(found["high"], level > 3) and 0 < np.mean(mean_z[:, 0] > 0) < 1
    assert np.all((found["side"] > (mean_z[:, 0] > 0)) & (found["side"] < np.where(mean_z[:, 0] > 0, 4, 2)))

    def uniform(u):  # a uniform density times its Jacobian, wherever the bounds lie
        return (special.log_expit(u) + special.log_expit(-u)).reshape(len(u), -1).sum(axis=1)

    exact = (
        uniform(free["dust/walk"])
        + uniform(free["side"])
        + free["flat"]
        + stats.norm.logpdf(REACHES, walk.sum(axis=2), 2).sum(axis=1)
        + stats.norm.logpdf(level, 3, 4)
        - np.abs(level)
        + 0.5 * np.nansum(stats.norm.logpdf(SPECTRA, mean_z), axis=1)
        + stats.norm.logpdf(mean_z - level[:, None], 0, 5).sum(axis=1)
        + stats.norm.logpdf(mean_z).sum(axis=1)
    )
    assert np.ptp(target.potential(x) + exact) < 1e-8


def test_the_prior_of_a_scan_is_drawn_step_by_step(ordinary):
    walk = ordinary.prior_points(seed=1).records["dust/walk"]
    last = np.pad(walk[:, 1:, :1], ((0, 0), (0, 1), (0, 0)))
    assert stats.kstest(((walk - last) / REACHES[:, None]).ravel(), "uniform").pvalue > 0.01


def spectra_with_a_helper(z):
    measured = np.full(200, z)  # over 1 kB, which newer versions of JAX lift out of a program's text
    helper = jax.jit(lambda mean: -jnp.sum((mean - measured) ** 2) / 2)
    return lambda state: numpyro.factor("spectra", helper(state.mean_z[0]))


def test_the_cache_sees_the_constants_of_a_jitted_helper():
    near, far = (derived(spectra_with_a_helper(z)).target for z in (0.68, 0.72))
    gap = far.potential(np.zeros((1, 3))) - near.potential(np.zeros((1, 3)))
    assert gap == pytest.approx(100 * (0.72**2 - 0.68**2))


def test_a_stale_program_is_caught_before_sampling(monkeypatch):
    monkeypatch.setenv("SCZBAYES_CACHE", "")
    monkeypatch.setattr(cache, "_LOADED", {})
    monkeypatch.setattr(cache, "contents", lambda _: ["the same for all"])
    derived(spectra_with_a_helper(0.68))
    with pytest.raises(InputError, match="other numbers when it is called than its compiled form"):
        derived(spectra_with_a_helper(0.72))


def test_a_term_that_changes_between_calls_is_refused():
    rng = np.random.default_rng(0)

    def noisy(state):
        return state.replace(cz=state.cz + 1e-5 * state.mean_z[0] * rng.normal(size=(3, 1)))

    with pytest.raises(InputError, match="'noisy' gives other numbers"):
        derived(noisy)


def observing(mean, error, values):
    return lambda: numpyro.sample("a", dist.Normal(np.zeros(mean), np.ones(error)), obs=np.ones(values))


def in_scan(body):
    return lambda: scan(lambda carry, _: (carry, body()), 0.0, None, length=2)


def in_plate(name, *sizes):
    def body():
        with numpyro.plate(name, *sizes):
            return numpyro.sample("a", dist.Normal())

    return body


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (lambda: numpyro.param("a", 0.0), "'a' with numpyro.param, which is not sampled.*numpyro.sample"),
        (in_scan(lambda: numpyro.param("a", 0.0)), "'a' with numpyro.param"),
        (lambda: numpyro.primitives.mutable("a", 0.0), "'a' with numpyro.mutable"),
        (observing(3, (), (3, 1)), r"shape \(3, 1\) at 'a'.*\(3,\).*same shape"),
        (observing((3, 1), (), 3), "count several times"),
        (observing(3, (3, 1), 3), "count several times"),
        (in_scan(observing(3, (), (3, 1))), "count several times"),
        (in_scan(lambda: numpyro.sample("a", dist.Poisson(1.0))), "discrete site 'a'"),
        (in_plate("rows", 9, 3), "subsamples the plate 'rows'"),
        (in_plate("shift", 2), "'shift', which the model has already"),
        (lambda: jax.vmap(lambda m: numpyro.sample("a", dist.Normal(m)))(jnp.ones(2)), "numpyro.plate"),
        (jax.jit(lambda: numpyro.sample("a", dist.Normal())), "inside a JAX transformation"),
        (lambda: numpyro.deterministic("a", {"b": 1.0}), "no array of real numbers"),
    ],
)
def test_what_would_go_wrong_silently_is_refused(body, fault):
    def faulty(state):
        body()

    with pytest.raises(InputError, match=f"^terms: 'faulty' .*{fault}"):
        derived(faulty)
