"""The P method: the multiplicative update of the paper's Appendix A, vectorised over runs.

It departs from the paper in two ways. A negative part of the gradient moves to the other side of the
update's ratio, so P is never negative. And the starts lean towards the redshifts with more galaxies: SC
barely constrains that lean, and flat starts leave too much in the sparse end shells.
"""

import numpy as np

from ..survey import Survey
from ..survey.pair_order import stack_pairs
from .cost import (
    Lowest,
    Problem,
    Runs,
    SelfCalibration,
    Term,
    cz_pulls,
    inverse_variance,
    ratio,
    unsigned_parts,
)

ITERATIONS = 100
# A multiplicative update can never leave an exact zero, so entries stop just short of it.
FLOOR = 1e-12


def starting_points(
    survey: Survey, n_starts: int, seed: int
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Fits of the unperturbed data from random starts, best first, with everything positive.

    Returns P (start, shell, photo), C_photo (start, shell, d) and C_cross (start, spec, d).
    """
    problem = Problem.of(survey, inverse_variance(survey), stack_pairs(survey.sc, survey.cz)[None])
    runs = solve_p(problem, random_starts(survey, n_starts, np.random.default_rng(seed)))
    order = np.argsort(runs.cost)
    C_photo, C_cross = (None if C is None else C[order] for C in (runs.C_photo, runs.C_cross))
    return runs.P[order], C_photo, C_cross


def random_starts(survey: Survey, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    """(run, shell, photo): n(z) that peak in their own photo-z bin and fall at random rates either side.

    Given counts, they lean towards the redshifts with more galaxies, as any scatter makes them.
    SC barely constrains that lean, so a start without it leaves too much in the sparse end shells.
    """
    shell_width, bin_width = np.diff(survey.z_edges), survey.photo_width
    unit = np.maximum(bin_width, np.interp(survey.photo_mid, survey.z_mid, shell_width))
    offset = (survey.z_mid[:, None] - survey.photo_mid) / unit
    below, above = rng.uniform(0.3, 1.2, (2, n_runs, 1, survey.n_photo))
    fall = np.abs(offset) / np.where(offset < 0, below, above)
    if survey.photo_counts is not None:
        log_density = np.log(survey.photo_counts / bin_width)
        lean = np.interp(survey.z_mid, survey.photo_mid, log_density)[:, None] - log_density
        fall -= np.clip(lean, -0.7 * fall, 0.7 * fall)
    P = shell_width[:, None] * (np.exp(-fall) + 1e-5)
    return P / P.sum(axis=1, keepdims=True)


def solve_p(problem: Problem, P: np.ndarray, iterations: int = ITERATIONS) -> Runs:
    """Update P (run, shell, photo) and the amplitudes in turn; each run keeps its lowest cost."""
    sc = _PhotoAmplitudes(problem.sc, P) if problem.sc else None
    cz = _CrossAmplitudes(problem.cz, problem.rows) if problem.cz else None
    probes = [probe for probe in (sc, cz) if probe]
    lowest = Lowest(iterations)
    for _ in range(iterations + 1):
        data_pull, model_pull, cost = np.zeros_like(P), np.zeros_like(P), np.zeros(len(P))
        for probe in probes:
            data, model = probe.refit(P)
            data_pull[:, probe.rows] += data
            model_pull[:, probe.rows] += model
            cost += cost_from_pulls(P[:, probe.rows], data, model, probe.degree)
        lowest.offer(cost, P, *(probe.amplitudes for probe in probes))
        P = normalised_update(P, *unsigned_parts(data_pull, model_pull))
    P, C_photo, C_cross = (
        lowest.arrays[0],
        lowest.arrays[1] if sc else None,
        lowest.arrays[-1] if cz else None,
    )
    cost = problem.cost(P, C_photo, C_cross)
    return Runs(P, C_photo, C_cross, cost, lowest.late_gain(cost))


def cost_from_pulls(P: np.ndarray, data_pull: np.ndarray, model_pull: np.ndarray, degree: int) -> np.ndarray:
    """(run,) a probe's cost less a constant, by Euler's theorem: its model has one degree in P."""
    return np.einsum("rkj,rkj->r", P, model_pull / 2 - data_pull) / degree


def normalised_update(P: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """One step of P under the constraint that its columns sum to 1.

    A column takes the exact Lagrange step P (up + lambda) / down if that keeps it positive, and
    otherwise the "moving term" form, which always does.
    """
    # An entry that no data touch has up = down = 0; equal padding leaves its gradient at zero.
    padding = 1e-12 * _column_sum(down) + 1e-200
    up, down = up + padding, down + padding
    scaled = P / down
    inverse_slack = 1 / _column_sum(scaled)
    moving_term = _column_sum(scaled * up) * inverse_slack
    up += inverse_slack
    # Both forms add 1 / slack above; the exact one subtracts the moving term there, the other adds it below.
    moves = _column_sum((up <= moving_term).astype(float)) > 0
    P = np.maximum(P * (up - moving_term * ~moves) / (down + moving_term * moves), FLOOR)
    return P / _column_sum(P)


def _column_sum(values: np.ndarray) -> np.ndarray:
    return np.ones((1, values.shape[1])) @ values  # several times faster than sum(axis=1)


class _PhotoAmplitudes:
    """C', kept positive, and the pulls of J1 on P."""

    rows = slice(None)
    degree = 2

    def __init__(self, term: Term, P: np.ndarray) -> None:
        self.pulls = SelfCalibration(term, P)
        self.floor = FLOOR * (np.abs(term.data).max() or 1.0)
        self.amplitudes = np.ones((*P.shape[:2], term.weights.shape[-1]))
        for _ in range(5):  # the first step already forgets the scale of the guess
            self._update()

    def refit(self, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Update C' for this P; return the data's and the model's pull on P."""
        self.pulls.move_to(P)
        self._update()
        return self.pulls.pulls_on_matrix(self.amplitudes)

    def _update(self) -> None:
        factor = ratio(*self.pulls.pulls_on_amplitudes(self.amplitudes), 0.0)
        self.amplitudes = np.maximum(self.amplitudes * factor, self.floor)


class _CrossAmplitudes:
    """Cx, kept positive, and the pulls of J2 on the rows of P that have spectroscopy."""

    degree = 1

    def __init__(self, term: Term, rows: np.ndarray) -> None:
        self.rows = rows
        self.weights, self.weighted_data = term.weights, term.weights * term.data
        self.floor = FLOOR * (np.abs(term.data).max() or 1.0)

    def refit(self, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Update Cx, whose multiplicative step lands on the least-squares value; return the pulls."""
        P = P.take(self.rows, axis=1)
        curvature = ((P**2).swapaxes(0, 1) @ self.weights).swapaxes(0, 1)
        best = ratio((P[:, :, None] @ self.weighted_data)[:, :, 0], curvature, 0.0)
        self.amplitudes = np.maximum(best, self.floor)
        return cz_pulls(self.weights, self.weighted_data, P, self.amplitudes)
