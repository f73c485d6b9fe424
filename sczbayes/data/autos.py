"""The reference slices' correlations with themselves, as data that fix their bias."""

from typing import NamedTuple

import numpy as np

from ..survey import Survey

LEAST_GUESSED_ERROR = 0.1  # relative, where the survey states none


class Autos(NamedTuple):
    rows: np.ndarray  # (auto,) of CZ
    values: np.ndarray  # (auto, d) NaN where not measured
    blocks: np.ndarray  # (auto, d, d)


def usable_autos(survey: Survey, cz_blocks: np.ndarray) -> Autos:
    """Those of slices whose bias is not given. Scales correlate as in `cz_blocks` (row, photo, d, d)."""
    d = survey.n_scales
    if survey.spec_auto is None:
        return Autos(np.zeros(0, int), np.zeros((0, d)), np.zeros((0, d, d)))
    values = np.einsum("ssd->sd", survey.spec_auto)
    if survey.spec_auto_error is not None:
        error = np.einsum("ssd->sd", survey.spec_auto_error)
    else:
        error = np.zeros_like(values)
        for rows in (survey.spec_sample == n for n in np.unique(survey.spec_sample)):
            error[rows] = _guessed_error(values[rows])
    wanted = ~survey.spec_normalised & (True if survey.spec_bias is None else np.isnan(survey.spec_bias))
    values = np.where(wanted[:, None] & (error > 0), values, np.nan)
    rows = np.flatnonzero(np.isfinite(values).any(axis=1))

    sigma = np.sqrt(np.einsum("sjdd->sjd", cz_blocks[rows]))
    scaled = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    correlation = 0.95 * np.einsum("sja,sjab,sjb->sab", scaled, cz_blocks[rows], scaled) / survey.n_photo
    correlation[:, range(d), range(d)] = 1
    error = np.where(np.isfinite(values), error, 0)[rows]
    return Autos(rows, values[rows], correlation * error[:, :, None] * error[:, None])


def _guessed_error(values: np.ndarray) -> np.ndarray:
    """(row, d) from the scatter between adjacent slices of one reference."""
    masked = np.ma.masked_invalid(values)
    floor = LEAST_GUESSED_ERROR * np.abs(masked).filled(0)
    if len(values) < 3:
        return 3 * floor
    return np.maximum(floor, 1.05 * np.ma.median(np.abs(masked[1:] - masked[:-1]), axis=0).filled(0))
