"""The data of the random runs: the measurement plus Gaussian noise drawn from its own errors."""

import numpy as np

from ..data.pairs import has_errors, pair_correlations, pair_errors
from ..errors import InputError, check_choice
from ..survey import Survey
from ..survey.pair_order import deviations, joint_vector, stack_pairs

# What replaces a negative measurement in the paper, when asked. It suits w(theta), which peaks near 0.1.
_TINY_POSITIVE = 1e-5


class Perturber:
    """Draws perturbed copies of a survey's data. `form` is the covariance used, None without errors."""

    def __init__(self, survey: Survey, covariance: str) -> None:
        check_choice("covariance", covariance, ("auto", "diagonal", "block", "full"))
        self.data = np.nan_to_num(stack_pairs(survey.sc, survey.cz))  # (pair, d)
        blocks = survey.sc_covariance is not None or survey.cz_covariance is not None
        self.form: str | None = covariance
        if covariance == "auto":
            self.form = "block" if blocks else "diagonal" if has_errors(survey) else None
        elif not has_errors(survey) or (covariance == "block" and not blocks):
            raise InputError(f"covariance: the survey's errors cannot give '{covariance}'. Use 'auto'.")
        if self.form == "diagonal":
            self.root = pair_errors(survey)
        elif self.form == "block":
            self.root = _square_root(pair_correlations(survey)) * pair_errors(survey)[:, None, :]
        elif self.form == "full":
            self.root = _joint_root(survey)

    def draw(self, n_runs: int, rng: np.random.Generator) -> np.ndarray:
        """(run, pair, d). Noise comes in mirrored pairs, which steadies the median of few runs."""
        noise = self._noise((n_runs + 1) // 2, rng)
        return self.data + np.concatenate([noise, -noise])[:n_runs]

    def _noise(self, count: int, rng: np.random.Generator) -> np.ndarray:
        shape = (count, *self.data.shape)
        if self.form is None:
            return np.zeros(shape)
        if self.form == "full":
            return (rng.standard_normal((count, len(self.root))) @ self.root).reshape(shape)
        noise = rng.standard_normal(shape)
        return (
            noise * self.root
            if self.form == "diagonal"
            else (noise.swapaxes(0, 1) @ self.root).swapaxes(0, 1)
        )

    def clip(self, data: np.ndarray) -> np.ndarray:
        """Negative values become 1e-5, or a thousandth of the peak for data as small as C_ell."""
        return np.where(data < 0, min(_TINY_POSITIVE, 1e-3 * np.abs(self.data).max()), data)


def _square_root(matrix: np.ndarray) -> np.ndarray:
    """A with A^T A = matrix, which may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(values, 0))[..., None] * vectors.swapaxes(-1, -2)


def _joint_root(survey: Survey) -> np.ndarray:
    if survey.covariance is not None:
        return _square_root(np.nan_to_num(survey.covariance))
    if any(getattr(survey, f"{probe}_realisations") is None for probe in survey.probes.split("+")):
        raise InputError(
            "covariance: 'full' needs `matrix` or realisations under [covariance] for the point estimators. "
            "Give one, or use 'auto'."
        )
    stack = joint_vector(survey.sc_realisations, survey.cz_realisations)
    return np.nan_to_num(deviations(stack, survey.realisation_kind))
