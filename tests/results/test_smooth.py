"""The smooth n(z), and the quantities that are measured from it."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sczbayes
from sczbayes import Result, Survey, metrics
from sczbayes.results.curves import Curves, mean_weights, middles
from sczbayes.results.quantities import QUANTITIES, Quantity, measure
from sczbayes.results.record import build_result, flat_draws
from sczbayes.results.smooth import central_smooth_nz, smooth_nz

EDGES = np.linspace(0, 1.5, 31)
UNEQUAL = np.r_[np.linspace(0, 0.8, 17), 1.0, 1.2, 1.6, 2.2]
SQUARE = Quantity("square", "", "", "", lambda curves: (1 / np.diff(curves.edges)) @ curves.shares**2)


def result_of(edges, P, method="bayes", *, budget=None, shell_centres=False, summary=None, **fields):
    """From draws of P (draw, shell, photo)."""
    n_photo = P.shape[-1]
    survey = Survey(z_edges=edges, photo_bins=n_photo, sc=np.eye(n_photo)[..., None], **fields)
    record = build_result(
        survey,
        P[None],
        variables={},
        groups={},
        settings={"method": method, "probes": "sc"},
        summary=summary or {},
        warnings=[],
        budget=budget,
        shell_centres=shell_centres,
    )
    return Result(record.tree, survey)


def fractions(edges, law, draws=1):
    shares = np.diff(law.cdf(edges))
    return np.tile(shares[:, None] / shares.sum(), (draws, 1, 1))


def scattered(edges, draws=200):
    """A Gaussian whose mean and width change from draw to draw."""
    rng = np.random.default_rng(0)
    below = stats.norm.cdf(edges, rng.normal(0.7, 0.005, (draws, 1)), rng.normal(0.1, 0.003, (draws, 1)))
    return (np.diff(below) / np.ptp(below, axis=1, keepdims=True))[..., None]


def shares_of(curves):
    """(draw, cell, tomo)."""
    return curves.nz * np.diff(curves.edges)[:, None]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    widths=st.lists(st.floats(0.005, 0.6), min_size=2, max_size=12),
    concentration=st.sampled_from([0.01, 0.3, 30]),
    shell_centres=st.booleans(),
)
def test_every_curve_is_non_negative_and_has_its_draws_shells_and_mean(widths, concentration, shell_centres):
    edges = np.cumsum([0.1, *widths])
    P = np.random.default_rng(0).dirichlet(np.full(len(widths), concentration), (8, 2)).swapaxes(1, 2)
    result = result_of(edges, P, shell_centres=shell_centres)
    curves = smooth_nz(result)
    assert curves.nz.min() >= 0
    np.testing.assert_allclose(shares_of(curves).reshape(8, len(widths), -1, 2).sum(axis=2), P, atol=1e-12)
    np.testing.assert_allclose(curves.z @ shares_of(curves), flat_draws(result, "mean_z"), atol=1e-8)


@pytest.mark.parametrize(("sigma", "tolerance"), [(0.025, 0.02), (0.04, 0.005), (0.1, 0.003)])
@pytest.mark.parametrize("centre", [0.7, 0.715, 0.725])
def test_a_gaussian_comes_back_even_if_it_is_half_a_shell_wide(centre, sigma, tolerance):
    P = fractions(EDGES, stats.norm(centre, sigma), 300)
    found = measure(result_of(EDGES, P[:1]).survey, P, quantities=[*QUANTITIES, SQUARE])
    assert found["mean_z"].mean() == pytest.approx(centre, abs=1e-4)
    exact = {"sigma_z": sigma, "core_width": 0.99446 * sigma, "square": 1 / (2 * np.sqrt(np.pi) * sigma)}
    for name, value in exact.items():
        assert found[name].mean() == pytest.approx(value, rel=1.5 * tolerance)
        miss, error = abs(found[name].mean() / value - 1), found[name].std() / value
        assert miss < max(1.5 * error, 1e-3) < 10 * tolerance


def test_outliers_are_counted_from_the_median():
    P = 0.9 * fractions(EDGES, stats.norm(0.5, 0.04)) + 0.1 * fractions(EDGES, stats.norm(1.2, 0.05))
    assert result_of(EDGES, P).summary["outlier_fraction"] == pytest.approx([0.1], abs=1e-4)


def test_a_top_hat_stays_one():
    P = fractions(EDGES, stats.uniform(0.6, 0.2), 100)
    curve = central_smooth_nz(result_of(EDGES, P))
    np.testing.assert_allclose(curve.nz[:, 0], 5 * (abs(curve.z - 0.7) < 0.1), atol=0.06)


def test_wide_shells_do_not_move_the_mean():
    law = stats.lognorm(0.25, scale=0.8)
    P = fractions(UNEQUAL, law, 100)
    result = result_of(UNEQUAL, P)
    assert (at_centres := result.survey.z_mid @ P[0, :, 0] - law.mean()) > 5e-3
    assert result.summary["mean_z"] == pytest.approx([law.mean()], abs=5e-4)
    assert abs(mean_weights(result.survey)[:, 0] @ P[0, :, 0] - law.mean()) < 0.5 * at_centres


def test_z_range_ends_a_curve_inside_a_shell():
    law = stats.truncnorm(-0.8, 2.3, 0.7, 0.1)
    result = result_of(EDGES, fractions(EDGES, law, 100), z_range=[[0.62, 0.93]])
    curves = smooth_nz(result)
    inside = abs(curves.z - 0.775) < 0.155
    assert not curves.nz[:, ~inside].any()
    np.testing.assert_allclose(curves.nz.mean(axis=0)[inside, 0], law.pdf(curves.z[inside]), atol=0.5)
    assert result.summary["mean_z"] == pytest.approx([law.mean()], abs=3e-4)
    assert result.summary["sigma_z"] == pytest.approx([law.std()], rel=0.01)
    linear = mean_weights(result.survey)[:, 0] @ flat_draws(result, "P")[0, :, 0]
    assert linear == pytest.approx(law.mean(), abs=3e-4)


def test_a_point_estimate_that_ignores_z_range_keeps_its_galaxies():
    P = fractions(EDGES, stats.norm(0.7, 0.1), 3)
    curves = smooth_nz(result_of(EDGES, P, "mu", shell_centres=True, z_range=[[0.62, 0.93]]), edges=EDGES)
    np.testing.assert_allclose(shares_of(curves), P, atol=1e-12)


def test_a_sample_may_end_at_z_edges_and_is_known_to_only_if_z_range_says_so():
    edges, law = np.linspace(0.6, 1.1, 11), stats.halfnorm(0.6, 0.1)
    P = fractions(edges, law, 400)
    unknown, known = (result_of(edges, P, reference_P=P[0], z_range=ends) for ends in (None, [[0.6, 1.1]]))
    for result, expected in ((unknown, middles(edges) @ P[0, :, 0]), (known, law.mean())):
        assert result.summary["mean_z"] == pytest.approx([expected], abs=2e-4)
        assert result.summary["e_z"] == pytest.approx([0], abs=1e-4)
        assert mean_weights(result.survey)[:, 0] @ P[0, :, 0] == pytest.approx(expected, abs=2e-4)
    to_centres = middles(edges) @ P[0, :, 0] - law.mean()
    assert unknown.summary["mean_z_error"] == pytest.approx([to_centres], rel=0.15)
    assert known.summary["mean_z_error"][0] < 0.2 * to_centres
    curve = central_smooth_nz(known)
    np.testing.assert_allclose(curve.nz[:, 0], law.pdf(curve.z), atol=0.06)


def test_linearised_draws_keep_their_means_and_do_not_grow_tails():
    truth = fractions(EDGES, stats.norm(0.7, 0.08))[0] * 0.97 + 0.001
    noise = np.random.default_rng(0).normal(0, 0.002, (200, 30, 1))
    noise = np.vstack([noise, -noise])
    P = truth + noise - noise.mean(axis=1, keepdims=True)
    result = result_of(EDGES, P, shell_centres=True)
    curves = smooth_nz(result)
    assert P.min() < 0 <= curves.nz.min()
    np.testing.assert_allclose(curves.z @ shares_of(curves), middles(EDGES) @ P, atol=1e-8)
    assert result.summary["sigma_z"] == pytest.approx(measure(result.survey, truth)["sigma_z"], rel=0.03)


def test_a_draw_has_one_curve_however_it_is_chosen_and_after_saving(tmp_path, no_drawing):
    result = result_of(UNEQUAL, scattered(UNEQUAL, 600), summary={"chi2": None})
    every, loaded = smooth_nz(result), Result.load(result.save(tmp_path))
    np.testing.assert_array_equal(smooth_nz(loaded).nz, every.nz)
    np.testing.assert_allclose(smooth_nz(loaded, np.array([599, 3])).nz, every.nz[[599, 3]], atol=1e-4)
    for quantity in QUANTITIES:
        values = quantity.of(Curves(every.edges, shares_of(every)[..., 0].T))
        np.testing.assert_allclose(flat_draws(loaded, quantity.name)[:, 0], values, atol=1e-8)
        assert loaded.summary[quantity.error] == pytest.approx([values.std()], abs=1e-8)


def test_the_budgets_add_up_to_the_errors_and_name_the_shells_part():
    P = scattered(EDGES)
    halves = lambda draws: {name: draws.std(axis=(0, 1)) / np.sqrt(2) for name in "ab"}  # noqa: E731
    summary = result_of(EDGES, P, budget=halves).summary
    alone = result_of(EDGES, np.repeat(P.mean(axis=0, keepdims=True), 200, axis=0)).summary
    for key, error in (("error_budget", "mean_z_error"), ("sigma_z_budget", "sigma_z_error")):
        np.testing.assert_allclose(np.linalg.norm(list(summary[key].values()), axis=0), summary[error])
        np.testing.assert_allclose(summary[key]["shell_width"], alone[error], rtol=0.1)
    at_centres = result_of(EDGES, P, budget=halves, shell_centres=True).summary
    assert at_centres["error_budget"]["shell_width"] == [0]
    np.testing.assert_allclose(at_centres["mean_z"], (middles(EDGES) @ P).mean(axis=0), rtol=1e-14)


def test_an_older_fit_gains_the_shapes_and_keeps_its_numbers():
    new = result_of(EDGES, scattered(EDGES), shell_centres=True)
    added = [key for quantity in QUANTITIES[1:] for key in (quantity.name, quantity.error)]
    stored = {key: value for key, value in new.summary.items() if key not in added}
    stored["error_budget"] = {"noise": stored["mean_z_error"], "shell_width": [0.001]}
    stored["mean_z_error"] = np.hypot(stored["mean_z_error"], 0.001).tolist()
    tree = new.tree.copy()
    users_own = {"core_width": ("chain", [7.0])}
    tree["posterior"] = tree["posterior"].to_dataset().drop_vars(added[::2]).assign(users_own)
    tree.attrs["summary"] = json.dumps(stored)
    old = Result(tree, new.survey)
    assert old.summary.items() >= stored.items() and old.posterior["mean_z"].equals(new.posterior["mean_z"])
    assert old.summary["sigma_z"] == pytest.approx([0.1], rel=0.01) == old.summary["core_width"]
    assert old.posterior["core_width"] == 7 and old.posterior["sigma_z"].shape == (1, 200, 1)
    curves = smooth_nz(old)
    means = curves.z @ shares_of(curves)
    np.testing.assert_allclose([means.mean(0), means.std(0)], [stored["mean_z"], stored["mean_z_error"]])


def test_a_point_estimates_central_curve_has_the_median_of_its_runs():
    P = scattered(EDGES, 15)
    result = result_of(
        EDGES, P, "mu", shell_centres=True, summary={"mean_z": np.median(middles(EDGES) @ P, 0)}
    )
    curve = central_smooth_nz(result)
    np.testing.assert_allclose(curve.z @ shares_of(curve), np.median(flat_draws(result, "mean_z"), axis=0))
    np.testing.assert_allclose(result.summary["sigma_z"], np.median(flat_draws(result, "sigma_z"), axis=0))


def test_the_score_holds_each_quantity_to_the_reference():
    truth = fractions(EDGES, stats.norm(0.7, 0.094))[0]
    score = metrics.score(result_of(EDGES, scattered(EDGES), reference_P=truth))
    assert score["sigma_z_reference"] == pytest.approx([0.094], rel=2e-3)
    assert score["sigma_z_pull"] == pytest.approx([2], abs=0.3)
    assert score["mean_z_pull"] == pytest.approx(score["pull"])


@pytest.mark.parametrize("kind", ["skies/lrg", "skies/maglim", "nbody/lens", "nbody/source"])
def test_the_true_shells_of_the_mocks_give_their_true_shapes(shared, kind):
    survey, pulls = sczbayes.load(shared / kind / "01" / "survey.toml"), []
    for path in sorted((shared / kind).glob("*/truth.npz")):
        truth, quantities = np.load(path), [*QUANTITIES[:3], SQUARE]
        fine = Curves(np.linspace(0, 3, 301), truth["nz"] / truth["nz"].sum(axis=0))
        found = measure(survey, np.tile(truth["P"], (50, 1, 1)), quantities=quantities)
        pulls.append([(found[q.name].mean(0) - q.of(fine)) / found[q.name].std(0) for q in quantities])
        np.testing.assert_allclose(found["square"].mean(axis=0), SQUARE.of(fine), rtol=0.012)
        np.testing.assert_allclose(found["sigma_z"].mean(axis=0), QUANTITIES[1].of(fine), rtol=0.01)
    assert (np.sqrt(np.mean(np.square(pulls), axis=(0, 2))) < 1.5).all()
