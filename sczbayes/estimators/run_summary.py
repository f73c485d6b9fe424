"""What the results of all point estimators say alike."""

from collections.abc import Collection
from typing import Any

import numpy as np

from ..metrics import half_width
from ..results.record import reference_mean_z
from ..survey import Survey

_PRIOR_KNOWLEDGE = {
    "P_samples": "the n(z) from colours",
    "z_range": "z_range",
    "bias_slope": "bias_slope",
}


def run_summary(survey: Survey, P: np.ndarray, *, converged: bool, covariance: str | None) -> dict[str, Any]:
    """From runs (run, shell, photo), the paper's estimate and error: the median and half the 68% interval."""
    draws = survey.z_mid @ P @ survey.merge_weights
    mean_z, error = np.median(draws, axis=0), half_width(draws)
    reference, _ = reference_mean_z(survey)
    return {
        "mean_z": mean_z,
        "mean_z_error": error,
        "e_z": (mean_z - reference) / (1 + reference),
        "e_z_error": error / (1 + reference),
        "converged": converged,
        **dict.fromkeys(("max_r_hat", "min_ess_mean_z", "min_ess_P", "divergences")),
        "covariance": covariance,
    }


def has_own_range(survey: Survey) -> np.ndarray:
    """(photo,) whether `z_range` says more of a bin than that it ends with the shells."""
    if survey.z_range is None:
        return np.zeros(survey.n_photo, bool)
    return (survey.z_range[:, 0] > survey.z_edges[0] + 1e-6) | (
        survey.z_range[:, 1] < survey.z_edges[-1] - 1e-6
    )


def ignored_inputs(survey: Survey, method: str, used: Collection[str] = ()) -> list[str]:
    used = used if has_own_range(survey).any() else (*used, "z_range")
    ignored = [
        words
        for name, words in _PRIOR_KNOWLEDGE.items()
        if getattr(survey, name) is not None and name not in used
    ]
    if survey.photo_slopes is not None or survey.spec_slopes is not None:
        ignored.append("the magnification slopes")
    return [f"The method {method} makes no use of {', '.join(ignored)}; 'bayes' does."] if ignored else []
