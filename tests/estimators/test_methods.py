import numpy as np
import pytest
from planted import BIAS, planted, with_blocks

from sczbayes import InputError, Survey, load
from sczbayes.estimators.perturb import Perturber
from sczbayes.estimators.random_runs import fit_point
from sczbayes.metrics import half_width, score
from sczbayes.survey.pair_order import stack_pairs


def draws(result, name="P"):
    return result.posterior[name].values[0]


@pytest.mark.parametrize(
    "method, probes, tolerance",
    [
        ("mu", "sc+cz", 0.01),
        ("mu", "cz", 0.01),
        ("mu", "sc", 0.06),
        ("mu-r", "sc+cz", 0.01),
        ("mu-r", "cz", 0.01),
        ("mu-r", "sc", 0.06),
        ("old-nmf", "sc", 0.06),
    ],
)
def test_each_method_finds_the_planted_matrix(method, probes, tolerance):
    survey = planted(error=1e-5).select(probes)
    result = fit_point(survey, method, draws=10, iterations=1000)
    assert np.abs(np.median(draws(result), axis=0) - survey.reference_P).max() < tolerance
    assert result.settings["probes"] == probes
    if probes == "sc":  # which fixes P only up to a near-rotation, but must still reproduce the data
        A, C = draws(result, "R" if method == "mu-r" else "P")[0], draws(result, "C_photo")[0]
        model = np.einsum("ki,kj,kd->ijd", A, A, survey.matter if method == "mu-r" else C)
        assert np.abs(model - survey.sc).max() < 0.02 * survey.sc.max()


def test_r_method_errors_match_linear_propagation_for_many_shells():
    survey = planted(12, 3, error=2e-5).select("cz")
    R = draws(fit_point(survey, "mu-r", draws=2000, theta_power=0, iterations=2), "R")
    expected = 2e-5 / np.linalg.norm(2.0 * survey.matter, axis=1)
    np.testing.assert_allclose(R.mean(axis=0), BIAS * survey.reference_P, rtol=1e-4)
    np.testing.assert_allclose(R.std(axis=0) / expected[:, None], 1, atol=0.1)


def test_the_search_keeps_the_best_trial_bias():
    survey = planted()
    costs = [
        draws(fit_point(survey, "mu-r", draws=4, iterations=1, bias_grid=grid), "cost")
        for grid in ([1.5], [0.01, 1.5, 100], [100])
    ]
    assert (costs[1] <= costs[0]).all() and (costs[1] < costs[2]).all()


def test_summary_is_the_median_and_half_width_and_seeded():
    survey = planted(noise=1, error=2e-3)
    result = fit_point(survey, "mu", draws=21, seed=3)
    low, median, high = np.percentile(draws(result, "mean_z"), [15.865, 50, 84.135], axis=0)
    np.testing.assert_allclose(result.summary["mean_z"], median)
    np.testing.assert_allclose(result.summary["mean_z_error"], (high - low) / 2)
    assert result.settings["theta_power"] == -1 and result.posterior.sizes["draw"] == 21
    np.testing.assert_array_equal(draws(result), draws(fit_point(survey, "mu", draws=21, seed=3)))
    assert not np.array_equal(draws(result), draws(fit_point(survey, "mu", draws=21, seed=4)))


def test_small_alpha_tends_to_cz_alone():
    noisy = planted(noise=1, error=1e-3)
    survey = noisy.replace(**{name: 1e-6 * getattr(noisy, name) for name in ("sc_error", "cz_error")})
    alone = draws(fit_point(survey.select("cz"), "mu", draws=2))
    assert np.abs(draws(fit_point(survey, "mu", draws=2, alpha=1e-8)) - alone).max() < 1e-5
    assert np.abs(draws(fit_point(survey, "mu", draws=2)) - alone).max() > 1e-3


def test_covered_cz_pairs_ignore_the_other_photo_bins():
    survey = planted(shells=[1, 2], noise=1)
    cz = survey.cz.copy()
    cz[:, 2:] *= 3
    for pairs, same in (("covered", True), ("all", False)):
        a, b = (draws(fit_point(s, "mu", draws=2, cz_pairs=pairs)) for s in (survey, survey.replace(cz=cz)))
        assert np.allclose(a, b) == same


def test_clipping_is_fitting_the_clipped_data():
    survey = planted(noise=10, sc_error=None, cz_error=None)
    clipped = survey.replace(
        **{p: np.where(x < 0, 1e-5, x) for p, x in (("sc", survey.sc), ("cz", survey.cz))}
    )
    a, b, c = (
        draws(fit_point(s, "mu", draws=2, iterations=50, clip_negative=clip))
        for s, clip in ((survey, True), (clipped, False), (survey, False))
    )
    assert np.allclose(a, b) and not np.allclose(a, c)


@pytest.mark.parametrize("form", ["diagonal", "block", "full"])
def test_perturbations_have_the_chosen_covariance(form):
    base = planted(2, 2, d=3, error=1.0)
    joint = 0.8 ** np.abs(np.arange(21)[:, None] - np.arange(21))
    survey = base.replace(sc_error=None, cz_error=None, covariance=joint)
    noise = Perturber(survey, form).draw(40000, np.random.default_rng(0)) - stack_pairs(survey.sc, survey.cz)
    kept = {"diagonal": np.eye(21), "block": np.kron(np.eye(7), np.ones((3, 3))), "full": 1}[form]
    np.testing.assert_allclose(np.cov(noise.reshape(-1, 21).T), joint * kept, atol=0.04)


@pytest.mark.parametrize("method", ["mu", "mu-r", "old-nmf"])
def test_masks_and_heavy_noise_leave_a_valid_matrix(method):
    survey = with_blocks(planted(noise=1, error=0.02))
    sc, cz = survey.sc.copy(), survey.cz.copy()
    sc[0, 1] = sc[1, 0] = sc[..., 3] = cz[2] = np.nan
    result = fit_point(survey.replace(sc=sc, cz=cz), method, draws=6)
    assert draws(result).min() >= 0 and np.isfinite(result.summary["chi2"])
    np.testing.assert_allclose(draws(result).sum(axis=1), 1)


@pytest.mark.parametrize(
    "survey, method, options, words",
    [
        (planted(), "mu", {}, "Diagonal errors"),
        (planted(), "mu", {"iterations": 3}, "still falling"),
        (planted(), "old-nmf", {}, "CZ data were left out"),
        (planted(shells=[1, 2]).select("cz"), "mu-r", {}, "2 shells without"),
        (planted(9, 3), "mu", {}, "more shells than"),
        (planted(sc_error=None, cz_error=None), "mu", {"iterations": 5}, "no error bar"),
        (planted(spec_auto=planted().matter * [[4], [-1], [4], [4]]), "mu-r", {}, "shells [2]"),
    ],
)
def test_weak_set_ups_are_warned_of(survey, method, options, words):
    assert words in " ".join(fit_point(survey, method, draws=4, **options).summary["warnings"])


@pytest.mark.parametrize(
    "survey, method, options, words",
    [
        (planted(), "mu", {"iteration": 5}, "Did you mean 'iterations'"),
        (planted(), "mu", {"bias_grid": [1]}, "unknown key 'bias_grid'"),
        (planted(), "mu", {"iterations": 0}, "iterations"),
        (planted(), "mu", {"draws": 1}, "draws"),
        (planted(), "mu", {"draws": 10**9}, "past the limit"),
        (planted(), "mu", {"clip_negative": "no"}, "true or false"),
        (planted(), "mu", {"covariance": "block"}, "cannot give 'block'"),
        (planted(), "mu", {"covariance": "full"}, "needs `matrix`"),
        (planted(theta=None), "mu", {"theta_power": -1}, "bin centres"),
        (planted(matter=None), "mu-r", {}, "matter"),
        (planted(spec_auto=None), "mu-r", {}, "spec_auto"),
        (planted(), "mu-r", {"bias_grid": [0]}, "bias_grid"),
        (planted().select("cz"), "old-nmf", {}, "SC data only"),
        (planted(6, 3), "old-nmf", {}, "cannot fit 6 shells"),
    ],
)
def test_bad_requests_are_refused(survey, method, options, words):
    with pytest.raises(InputError, match=words):
        fit_point(survey, method, **options)


@pytest.mark.parametrize("name", ["baseline", "islands"])
def test_mu_agrees_with_the_papers_code(shared, name):
    survey = load(shared / "mocks" / name / "survey.toml")
    theirs = np.load(shared / "mocks" / name / "paper_code.npz")["sc_cz"][0]
    result = fit_point(survey, "mu")
    assert np.median(np.abs(np.median(draws(result), 0) - np.median(theirs, 0)) / half_width(theirs)) < 0.5
    their_l1 = np.abs(np.median((theirs - survey.reference_P) @ survey.merge_weights, 0)).sum()
    assert score(result)["l1"] < 1.15 * their_l1
    assert result.summary["good_fit"] and result.summary["converged"]


def test_mu_reaches_the_published_cost_of_peng_2022(shared):
    spectra = np.load(shared / "real/peng2022_test/input_powerspectrum.npy").transpose(1, 2, 0)
    result = fit_point(Survey(z_edges=np.arange(6), sc=spectra), "mu", draws=10)
    model = np.einsum("rki,rkj,rkd->rijd", draws(result), draws(result), draws(result, "C_photo"))
    cost = ((model - spectra) ** 2).sum(axis=(1, 2, 3)) / 2
    np.testing.assert_allclose(draws(result, "cost"), cost)
    assert cost.min() < 1.01 * 2.652e-10
