"""How each mean redshift responds to the data: what a fit keeps, so that it can be compared with another.

With a Gaussian likelihood, d<mean z> / d(data) is exactly Cov(mean z, prediction) C^-1 over the posterior.
"""

import numpy as np
import xarray as xr

from ..data.pairs import pair_scales
from ..survey.pair_order import stack_pairs
from .banded_data import BandedData

BATCHES = 16  # runs of consecutive draws, whose scatter shows the Monte Carlo noise
LEAST_DRAWS = 8 * BATCHES


def batch_means(draws: np.ndarray) -> np.ndarray:
    """(batch, ...) from (draw, ...)."""
    return np.array([batch.mean(axis=0) for batch in np.array_split(draws, BATCHES)])


def batch_covariances(mean_z: np.ndarray, prediction: np.ndarray) -> np.ndarray:
    """(batch, tomo, point) from (draw, tomo) and (draw, point), about the means of all draws."""
    left, right = (np.array_split(draws - draws.mean(axis=0), BATCHES) for draws in (mean_z, prediction))
    return np.array([a.T @ b / len(a) for a, b in zip(left, right, strict=True)])


def response_groups(data: BandedData, prediction: np.ndarray, mean_z: np.ndarray) -> dict[str, xr.Dataset]:
    """The group `response`, from draws (chain, draw, point) and (chain, draw, tomo). None if they are few."""
    prediction, mean_z = (draws.reshape(-1, draws.shape[-1]) for draws in (prediction, mean_z))
    if len(mean_z) < LEAST_DRAWS:
        return {}
    bands, (names, scales, values) = data.bands, _survey_points(data)
    response = batch_covariances(mean_z, prediction) @ data.likelihood.precision
    variables = {
        "mean_z": (("batch", "tomo_bin", "point"), response),
        "root": ("triangle", data.root[np.tri(len(data.root), dtype=bool)].astype(np.float32)),
        "kept": (("pair", "band"), bands.kept.astype(np.int8)),
        "weights": (("pair", "band", "d"), bands.pair_weights),
        "blocks": (("pair", "d", "other_d"), np.nan_to_num(bands.unbanded)),
        "samples": ("pair", names),
        "scale": (("pair", "d"), scales),
        "value": (("pair", "d"), values),
    }
    return {"response": xr.Dataset(variables)}


def _survey_points(data: BandedData) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair's name (pair,), which no cut changes, and its scales and measurements (pair, d)."""
    survey, bands = data.survey, data.bands
    samples = [f"photo {number + 1}" for number in range(survey.n_photo)]
    scales, values = pair_scales(survey), stack_pairs(survey.sc, survey.cz)
    if survey.cz is not None:
        slices = zip(survey.spec_sample, survey.spec_edges, strict=True)
        samples += [f"{survey.reference_names[n]} {low:.4f}-{high:.4f}" for n, (low, high) in slices]
    if len(rows := bands.auto_rows):
        scales += [survey.cz_scales[n] for n in survey.spec_sample[rows]]
        values = np.concatenate([values, survey.spec_auto[rows, rows]])
    centres = np.full(values.shape, np.nan)
    for row, own in zip(centres, scales, strict=True):
        known = np.arange(len(row)) if own is None else own.centres
        row[: len(known)] = known
    names = [f"{samples[a]} x {samples[b]}" for a, b in zip(bands.first, bands.second, strict=True)]
    return np.array(names), centres, values
