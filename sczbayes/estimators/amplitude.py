"""A measured correlation as a multiple of the matter correlation."""

import numpy as np

from ..data.pairs import has_errors, pair_correlations, pair_errors, pair_numbers, ratio
from ..errors import InputError
from ..survey import Survey


def require_matter(survey: Survey, purpose: str) -> np.ndarray:
    if survey.matter is None:
        raise InputError(
            f"{purpose} needs the matter correlation: give `matter` or `cosmology` under [theory]."
        )
    return survey.matter


def multiple_of(values: np.ndarray, matter: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The least-squares A in values = A matter, along the last axis; NaN where nothing was measured."""
    weighted = weights * np.isfinite(values) * matter
    return ratio((weighted * np.nan_to_num(values)).sum(axis=-1), (weighted * matter).sum(axis=-1), np.nan)


def auto_bias(
    survey: Survey, auto: np.ndarray, rows: np.ndarray, weights: np.ndarray, error: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The bias sqrt(A) and its error, each (row,), from auto-correlations (row, d) of the shells `rows`.

    Angles correlate as in the survey's pair nearest to the shell. Without `error`, that pair's errors
    are scaled to the residuals. Shells whose A is not positive get NaN.
    """
    matter = survey.matter[rows]
    square = multiple_of(auto, matter, weights)
    bias = np.sqrt(np.where(square > 0, square, np.nan))
    used = weights * np.isfinite(auto)
    estimator = ratio(used * matter, (used * matter**2).sum(axis=1, keepdims=True), 0.0)
    sigma, correlation = _nearest_pair_errors(survey, rows)
    if error is not None:
        sigma = np.nan_to_num(error)
    covariance = correlation * sigma[:, :, None] * sigma[:, None, :]
    variance = np.einsum("rd,rde,re->r", estimator, covariance, estimator)
    if error is None:
        leaves = np.eye(survey.n_scales) - matter[:, :, None] * estimator[:, None, :]
        expected = (used * np.einsum("rde,rde->rd", leaves @ covariance, leaves)).sum(axis=1)
        found = (used * np.nan_to_num(auto - square[:, None] * matter) ** 2).sum(axis=1)
        variance *= np.where((used > 0).sum(axis=1) > 1, ratio(found, expected, np.nan), np.nan)
    return bias, np.sqrt(variance) / (2 * bias)


def spec_bias(survey: Survey, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectroscopic sample's bias and its error, each (spec,): as stated, or else from `spec_auto`."""
    if survey.spec_auto is None:
        return survey.spec_bias, survey.spec_bias_error
    auto, error = (
        None if values is None else np.einsum("ssd->sd", values)
        for values in (survey.spec_auto, survey.spec_auto_error)
    )
    assert auto is not None
    measured = auto_bias(survey, auto, survey.spec_rows, weights, error)
    if survey.spec_bias is None:
        return measured
    value, error = np.where(np.isnan(survey.spec_bias), measured, (survey.spec_bias, survey.spec_bias_error))
    return value, error


def _nearest_pair_errors(survey: Survey, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not has_errors(survey):
        return np.ones((len(rows), survey.n_scales)), np.eye(survey.n_scales)
    numbers = pair_numbers(survey)
    z = survey.z_mid[rows, None]
    photo = np.abs(z - survey.photo_mid).argmin(axis=1)
    if "cz" in numbers:
        pairs = numbers["cz"][np.abs(z - survey.z_mid[survey.spec_rows]).argmin(axis=1), photo]
    else:
        pairs = numbers["sc"][photo, photo]
    return pair_errors(survey)[pairs], pair_correlations(survey)[pairs]
