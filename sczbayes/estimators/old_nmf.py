"""The earlier algorithm for SC, as the paper reviews it: a fixed-point stage, then NMF.

It is due to Zhang et al. (2017), with the chi2 stopping rule of Xu et al. (2023). Its updates ignore
the errors, which only choose the iterate that is kept.
"""

import numpy as np

from ..theory.paper_equations import predict_sc
from .cost import Lowest, Problem, Runs, unsigned_parts
from .multiplicative import FLOOR, normalised_update

_FIXED_POINT_STEPS = 20


def solve_old_nmf(problem: Problem, P: np.ndarray, iterations: int) -> Runs:
    """Factorise each run's SC data as W H, with W = P^T and H = C' P, from starts P (run, shell, photo)."""
    assert problem.sc
    i, j = np.triu_indices(P.shape[-1])
    pair = np.empty((P.shape[-1],) * 2, int)
    pair[i, j] = pair[j, i] = np.arange(len(i))
    data = problem.sc.data.take(pair, axis=1)  # (run, photo, photo, d)
    masked = problem.sc.weights[pair] == 0

    def settle(P: np.ndarray, lowest: Lowest) -> np.ndarray:
        assert problem.sc
        C = _amplitudes(P, data)
        if masked.any():  # the updates have no weights, so masked points follow the model
            data[:, masked] = predict_sc(P, C)[:, masked]
        products = P.take(i, axis=2) * P.take(j, axis=2)
        lowest.offer(problem.sc.cost(products.swapaxes(1, 2) @ C), P, C)
        return C

    first = Lowest(_FIXED_POINT_STEPS)
    for _ in range(_FIXED_POINT_STEPS):
        settle(P, first)
        P = _fixed_point_step(P, data)
    P, lowest = first.arrays[0], Lowest(iterations)
    for _ in range(iterations + 1):
        C = settle(P, lowest)
        by_shell = (C @ data.reshape(len(data), -1, C.shape[-1]).swapaxes(1, 2)).reshape(*P.shape, -1)
        data_pull = (by_shell @ P[..., None])[..., 0]  # sum over angles of H D
        model_pull = ((P @ P.swapaxes(1, 2)) * (C @ C.swapaxes(1, 2))) @ P  # of H H^T W^T
        P = normalised_update(P, *unsigned_parts(data_pull, model_pull))
    P, C = lowest.arrays
    cost = problem.cost(P, C, None)
    return Runs(P, C, None, cost, lowest.late_gain(cost))


def _amplitudes(P: np.ndarray, data: np.ndarray) -> np.ndarray:
    """(run, shell, d) the size of the unweighted least-squares C'."""
    normal = (P @ P.swapaxes(1, 2)) ** 2 + FLOOR * np.eye(P.shape[1])
    return np.abs(np.linalg.solve(normal, _sandwich(P, data)))


def _sandwich(A: np.ndarray, data: np.ndarray) -> np.ndarray:
    """(run, shell, d) the diagonal of A D A^T at each angle."""
    outer = (A[..., :, None] * A[..., None, :]).reshape(*A.shape[:2], -1)
    return outer @ data.reshape(len(data), -1, data.shape[-1])


def _fixed_point_step(P: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Solve D = P^T C' P for C' at this P, then, summed over angles, for the left-hand P."""
    unmix = np.linalg.pinv(P).swapaxes(1, 2)
    total = np.abs(_sandwich(unmix, data)).sum(axis=2, keepdims=True)
    P = np.maximum(np.abs(unmix @ data.sum(axis=3)) / np.maximum(total, 1e-200), FLOOR)
    return P / P.sum(axis=1, keepdims=True)
