import numpy as np
import pytest
from planted import BIAS, SPEC_BIAS, planted, with_blocks
from scipy import stats

from sczbayes import Survey, load
from sczbayes.data import goodness
from sczbayes.data.goodness import best_model, goodness_of_fit
from sczbayes.estimators.multiplicative import starting_points


def judge(survey):
    P = starting_points(survey, 1, 0)[0][0]
    sc, cz, *amplitudes = best_model(survey, P)
    return goodness_of_fit(survey, sc, cz, P.size - survey.n_photo + sum(np.size(C) for C in amplitudes))


@pytest.fixture(scope="module")
def baseline(shared):
    return load(shared / "mocks/baseline/survey.toml")


@pytest.mark.parametrize("limit", [3000, 10])
def test_best_model_recovers_amplitudes_of_either_sign(monkeypatch, limit):
    monkeypatch.setattr(goodness, "_MOST_AMPLITUDES", limit)
    exact = with_blocks(planted(shells=[3, 1]))
    sign = np.where(np.arange(12) < 8, 1, -1)
    survey = exact.replace(sc=exact.sc * sign, cz=exact.cz * sign)
    _, _, C_photo, C_cross = best_model(survey, survey.reference_P)
    np.testing.assert_allclose(C_photo, BIAS**2 * survey.matter * sign, rtol=1e-6)
    np.testing.assert_allclose(C_cross, BIAS * SPEC_BIAS * survey.matter[[2, 0]] * sign, rtol=1e-6)


def test_best_model_is_safe_when_shells_outnumber_pairs():
    survey = planted(30, 3)
    sc, _, C_photo, _ = best_model(survey, survey.reference_P)
    np.testing.assert_allclose(sc, survey.sc, atol=1e-7)
    assert np.abs(C_photo).max() < 1


def test_pair_chi2_and_p_value_follow_hotelling_on_unmasked_points():
    exact = planted()
    survey = with_blocks(planted(noise=1), n_realisations=40)
    cz = survey.cz.copy()
    cz[1, 2, :3] = np.nan
    result = goodness_of_fit(survey.replace(cz=cz), exact.sc, exact.cz, 7)
    residual = (cz - exact.cz)[1, 2, 3:]
    raw = residual @ np.linalg.solve(survey.cz_covariance[1, 2, 3:, 3:], residual)
    assert result.dataset["cz_chi2"][1, 2] == pytest.approx(raw * (40 - 9 - 2) / 39)
    assert result.dataset["cz_p_value"][1, 2] == pytest.approx(stats.f.sf(raw * 31 / (9 * 39), 9, 31))
    assert result.chi2 == pytest.approx(
        np.triu(result.dataset["sc_chi2"]).sum() + result.dataset["cz_chi2"].sum()
    )
    assert result.dof == 26 * 12 - 3 - 7


def test_too_few_realisations_fall_back_to_the_diagonal():
    exact, survey = planted(), with_blocks(planted(noise=1), n_realisations=15)
    chi2 = goodness_of_fit(survey, exact.sc, exact.cz, 0).dataset["cz_chi2"]
    np.testing.assert_allclose(chi2, (((survey.cz - exact.cz) / 2e-4) ** 2).sum(axis=2) * 12 / 14)


def test_no_errors_give_no_verdict():
    result = judge(planted(sc_error=None, cz_error=None))
    assert result.chi2 is None and not result.good_fit and "no errors" in result.warnings[0]


def test_honest_errors_pass_and_halved_errors_fail():
    multipoles = {"theta": None, "ell": np.arange(1, 13) * 100}
    assert all(judge(planted(noise=1, seed=seed, **multipoles)).good_fit for seed in range(10))
    assert not any(judge(planted(noise=2, seed=seed, **multipoles)).good_fit for seed in range(10))


@pytest.mark.parametrize("error", [2e-4, 2e-6])
def test_shells_of_different_shape_are_not_taken_for_spikes(error):
    for seed in range(5):
        survey = planted(noise=1, error=error, seed=seed, d=24)
        assert goodness_of_fit(survey, *best_model(survey, survey.reference_P)[:2], 8 * 24).good_fit


def test_clean_mock_trials_pass(shared, baseline):
    with np.load(shared / "mocks/baseline/trials.npz") as trials:
        surveys = [baseline.replace(sc=sc, cz=cz) for sc, cz in zip(trials["sc"], trials["cz"], strict=True)]
    assert sum(not judge(survey).good_fit for survey in surveys) <= 1


@pytest.mark.parametrize(
    "probe, i, j, d", [("sc", 9, 9, 0), ("sc", 0, 0, 23), ("sc", 2, 6, 5), ("cz", 9, 9, 0), ("cz", 4, 1, 11)]
)
def test_one_point_ten_sigma_off_is_named(baseline, probe, i, j, d):
    data = getattr(baseline, probe).copy()
    data[i, j, d] += 10 * getattr(baseline, f"{probe}_error")[i, j, d]
    if probe == "sc":
        data[j, i] = data[i, j]
    result = judge(baseline.replace(**{probe: data}))
    pair = f"{'photo' if probe == 'sc' else 'spec'} {i + 1} x photo {j + 1}"
    assert not result.good_fit and result.worst_pairs[0] == pair
    assert f"Worst points: {pair} at bin {d + 1} " in result.warnings[0]


def test_shot_noise_errors_fail(baseline):
    share = 2 * np.pi * baseline.theta * 0.2 / baseline.area_deg2
    photo, spec = baseline.photo_counts, baseline.spec_counts
    survey = Survey(
        z_edges=baseline.z_edges,
        sc=baseline.sc,
        cz=baseline.cz,
        sc_error=((np.outer(photo, photo) / (1 + np.eye(10)))[..., None] * share) ** -0.5,
        cz_error=(np.outer(spec, photo)[..., None] * share) ** -0.5,
    )
    result = judge(survey)
    assert not result.good_fit and result.p_value < 1e-10 and result.worst_pairs


def test_decals_fails(shared):
    result = judge(load(shared / "real/xu2023_decals/survey.toml"))
    assert not result.good_fit and "photo 1 x photo 2" in result.worst_pairs


def two_references(wrong=0.0):
    """Exact data of two samples in the same shells, at different scales, and their prediction."""
    tables, model = [], np.full((4, 3, 12), np.nan)
    for n, (name, key, d) in enumerate([("lrg", "theta", 12), ("qso", "r", 10)]):
        x = np.geomspace(1, 20, d)
        model[2 * n : 2 * n + 2, :, :d] = data = np.arange(1, 7).reshape(2, 3, 1) * x ** -(0.5 + n)
        scales = {key: x, "r_unit": "Mpc"} if key == "r" else {key: x}
        tables.append({"name": name, "data": data, "error": np.full(data.shape, 0.01), **scales})
    tables[1]["data"][1, 0, 0] += wrong
    return Survey(z_edges=[0.2, 0.4, 0.6], photo_bins=3, references=tables), model


def test_rows_of_several_references_keep_their_own_names_and_scales():
    survey, model = two_references()
    goodness = goodness_of_fit(survey, None, model, 2)
    assert goodness.good_fit and goodness.dof == 6 * 12 + 6 * 10 - 2
    assert goodness.dataset["spec_bin"].values.tolist() == [1, 2, 3, 4]
    goodness = goodness_of_fit(two_references(wrong=0.1)[0], None, model, 2)
    assert goodness.worst_pairs == ["qso 2 x photo 1"] and goodness.chi2 == pytest.approx(100, rel=1e-4)
    assert "qso 2 x photo 1 at bin 1 (r = 1 Mpc)" in goodness.warnings[0]


def test_a_spike_that_the_model_absorbs_is_found_on_a_references_own_scales():
    survey, _ = two_references(wrong=0.3)
    goodness = goodness_of_fit(survey, None, survey.cz, 2)
    assert goodness.chi2 == 0 and goodness.worst_pairs == ["qso 2 x photo 1"]


def test_best_model_integrates_p_over_slices_that_are_not_shells():
    P = np.array([[0.7, 0.1], [0.2, 0.3], [0.1, 0.6]])
    cz = np.array([2 * (P[0] + P[1] / 2), 3 * (P[1] / 2 + P[2])])
    survey = Survey(z_edges=[0, 1, 2, 3], photo_bins=2, spec_edges=[0, 1.5, 3], cz=cz, cz_error=0 * cz + 1)
    _, model, _, amplitudes = best_model(survey, P)
    np.testing.assert_allclose(model[..., 0], cz)
    np.testing.assert_allclose(amplitudes.ravel(), [2, 3])


def test_a_model_with_as_many_parameters_as_points_is_not_called_good():
    survey = Survey(z_edges=[0, 1, 2, 3], photo_bins=1, cz=[[1], [2], [1]], cz_error=[[0.1]] * 3)
    goodness = goodness_of_fit(survey, None, survey.cz, 2.8)
    assert (goodness.dof, goodness.good_fit, goodness.p_value) == (0, False, None)
    assert "One photo-z bin leaves no degrees of freedom" in goodness.warnings[0]
    assert goodness_of_fit(survey, None, survey.cz, 2).good_fit


@pytest.mark.parametrize(("noise", "warned"), [(1.0, False), (0.8, False), (0.5, True), (0.0, True)])
def test_errors_that_are_far_too_large_get_a_warning_but_the_fit_stays_good(noise, warned):
    exact = planted()
    goodness = goodness_of_fit(planted(noise=noise), exact.sc, exact.cz, 0)
    assert goodness.good_fit and ["too well" in line for line in goodness.warnings] == [True] * warned
