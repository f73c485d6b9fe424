"""The paper's cost J = J1 + J2, for many runs at once, and the two halves of its gradient.

Each half is a "pull": the gradient of J is the model's pull minus the data's.
"""

from dataclasses import dataclass

import numpy as np

from ..forward import predict_cz, predict_sc
from ..survey import Survey


@dataclass(frozen=True)
class Term:
    """One probe's part of the cost. Masked points have zero weight and zero data."""

    weights: np.ndarray  # (row, photo, d), 1 / sigma^2 included
    data: np.ndarray  # (run, row, photo, d)

    def cost(self, model: np.ndarray) -> np.ndarray:
        """(run,) half the weighted sum of squares. As in the paper, SC counts both triangles."""
        return 0.5 * np.einsum("rijd,ijd->r", (model - self.data) ** 2, self.weights)


@dataclass(frozen=True)
class Problem:
    """What a batch of runs minimises."""

    sc: Term | None
    cz: Term | None
    rows: np.ndarray  # (spec,) the shell of each CZ row, from 0

    def cost(self, P: np.ndarray, C_photo: np.ndarray | None, C_cross: np.ndarray | None) -> np.ndarray:
        """(run,) J."""
        total = np.zeros(len(P))
        if self.sc:
            total += self.sc.cost(predict_sc(P, C_photo))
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


def inverse_variance(survey: Survey, probe: str) -> np.ndarray:
    """1 / sigma^2 of "sc" or "cz": 1 if the survey has no errors, and 0 at masked points."""
    data, error = getattr(survey, probe), getattr(survey, f"{probe}_error")
    if error is None:
        return np.isfinite(data).astype(float)
    usable = np.isfinite(data) & (error > 0)
    return np.where(usable, error, np.inf) ** -2.0


def plain_problem(survey: Survey) -> Problem:
    """The unperturbed data under inverse-variance weights, as one run that broadcasts over starts."""
    sc, cz = (
        None if data is None else Term(inverse_variance(survey, probe), np.nan_to_num(data)[None])
        for probe, data in (("sc", survey.sc), ("cz", survey.cz))
    )
    return Problem(sc, cz, survey.spec_rows)


def project(P: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """(run, shell, photo, d): sum_i P[k, i] weighted[i, j, d], from which both SC pulls follow."""
    flat = P @ weighted.reshape(*weighted.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], *weighted.shape[-2:])


def sum_over_scales(values: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """(run, row, photo, d), (run, row, d) -> (run, row, photo)."""
    return (values @ amplitudes[..., None])[..., 0]


def sum_over_bins(values: np.ndarray, P: np.ndarray) -> np.ndarray:
    """(run, row, photo, d), (run, row, photo) -> (run, row, d)."""
    return (P[..., None, :] @ values)[..., 0, :]


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """top / bottom, and `otherwise` where no data make `bottom` positive."""
    result = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)


def unsigned_parts(data_pull: np.ndarray, model_pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient's negative and positive parts, both >= 0 even where measurements are negative."""
    up = np.maximum(data_pull, 0) + np.maximum(-model_pull, 0)
    return up, np.maximum(model_pull, 0) + np.maximum(-data_pull, 0)
