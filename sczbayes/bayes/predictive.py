"""Draws from the prior and from the posterior predictive, and the log likelihood that LOO needs."""

import numpy as np
import xarray as xr

from ..data.pairs import pair_names
from ..result import redshift_draws
from .problem import Problem
from .sampling.chart import plain_chart

N_PRIOR_DRAWS = 512


def prior_draws(problem: Problem, rng: np.random.Generator) -> xr.Dataset:
    layout = problem.target.layout
    target = problem.target.changed(chart=plain_chart(layout, 1.0))
    alpha = target.points(rng.standard_normal((N_PRIOR_DRAWS, layout.size))).alpha
    # Gamma(a) = Gamma(a + 1) U^(1/a), in logs, so that tiny concentrations do not underflow to 0 / 0.
    log_weights = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return redshift_draws(problem.survey, (weights / weights.sum(axis=1, keepdims=True))[None])


def predictive_groups(
    problem: Problem, prediction: np.ndarray, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """ArviZ's groups, from the model's data vector at each draw (chain, draw, point).

    The points are correlated, so each one's log likelihood is conditional on all the others
    (Buerkner, Gabry and Vehtari 2021, arXiv:1810.10559).
    """
    data, precision = problem.target.likelihood.data, problem.target.likelihood.precision
    conditional = np.diag(precision)
    pull = (data - prediction) @ precision
    log_likelihood = 0.5 * (np.log(conditional / (2 * np.pi)) - pull**2 / conditional)
    replicas = prediction + rng.standard_normal(prediction.shape) @ problem.root.T

    pairs, bands = np.nonzero(problem.bands.kept)
    points = {"point": np.arange(len(data))}
    coords = {"chain": np.arange(prediction.shape[0]), "draw": np.arange(prediction.shape[1]), **points}
    dims = ("chain", "draw", "point")
    return {
        "observed_data": xr.Dataset({"correlation": ("point", data)}, points),
        "posterior_predictive": xr.Dataset({"correlation": (dims, replicas.astype(np.float32))}, coords),
        "log_likelihood": xr.Dataset({"correlation": (dims, log_likelihood.astype(np.float32))}, coords),
        "bands": xr.Dataset(
            {
                "weights": (("band", "d"), problem.bands.weights),
                "point_pair": ("point", np.array(pair_names(problem.survey))[pairs]),
                "point_band": ("point", bands + 1),
                "point_error": ("point", np.sqrt(np.diag(problem.covariance.matrix))),
            },
            {"band": np.arange(len(problem.bands.weights)) + 1, **points},
        ),
    }
