"""What the spectroscopic sample's correlations with itself say, in the fit's bands."""

from typing import NamedTuple

import numpy as np

from ..survey import Survey
from .bands import Bands, leading_band, pair_blocks
from .modes import slice_pair_variance

# Shells further apart than this, in ln(1 + z), share no structure worth modelling.
CORRELATION_REACH = 0.035


class SpecPairs(NamedTuple):
    """Banded correlations between rows of `cz`, (spec, spec, band); NaN where not measured."""

    value: np.ndarray
    error: np.ndarray


class SpecAuto(NamedTuple):
    rows: np.ndarray  # (measured,) the shells, from 0
    value: np.ndarray
    error: np.ndarray


def spec_pairs(survey: Survey, bands: Bands) -> SpecPairs | None:
    """Errors are those given, or else from the survey's geometry, or else from the pairs' own scatter."""
    if survey.spec_auto is None or not (survey.shared_scales and survey.slices_are_shells):
        return None
    value = _banded(survey.spec_auto, bands.weights)
    if survey.spec_auto_error is not None:
        scaled = bands.weights * np.nan_to_num(survey.spec_auto_error)[:, :, None]
        variance = np.einsum("klba,ac,klbc->klb", scaled, _scale_correlation(survey), scaled, optimize=True)
    elif (
        survey.area_deg2
        and survey.spec_counts is not None
        and not (survey.theta is None and survey.ell is None)
    ):
        autos = np.nan_to_num(np.diag(value[:, :, leading_band(bands)])).clip(0)
        variance = slice_pair_variance(survey, bands, autos)
    else:
        variance = _variance_from_scatter(survey, value)
    usable = np.isfinite(value) & (variance > 0)
    return SpecPairs(np.where(usable, value, np.nan), np.sqrt(np.where(usable, variance, np.nan)))


def banded_spec_auto(survey: Survey, bands: Bands) -> SpecAuto | None:
    """Each shell's auto-correlation in the leading band, which tells its bias from the photometric one."""
    pairs = spec_pairs(survey, bands)
    if pairs is None:
        return None
    value, error = (np.diag(array[:, :, leading_band(bands)]) for array in pairs)
    usable = np.isfinite(value)
    if not usable.any():
        return None
    # These share noise with the CZ data, which the likelihood cannot express: double the variance.
    error = np.hypot(np.sqrt(2) * error, 0.05 * value)
    return SpecAuto(survey.spec_rows[usable], value[usable], error[usable])


def shell_correlations(survey: Survey, pairs: SpecPairs, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation coefficient of the `chosen` (spec, spec) pairs and its error, each (band,)."""
    auto = np.maximum(np.einsum("kkb->kb", pairs.value), np.einsum("kkb->kb", pairs.error))
    return weighted_level(pairs, np.sqrt(auto[:, None] * auto), chosen)


def weighted_level(
    pairs: SpecPairs, unit: np.ndarray | float, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit value = level x unit over the `chosen` pairs: level and error (band,), NaN if none is measured."""
    weight = np.nan_to_num(unit / pairs.error**2) * np.triu(chosen, 1)[:, :, None]
    precision = np.nansum(weight * unit, axis=(0, 1))
    precision = np.where(precision > 0, precision, np.nan)
    return np.nansum(weight * pairs.value, axis=(0, 1)) / precision, precision**-0.5


def shell_lags(survey: Survey) -> np.ndarray:
    """(spec, spec) how many shells apart the rows of `cz` are."""
    return np.abs(survey.spec_rows[:, None] - survey.spec_rows)


def nearby_lags(survey: Survey) -> int:
    """How many shells apart two can be and still share structure."""
    return int(np.clip(CORRELATION_REACH // np.median(np.diff(np.log1p(survey.z_edges))), 1, 4))


def _banded(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    missing = np.isnan(values) @ weights.T > 0.05
    return np.where(missing, np.nan, np.nan_to_num(values) @ weights.T)


def _scale_correlation(survey: Survey) -> np.ndarray:
    """(d, d) the correlation between scales in the CZ pairs: an upper bound for noisier spec x spec."""
    blocks = pair_blocks(survey)[0][-survey.cz.shape[0] * survey.n_photo :]
    error = np.sqrt(np.einsum("pdd->pd", blocks))
    scaled = np.divide(1, error, out=np.zeros_like(error), where=error > 0)
    total = np.einsum("pa,pab,pb->ab", scaled, blocks, scaled)
    norm = np.sqrt(np.maximum(np.diag(total), 1))
    return total / norm / norm[:, None]


def _variance_from_scatter(survey: Survey, value: np.ndarray) -> np.ndarray:
    """From the scatter among pairs at equal lags; NaN if too few are measured."""
    lags = np.triu(shell_lags(survey)) * np.isfinite(value).all(axis=2)
    groups = [value[lags == lag] for lag in np.unique(lags[lags > 0])]
    spare = sum(len(group) - 1 for group in groups)
    if spare < 5:
        return np.full(value.shape, np.nan)
    variance = sum(len(group) * group.var(axis=0) for group in groups) / (spare - 2)
    return variance * (1 + np.eye(len(value)))[:, :, None]
