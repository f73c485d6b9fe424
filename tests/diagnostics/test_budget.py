"""A source's part of the error is what goes when a refit holds that source fixed."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import sczbayes
from sczbayes.diagnostics.budget import Budget
from sczbayes.model.terms import SOURCES
from sczbayes.results.quantities import measure

SITES = {"bias_evolution": ("photo_bias", "spec_bias"), "magnification": ("photo_slopes", "spec_slopes")}


def refit(survey, values, held):
    def known(state):
        for name in sum(SITES.values(), ()):
            width = np.full(1, 0.02 if name in held else 1e3)
            numpyro.sample(f"known_{name}", dist.Normal(state.results[name].value, width), obs=values[name])

    # Without outliers the posterior is near enough to Gaussian for two previews to be compared.
    return sczbayes.fit(survey, model=["preview", {"scatter": {"outliers": 1e-4}}], terms=[known], draws=3000)


def test_each_part_matches_a_refit_with_its_source_held(shared):
    survey = sczbayes.load(shared / "skies" / "maglim" / "01" / "survey.toml")
    shapes = {"photo_bias": (32, 6), "spec_bias": 20, "photo_slopes": 6, "spec_slopes": 20}
    free = refit(survey, {name: np.ones(shape) for name, shape in shapes.items()}, held=())
    found = {name: free.posterior[name].mean(("chain", "draw")).values for name in shapes}
    for source, sites in SITES.items():
        held = refit(survey, found, sites).summary["mean_z_error"]
        expected = np.sqrt(
            np.square(free.summary["mean_z_error"]) - np.square(free.summary["error_budget"][source])
        )
        np.testing.assert_allclose(held, expected, rtol=0.3)
        assert np.mean(held / expected) == pytest.approx(1, abs=0.1)
        misses = np.log(np.divide(held, [expected, free.summary["mean_z_error"]]))
        with_the_part, without_it = np.linalg.norm(misses, axis=1)
        assert with_the_part < 0.7 * without_it


@pytest.mark.parametrize("from_bias", [0.0, 0.008])
def test_a_mean_that_another_bins_bias_moves_is_charged_to_the_bias(from_bias):
    rng, shape = np.random.default_rng(3), (4, 1000)
    survey = sczbayes.Survey(
        z_edges=np.linspace(0, 1.2, 5), sc=np.ones((4, 4, 2)), sc_error=np.ones((4, 4, 2))
    )
    bias = rng.standard_normal((*shape, 4, 4))
    mean_z = survey.z_mid + 0.006 * rng.standard_normal((*shape, 4))
    mean_z[..., 0] += from_bias * bias[..., 1, 2]
    P = np.broadcast_to(0.6 * np.eye(4) + 0.1, bias.shape)
    budget = Budget(
        survey, {"P": P, "photo_bias": 1.5 + 0.1 * bias}, {"photo_bias": ("z", "photo_bin")}, SOURCES
    )(mean_z)
    np.testing.assert_allclose(budget["bias_evolution"], [from_bias, 0, 0, 0], atol=5e-4)
    np.testing.assert_allclose(budget["noise"], 0.006, rtol=0.04)


def test_the_shells_part_covers_the_miss_of_a_mean_in_wide_shells():
    edges, fine = np.linspace(0, 2, 9), np.linspace(0, 2, 8001)[1::2]
    nz = fine**2 * np.exp(-((fine / 0.3) ** 1.5))
    P = (np.histogram(fine, edges, weights=nz)[0] / nz.sum())[:, None]
    survey = sczbayes.Survey(z_edges=edges, photo_bins=1, cz=np.ones((8, 1, 2)), cz_error=np.ones((8, 1, 2)))
    means = measure(survey, np.tile(P, (2000, 1, 1)))["mean_z"]
    assert abs(means.mean() - fine @ nz / nz.sum()) < 1.5 * means.std() < 0.01
