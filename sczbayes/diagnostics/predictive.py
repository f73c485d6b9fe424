"""Draws from the posterior predictive, and what leave-one-out cross-validation needs."""

import numpy as np
import xarray as xr

from .banded_data import BandedData

MAX_LEVERAGE = 0.95  # it is below 1, but its estimate from a thousand draws is good only to 0.05


def predictive_groups(
    compared: BandedData, prediction: np.ndarray, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, from the model's data vector at each draw (chain, draw, point).

    The points are correlated, so each one's log likelihood is conditional on all the others
    (Buerkner, Gabry and Vehtari 2021, arXiv:1810.10559).
    """
    data, precision = compared.likelihood.data, compared.likelihood.precision
    conditional = np.diag(precision)
    pull = (data - prediction) @ precision / np.sqrt(conditional)
    log_likelihood = 0.5 * (np.log(conditional / (2 * np.pi)) - pull**2)
    # In a linear model, a point's miss from the fit to all the others follows from these two moments.
    leverage = np.minimum(pull.var(axis=(0, 1)), MAX_LEVERAGE)
    left_out = pull.mean(axis=(0, 1)) / np.sqrt(1 - leverage)

    pairs, bands = np.nonzero(compared.bands.kept)
    points = {"point": np.arange(len(data))}
    return {
        "observed_data": xr.Dataset({"correlation": ("point", data)}, points),
        "posterior_predictive": replicas(compared, prediction, rng),
        "log_likelihood": _by_point(log_likelihood),
        "bands": xr.Dataset(
            {
                "weights": (("band", "d"), compared.bands.weights),
                "point_pair": ("point", np.array(compared.pair_names)[pairs]),
                "point_band": ("point", bands + 1),
                "point_error": ("point", np.sqrt(np.diag(compared.covariance.matrix))),
                "point_leverage": ("point", leverage),
                "point_loo_pull": ("point", left_out),
            },
            {"band": np.arange(len(compared.bands.weights)) + 1, **points},
        ),
    }


def replicas(compared: BandedData, prediction: np.ndarray, rng: np.random.Generator) -> xr.Dataset:
    """Data vectors with the noise of the real one, around predictions (chain, draw, point)."""
    return _by_point(prediction + rng.standard_normal(prediction.shape) @ compared.root.T)


def _by_point(values: np.ndarray) -> xr.Dataset:
    coords = dict(zip(("chain", "draw", "point"), map(np.arange, values.shape), strict=True))
    return xr.Dataset({"correlation": (tuple(coords), values.astype(np.float32))}, coords)
