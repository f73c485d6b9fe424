"""The paper's cost J = J1 + J2, for many runs at once, and the two halves of its gradient.

Each half is a "pull": the gradient of J is the model's pull minus the data's.
"""

from dataclasses import dataclass

import numpy as np

from ..data.pairs import has_errors, pair_errors, pair_numbers, ratio
from ..survey import Survey
from ..survey.pair_order import stack_pairs
from ..theory.paper_equations import predict_cz, predict_sc


@dataclass(frozen=True)
class Term:
    """One probe's part of the cost. Masked points have zero weight and zero data."""

    weights: np.ndarray  # SC (pair, d), CZ (spec, photo, d); 1 / sigma^2 included
    data: np.ndarray  # (run, ...) like `weights`; one run broadcasts over all starts

    def cost(self, model: np.ndarray) -> np.ndarray:
        return 0.5 * ((model - self.data) ** 2).reshape(len(model), -1) @ self.weights.ravel()


@dataclass(frozen=True)
class Problem:
    """What a batch of runs minimises."""

    sc: Term | None
    cz: Term | None
    rows: np.ndarray  # (spec,) the shell of each CZ row, from 0

    @classmethod
    def of(cls, survey: Survey, weights: np.ndarray, data: np.ndarray) -> "Problem":
        """From weights (pair, d) and data (run, pair, d). As in the paper, SC counts both triangles."""
        numbers, data = pair_numbers(survey), np.nan_to_num(data)
        sc = cz = None
        if "sc" in numbers:
            count = np.bincount(numbers["sc"].ravel())
            sc = Term(weights[: len(count)] * count[:, None], data[:, : len(count)])
        if "cz" in numbers:
            cz = Term(weights[numbers["cz"]], data.take(numbers["cz"], axis=1))
        return cls(sc, cz, survey.spec_rows)

    def cost(self, P: np.ndarray, C_photo: np.ndarray | None, C_cross: np.ndarray | None) -> np.ndarray:
        """(run,) J."""
        total = np.zeros(len(P))
        if self.sc:
            i, j = np.triu_indices(P.shape[-1])
            total += self.sc.cost(predict_sc(P, C_photo)[:, i, j])
        if self.cz:
            total += self.cz.cost(predict_cz(P, C_cross, self.rows))
        return total


@dataclass(frozen=True)
class Runs:
    """The solutions of a batch of runs."""

    P: np.ndarray  # (run, shell, photo)
    C_photo: np.ndarray | None  # (run, shell, d)
    C_cross: np.ndarray | None  # (run, spec, d)
    cost: np.ndarray  # (run,)
    late_gain: np.ndarray  # (run,) the fraction by which the last tenth of the iterations lowered the cost
    R: np.ndarray | None = None  # like P; the R method only


class Lowest:
    """Each run's lowest cost so far, and the arrays that gave it."""

    def __init__(self, iterations: int) -> None:
        self.arrays: list[np.ndarray] = []
        self.history: list[np.ndarray] = []
        self.late = max(iterations // 10, 1)

    def offer(self, cost: np.ndarray, *arrays: np.ndarray) -> None:
        if not self.history:
            self.arrays, self.history = [array.copy() for array in arrays], [cost]
            return
        better = cost < self.history[-1]
        for kept, array in zip(self.arrays, arrays, strict=True):
            kept[better] = array[better]
        self.history.append(np.where(better, cost, self.history[-1]))
        del self.history[: -self.late - 1]

    def late_gain(self, cost: np.ndarray) -> np.ndarray:
        return ratio(self.history[0] - self.history[-1], cost, 0.0)


class SelfCalibration:
    """The pulls of J1 at one P. Working on the pairs i <= j makes every step a matrix product."""

    def __init__(self, term: Term, P: np.ndarray) -> None:
        self.weights, self.weighted_data = term.weights, term.weights * term.data
        self.i, self.j = np.triu_indices(P.shape[-1])
        self.members = np.eye(P.shape[-1])[self.i] + np.eye(P.shape[-1])[self.j]  # (pair, photo)
        self._model = np.empty(
            (len(P), *self.weights.shape)
        )  # reused: allocating it costs more than filling it
        self.move_to(P)

    def move_to(self, P: np.ndarray) -> None:
        self.P = P
        self.products = P.take(self.i, axis=2) * P.take(self.j, axis=2)  # (run, shell, pair)

    def pulls_on_amplitudes(self, C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data's and the model's, each (run, shell, d)."""
        return self.products @ self.weighted_data, self.products @ self._weighted_model(C)

    def pulls_on_matrix(self, C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The data's and the model's, each (run, shell, photo). P must be positive."""
        return self._onto_matrix(C, self.weighted_data), self._onto_matrix(C, self._weighted_model(C))

    def _weighted_model(self, C: np.ndarray) -> np.ndarray:
        np.matmul(self.products.swapaxes(1, 2), C, out=self._model)
        self._model *= self.weights
        return self._model

    def _onto_matrix(self, C: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        by_pair = C @ weighted.swapaxes(1, 2)
        by_pair *= self.products
        return by_pair @ self.members / self.P


def inverse_variance(survey: Survey) -> np.ndarray:
    """(pair, d) 1 / sigma^2: 1 if the survey has no errors, and 0 at masked points."""
    if not has_errors(survey):
        return np.isfinite(stack_pairs(survey.sc, survey.cz)).astype(float)
    return ratio(np.ones(1), pair_errors(survey) ** 2, 0.0)


def cz_pulls(
    weights: np.ndarray, weighted_data: np.ndarray, P: np.ndarray, C_cross: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The data's and the model's pull of J2 on P (run, spec, photo), the rows with spectroscopy."""
    curvature = (C_cross**2).swapaxes(0, 1) @ weights.swapaxes(1, 2)
    return (weighted_data @ C_cross[..., None])[..., 0], P * curvature.swapaxes(0, 1)


def unsigned_parts(data_pull: np.ndarray, model_pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient's negative and positive parts, both >= 0 even where measurements are negative."""
    shift = np.minimum(np.minimum(data_pull, model_pull), 0)
    return data_pull - shift, model_pull - shift
