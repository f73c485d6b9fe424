"""The P method: the multiplicative update of the paper's Appendix A, vectorised over runs."""

import numpy as np

from ..forward import predict_sc
from ..survey import Survey
from .cost import (
    Problem,
    Runs,
    plain_problem,
    project,
    ratio,
    sum_over_bins,
    sum_over_scales,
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
    runs = solve_p(plain_problem(survey), random_starts(survey, n_starts, np.random.default_rng(seed)))
    order = np.argsort(runs.cost)
    C_photo, C_cross = (None if C is None else C[order] for C in (runs.C_photo, runs.C_cross))
    return runs.P[order], C_photo, C_cross


def random_starts(survey: Survey, n_runs: int, rng: np.random.Generator) -> np.ndarray:
    """(run, shell, photo): n(z) that peak in their own photo-z bin and fall at random rates either side."""
    shell_width = np.diff(survey.z_edges)
    unit = np.maximum(np.diff(survey.photo_edges), np.interp(survey.photo_mid, survey.z_mid, shell_width))
    offset = (survey.z_mid[:, None] - survey.photo_mid) / unit
    below, above = rng.uniform(0.7, 2.0, (2, n_runs, 1, survey.n_photo))
    P = shell_width[:, None] * (1 + np.abs(offset) / np.where(offset < 0, below, above)) ** -3.0
    return P / P.sum(axis=1, keepdims=True)


def solve_p(problem: Problem, P: np.ndarray, iterations: int = ITERATIONS) -> Runs:
    """Update P (run, shell, photo) and the amplitudes in turn; each run keeps its lowest cost."""
    sc = _SelfCalibration(problem, P) if problem.sc else None
    cz = _ClusteringRedshifts(problem, P) if problem.cz else None
    probes = [probe for probe in (sc, cz) if probe]
    best_P, best_cost = P.copy(), np.full(len(P), np.inf)
    best_amplitudes = [probe.amplitudes.copy() for probe in probes]
    for _ in range(iterations + 1):
        data_pull, model_pull, cost = np.zeros_like(P), np.zeros_like(P), np.zeros(len(P))
        for probe in probes:
            data, model = probe.refit(P)
            data_pull[:, probe.rows] += data
            model_pull[:, probe.rows] += model
            # J, less a constant, follows from the pulls because the model is homogeneous in P.
            cost += np.einsum("rkj,rkj->r", P[:, probe.rows], model / 2 - data) / probe.degree
        better = cost < best_cost
        best_P[better], best_cost[better] = P[better], cost[better]
        for kept, probe in zip(best_amplitudes, probes, strict=True):
            kept[better] = probe.amplitudes[better]
        P = normalised_update(P, *unsigned_parts(data_pull, model_pull))
    C_photo, C_cross = best_amplitudes[0] if sc else None, best_amplitudes[-1] if cz else None
    return Runs(best_P, C_photo, C_cross, problem.cost(best_P, C_photo, C_cross))


def normalised_update(P: np.ndarray, up: np.ndarray, down: np.ndarray) -> np.ndarray:
    """One step of P under the constraint that its columns sum to 1.

    A column takes the exact Lagrange step P (up + lambda) / down if that keeps it positive, and
    otherwise the "moving term" form, which always does.
    """
    # An entry that no data touch has up = down = 0; equal padding leaves its gradient at zero.
    padding = 1e-12 * down.max(axis=1, keepdims=True) + 1e-200
    up, down = up + padding, down + padding
    slack = (P / down).sum(axis=1, keepdims=True)
    unconstrained = (P * up / down).sum(axis=1, keepdims=True)
    exact = (up + (1 - unconstrained) / slack) / down
    moving = (up + 1 / slack) / (down + unconstrained / slack)
    P = np.maximum(P * np.where((exact > 0).all(axis=1, keepdims=True), exact, moving), FLOOR)
    return P / P.sum(axis=1, keepdims=True)


class _SelfCalibration:
    """C' and the pulls of J1 on P."""

    rows = slice(None)
    degree = 2

    def __init__(self, problem: Problem, P: np.ndarray) -> None:
        assert problem.sc
        self.weights = problem.sc.weights
        self.weighted_data = problem.sc.weights * problem.sc.data
        self.floor = FLOOR * (np.abs(problem.sc.data).max() or 1.0)
        self.amplitudes = np.ones((*P.shape[:2], self.weights.shape[-1]))
        data = project(P, self.weighted_data)
        for _ in range(5):  # the first step already forgets the scale of the guess
            self._update_amplitudes(P, data)

    def refit(self, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Update C' for this P; return the data's and the model's pull on P."""
        data = project(P, self.weighted_data)
        self._update_amplitudes(P, data)
        doubled = 2 * self.amplitudes
        return sum_over_scales(data, doubled), sum_over_scales(self._projected_model(P), doubled)

    def _projected_model(self, P: np.ndarray) -> np.ndarray:
        model = predict_sc(P, self.amplitudes)
        model *= self.weights
        return project(P, model)

    def _update_amplitudes(self, P: np.ndarray, data: np.ndarray) -> None:
        factor = ratio(sum_over_bins(data, P), sum_over_bins(self._projected_model(P), P), 0.0)
        self.amplitudes = np.maximum(self.amplitudes * factor, self.floor)


class _ClusteringRedshifts:
    """Cx and the pulls of J2 on the rows of P that have spectroscopy."""

    degree = 1

    def __init__(self, problem: Problem, P: np.ndarray) -> None:
        assert problem.cz
        self.rows = problem.rows
        self.weights = problem.cz.weights
        self.weighted_data = problem.cz.weights * problem.cz.data
        self.floor = FLOOR * (np.abs(problem.cz.data).max() or 1.0)
        self.refit(P)

    def refit(self, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Update Cx, whose multiplicative step lands on the least-squares value; return the pulls."""
        P = P[:, self.rows]
        best = ratio(sum_over_bins(self.weighted_data, P), sum_over_bins(self.weights, P**2), 0.0)
        self.amplitudes = np.maximum(best, self.floor)
        return (
            sum_over_scales(self.weighted_data, self.amplitudes),
            P * sum_over_scales(self.weights, self.amplitudes**2),
        )
