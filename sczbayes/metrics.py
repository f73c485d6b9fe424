"""How close a result is to the survey's reference, by the paper's measures and by coverage."""

from typing import Any

import numpy as np

from .errors import InputError
from .results.quantities import MEAN, QUANTITIES, measure
from .results.record import ONE_SIGMA, FitRecord, half_width

__all__ = ["score"]


def score(result: FitRecord) -> dict[str, Any]:
    """Score a result after merging photo-z bins into tomographic bins.

    One number:
        l1: sum of |median P - reference P| over shells and tomographic bins.
        rms_e_z: root mean square of `e_z`.
        P_coverage_68, P_coverage_95: share of the entries of P whose central interval holds the reference.
        P_coverage_68_nonzero: the same among entries of at least 1e-4. No interval of positive draws holds 0.
    A list over tomographic bins:
        l1_per_bin: sum of |dP| over shells.
        l1_over_sigma: sum of |dP| / sigma, where sigma is half the central 68% interval.
        e_z, e_z_error: the summary's, as fractions of 1 + reference mean z.
        pull: e_z / e_z_error.
        covered_68, covered_95: whether the central interval of the mean redshift holds the reference.

        mean_z, sigma_z, core_width, outlier_fraction: the summary's. Each has twins that end in `_error`,
            `_reference` and `_pull`. The reference's shape is that of its P, smoothed as a draw is.

    The measures of P and of the shape are NaN if the reference gives only mean redshifts.
    """
    survey, summary = result.survey, result.summary
    if survey.reference_P is None and survey.reference_mean_z is None:
        raise InputError(
            "scoring needs the truth: give `P` or `mean_z` under [reference] in the survey file."
        )
    e_z_draws = result.posterior["e_z"].values.reshape(-1, len(survey.tomography))
    e_z = np.array(summary["e_z"], float)
    e_z_error = np.array(summary["e_z_error"], float)

    P = result.posterior["P"].values.reshape(-1, survey.n_shells, survey.n_photo) @ survey.merge_weights
    known = survey.reference_P is not None
    truth = survey.reference_P @ survey.merge_weights if known else np.full(P.shape[1:], np.nan)
    miss = np.abs(np.median(P, axis=0) - truth)
    with np.errstate(divide="ignore", invalid="ignore"):  # a single run has no width
        l1_over_sigma, pull = (miss / half_width(P)).sum(axis=0), e_z / e_z_error
    return {
        "l1": float(miss.sum()),
        "rms_e_z": float(np.sqrt(np.mean(e_z**2))),
        "P_coverage_68": float(_covers(P, truth, ONE_SIGMA).mean()) if known else np.nan,
        "P_coverage_95": float(_covers(P, truth, 95).mean()) if known else np.nan,
        "P_coverage_68_nonzero": float(_covers(P, truth, ONE_SIGMA)[truth >= 1e-4].mean())
        if known
        else np.nan,
        "l1_per_bin": miss.sum(axis=0).tolist(),
        "l1_over_sigma": l1_over_sigma.tolist(),
        "e_z": e_z.tolist(),
        "e_z_error": e_z_error.tolist(),
        "pull": pull.tolist(),
        "covered_68": _covers(e_z_draws, 0.0, ONE_SIGMA).tolist(),
        "covered_95": _covers(e_z_draws, 0.0, 95).tolist(),
        **_quantities(result),
    }


def _quantities(result: FitRecord) -> dict[str, list[float]]:
    survey, summary = result.survey, result.summary
    scores: dict[str, list[float]] = {}
    references = {MEAN.name: np.array(summary["reference_mean_z"])}
    if survey.reference_P is not None:
        references = measure(survey, survey.reference_P, references[MEAN.name], ripples=False)
    for quantity in QUANTITIES:
        value, error = (np.array(summary[key], float) for key in (quantity.name, quantity.error))
        reference = references.get(quantity.name, np.full(len(value), np.nan))
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = (value - reference) / error
        twins = {"": value, "_error": error, "_reference": reference, "_pull": pull}
        scores |= {quantity.name + ending: values.tolist() for ending, values in twins.items()}
    return scores


def _covers(draws: np.ndarray, truth: np.ndarray | float, percent: float) -> np.ndarray:
    low, high = np.percentile(draws, [50 - percent / 2, 50 + percent / 2], axis=0)
    return (low <= truth) & (truth <= high)
