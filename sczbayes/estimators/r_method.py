"""The R method: the amplitudes come from theory, and R = b' P is the only unknown."""

import numpy as np

from ..data.pairs import ratio
from .cost import Lowest, Problem, Runs, SelfCalibration, cz_pulls, unsigned_parts
from .multiplicative import FLOOR, cost_from_pulls

BIAS_GRID = (0.7, 1.0, 1.4, 2.0, 2.8)


def solve_r(
    problem: Problem,
    P: np.ndarray,
    iterations: int,
    *,
    matter: np.ndarray,
    spec_bias: np.ndarray,
    bias_grid: np.ndarray,
) -> Runs:
    """Fit R from starts P (run, shell, photo), given matter (shell, d) and spec_bias (spec,).

    Each trial b' of the grid gets a tenth of the iterations; every run goes on from its best.
    """
    cross = spec_bias[:, None] * matter[problem.rows]
    search = Lowest(0)
    for bias in bias_grid:
        trial = _descend(problem, bias * P, max(iterations // 10, 1), matter, cross)
        search.offer(trial.history[-1], *trial.arrays)
    lowest = _descend(problem, search.arrays[0], iterations, matter, cross)
    R = lowest.arrays[0]
    cost = problem.cost(R, matter[None], cross[None])
    P = R / R.sum(axis=1, keepdims=True)
    bias = (R.sum(axis=2) / P.sum(axis=2))[:, :, None]  # of each shell, averaged over the bins that it feeds
    C_photo = bias**2 * matter if problem.sc else None
    C_cross = bias[:, problem.rows] * cross if problem.cz else None
    return Runs(P, C_photo, C_cross, cost, lowest.late_gain(cost), R)


def _descend(
    problem: Problem, R: np.ndarray, iterations: int, matter: np.ndarray, cross: np.ndarray
) -> Lowest:
    sc = SelfCalibration(problem.sc, R) if problem.sc else None
    if problem.cz:  # linear in R, so that its pulls are fixed but for a factor R
        weights = problem.cz.weights
        cz_data, cz_curvature = cz_pulls(weights, weights * problem.cz.data, np.ones(1), cross[None])
    lowest = Lowest(iterations)
    for _ in range(iterations + 1):
        data_pull, model_pull, cost = np.zeros_like(R), np.zeros_like(R), np.zeros(len(R))
        if sc:
            sc.move_to(R)
            data_pull, model_pull = sc.pulls_on_matrix(matter)
            cost += cost_from_pulls(R, data_pull, model_pull, 2)
        if problem.cz:
            rows = R[:, problem.rows]
            data_pull[:, problem.rows] += cz_data
            model_pull[:, problem.rows] += cz_curvature * rows
            cost += cost_from_pulls(rows, cz_data, cz_curvature * rows, 1)
        lowest.offer(cost, R)
        factor = ratio(*unsigned_parts(data_pull, model_pull), 1.0)
        # SC is quadratic in R: the plain step turns a scale s into 1 / s for ever, and its root settles it.
        R = np.maximum(R * (np.sqrt(factor) if sc else factor), FLOOR)
    return lowest
