"""Draws from the posterior predictive, and the log likelihood that LOO needs."""

import numpy as np
import xarray as xr

from .banded_data import BandedData


def predictive_groups(
    compared: BandedData, prediction: np.ndarray, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, from the model's data vector at each draw (chain, draw, point).

    The points are correlated, so each one's log likelihood is conditional on all the others
    (Buerkner, Gabry and Vehtari 2021, arXiv:1810.10559).
    """
    data, precision = compared.likelihood.data, compared.likelihood.precision
    conditional = np.diag(precision)
    pull = (data - prediction) @ precision
    log_likelihood = 0.5 * (np.log(conditional / (2 * np.pi)) - pull**2 / conditional)
    replicas = prediction + rng.standard_normal(prediction.shape) @ compared.root.T

    pairs, bands = np.nonzero(compared.bands.kept)
    points = {"point": np.arange(len(data))}
    coords = {"chain": np.arange(prediction.shape[0]), "draw": np.arange(prediction.shape[1]), **points}
    dims = ("chain", "draw", "point")
    return {
        "observed_data": xr.Dataset({"correlation": ("point", data)}, points),
        "posterior_predictive": xr.Dataset({"correlation": (dims, replicas.astype(np.float32))}, coords),
        "log_likelihood": xr.Dataset({"correlation": (dims, log_likelihood.astype(np.float32))}, coords),
        "bands": xr.Dataset(
            {
                "weights": (("band", "d"), compared.bands.weights),
                "point_pair": ("point", np.array(compared.pair_names)[pairs]),
                "point_band": ("point", bands + 1),
                "point_error": ("point", np.sqrt(np.diag(compared.covariance.matrix))),
            },
            {"band": np.arange(len(compared.bands.weights)) + 1, **points},
        ),
    }
