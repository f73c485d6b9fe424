import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import planted

from sczbayes import InputError
from sczbayes.estimators.cost import Problem, SelfCalibration, cz_pulls, inverse_variance
from sczbayes.estimators.multiplicative import normalised_update, random_starts, solve_p, starting_points
from sczbayes.estimators.weights import point_weights
from sczbayes.survey.pair_order import stack_pairs


def problem_of(survey):
    return Problem.of(survey, inverse_variance(survey), stack_pairs(survey.sc, survey.cz)[None])


def paper_cost(survey, P, C_photo, C_cross):
    sc = np.einsum("ki,kj,kd->ijd", P, P, C_photo)
    cz = np.einsum("kj,kd->kjd", P[survey.spec_rows], C_cross)
    parts = ((survey.sc - sc) / survey.sc_error, (survey.cz - cz) / survey.cz_error)
    return sum(np.nansum(part**2) for part in parts) / 2


def test_cost_and_gradient_are_the_papers():
    survey = planted(5, 3, d=4, shells=[4, 2], noise=3)
    rng = np.random.default_rng(0)
    P, C_photo, C_cross = rng.random((1, 5, 3)), 0.02 * rng.random((1, 5, 4)), 0.02 * rng.random((1, 2, 4))
    problem = problem_of(survey)
    assert problem.cost(P, C_photo, C_cross)[0] == pytest.approx(
        paper_cost(survey, P[0], C_photo[0], C_cross[0])
    )

    data, model = SelfCalibration(problem.sc, P).pulls_on_matrix(C_photo)
    gradient = (model - data)[0]
    weights = problem.cz.weights
    data, model = cz_pulls(weights, weights * problem.cz.data, P[:, problem.rows], C_cross)
    gradient[problem.rows] += (model - data)[0]
    for index in np.ndindex(5, 3):
        step = np.zeros((5, 3))
        step[index] = 1e-6
        up, down = (paper_cost(survey, P[0] + s, C_photo[0], C_cross[0]) for s in (step, -step))
        assert gradient[index] == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_step_is_the_exact_lagrange_form_unless_that_turns_negative():
    P = np.array([[0.5, 0.5], [0.5, 0.5]])
    up, down = np.array([[2.0, 9.0], [1.0, 0.0]]), np.array([[1.0, 1.0], [2.0, 1.0]])
    slack, moving = (P / down).sum(0), (P * up / down).sum(0)
    exact = P * (up * slack + 1 - moving) / (down * slack)
    safe = P * (up * slack + 1) / (down * slack + moving)
    assert exact[:, 1].min() < 0 < exact[:, 0].min()
    stepped = normalised_update(P[None], up[None], down[None])[0]
    np.testing.assert_allclose(stepped[:, 0], exact[:, 0])
    np.testing.assert_allclose(stepped[:, 1], safe[:, 1] / safe[:, 1].sum())


@pytest.mark.parametrize("shape", [{}, {"shells": [1, 2, 4]}, {"n_shells": 3, "n_photo": 6}])
def test_exact_data_give_back_the_planted_matrix(shape):
    survey = planted(**shape)
    runs = solve_p(problem_of(survey), random_starts(survey, 2, np.random.default_rng(0)), 2000)
    assert np.abs(runs.P - survey.reference_P).max() < 0.01


def test_masked_points_have_no_influence():
    survey = planted(noise=1)
    error, wild = survey.cz_error.copy(), survey.cz.copy()
    error[1, 2, :5], wild[1, 2, :5] = 0, 1e3
    tame, masked = (survey.replace(cz=cz, cz_error=error) for cz in (survey.cz, wild))
    np.testing.assert_array_equal(starting_points(tame, 2, 0)[0], starting_points(masked, 2, 0)[0])


def test_units_of_the_data_do_not_matter():
    survey = planted(noise=1)
    tiny = survey.replace(**{k: 1e-9 * getattr(survey, k) for k in ("sc", "cz", "sc_error", "cz_error")})
    np.testing.assert_allclose(starting_points(tiny, 1, 0)[0], starting_points(survey, 1, 0)[0], atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(2, 9),
    st.integers(2, 5),
    st.integers(1, 4),
    st.sampled_from(["sc", "cz", "sc+cz"]),
    st.sampled_from([0, 1, 1e2, 1e4]),
    st.booleans(),
)
def test_starts_are_valid_and_sorted_whatever_the_noise(n_shells, n_photo, d, probes, noise, partial):
    full = planted(n_shells, n_photo, d, shells=[2] if partial else None, noise=noise)
    survey = full.select(probes)
    P, C_photo, C_cross = starting_points(survey, 3, seed=1)
    assert P.shape == (3, n_shells, n_photo) and P.min() > 0
    np.testing.assert_allclose(P.sum(axis=1), 1)
    assert [C is not None and C.min() > 0 for C in (C_photo, C_cross)] == ["sc" in probes, "cz" in probes]
    cost = problem_of(survey).cost(P, C_photo, C_cross)
    assert (np.diff(cost) >= -1e-9 * cost[1:]).all()


def test_starts_peak_in_their_own_bin_despite_steep_counts():
    survey = planted(6, 6, photo_counts=10.0 ** np.arange(6))
    starts = random_starts(survey, 50, np.random.default_rng(0))
    assert (starts.argmax(axis=1) == np.arange(6)).all()


def test_weights_split_pairs_by_spectroscopic_cover():
    survey = planted(8, 4, shells=[1, 2, 3, 4])
    sc, cz = point_weights(survey, 5, 2, None, -1)
    by_angle = 1 / survey.theta / np.mean(1 / survey.theta)
    np.testing.assert_allclose(cz[3, 2], by_angle)
    np.testing.assert_allclose(sc[..., 0] / by_angle[0], [[2, 2, 5, 5]] * 2 + [[5] * 4] * 2)
    assert (point_weights(survey, 1, None, None, None)[0] == 1).all()


def test_multipoles_are_weighted_as_inverse_angles():
    weights, _ = point_weights(planted(d=2, theta=None, ell=[100, 300]), theta_power=-1)
    np.testing.assert_allclose(weights[0, 0], [0.5, 1.5])


@pytest.mark.parametrize("bad", [{"alpha": 0}, {"alpha1": np.nan}, {"alpha2": "1"}, {"theta_power": np.inf}])
def test_bad_weights_are_refused_by_name(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}:"):
        point_weights(planted(), **bad)
