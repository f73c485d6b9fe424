"""The smooth n(z) at the resolution of a figure."""

from dataclasses import dataclass

import numpy as np

from ..results.curves import common_edges, middles
from ..results.record import FitRecord, central_weights, flat_draws, quantiles
from ..results.smooth import smooth_nz, smoothed

MOST_CELLS, MOST_DRAWS = 200, 800  # a page shows no more


@dataclass(frozen=True)
class Drawn:
    """Curves through the middles of cells, continued to both ends of the shells."""

    z: np.ndarray
    central: np.ndarray  # (z, tomo)
    quantiles: np.ndarray  # (5, z, tomo)


def fitted_curves(result: FitRecord) -> Drawn:
    edges, weights = _edges(result), central_weights(result)
    chosen = _thinned(len(weights))
    return _drawn(edges, smooth_nz(result, chosen, edges).nz, weights[chosen])


def group_curves(result: FitRecord, group: str) -> Drawn:
    nz, edges = flat_draws(result, "nz", group), _edges(result)
    fractions = nz[_thinned(len(nz))] * np.diff(result.survey.z_edges)[:, None]
    return _drawn(edges, smoothed(result.survey, fractions, edges))


def reference_curves(result: FitRecord) -> Drawn | None:
    survey, edges = result.survey, _edges(result)
    if survey.reference_P is None:
        return None
    return _drawn(edges, smoothed(survey, survey.reference_P[None] @ survey.merge_weights, edges))


def _edges(result: FitRecord) -> np.ndarray:
    edges = common_edges(result.survey, flat_draws(result, "nz"))
    return np.append(edges[: -1 : -((1 - len(edges)) // MOST_CELLS)], edges[-1])


def _thinned(count: int) -> slice:
    return slice(None, None, -(-count // MOST_DRAWS))


def _drawn(edges: np.ndarray, nz: np.ndarray, weights: np.ndarray | None = None) -> Drawn:
    nz = np.pad(nz, ((0, 0), (1, 1), (0, 0)), "edge")
    central = nz.mean(axis=0) if weights is None else np.einsum("nzt,nt->zt", nz, weights / weights.sum(0))
    return Drawn(np.r_[edges[0], middles(edges), edges[-1]], central, quantiles(nz))
