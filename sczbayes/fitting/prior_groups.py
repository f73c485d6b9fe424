"""ArviZ's groups about the prior: the data that it predicts, and its density at the posterior's draws."""

import numpy as np
import xarray as xr

from ..diagnostics.predictive import replicas
from ..sampling.sampler import Sample
from ..sampling.transforms import Point
from .log_density import LOG_PRIOR
from .problem import Problem


def prior_groups(problem: Problem, sample: Sample, prior: Point, seed: int) -> dict[str, xr.Dataset]:
    """`prior` holds the draws (draw, ...) of the group `prior`."""
    rng = np.random.default_rng([seed, 3])
    groups = {"prior_predictive": replicas(problem.data, prior.prediction[None], rng)}
    if sample.draws is not None:  # the preview's draws are linearised, which a log density does not survive
        groups["log_prior"] = _log_prior(problem.derived.latents, sample.points)
    return groups


def _log_prior(latents: tuple[str, ...], points: Point) -> xr.Dataset:
    """Without any Dirichlet whose parameters are fitted.

    Power-scaling is for the top level of a prior (Kallioinen et al., arXiv:2107.14054). The normalisation of
    such a Dirichlet favours small entries, and would make every mean seem to hang on its prior.
    """
    lower_level = {name for name, alpha in points.concentrations.items() if np.ptp(alpha, axis=(0, 1)).any()}
    densities = dict(zip(latents, np.moveaxis(points.records[LOG_PRIOR], -1, 0), strict=True))
    n_chains, n_draws = points.prediction.shape[:2]
    return xr.Dataset(
        {name: (("chain", "draw"), densities[name]) for name in latents if name not in lower_level},
        {"chain": np.arange(n_chains), "draw": np.arange(n_draws)},
    )
