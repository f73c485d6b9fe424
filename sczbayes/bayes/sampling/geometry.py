"""The posterior's mode and shape, from which the sampler gets its coordinates and its metric."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from scipy import linalg

from .chart import Chart, Point, inverse_rectifier, plain_chart
from .funnels import Funnel
from .kernels import BATCH, Metric
from .target import Target
from .walls import Walls

Mapper = Callable[..., Iterable[Any]]  # `map`, or a pool's

# Curvature below this, in units of the standard normal prior, is taken for this.
MIN_CURVATURE = 0.3


def find_mode(target: Target, x: np.ndarray, tolerance: float = 0.05) -> tuple[np.ndarray, float]:
    """Levenberg-Marquardt descent from x: the position and its potential.

    The learned scales stay where they are, because the joint mode lies at the tip of their funnels.
    """
    free = ~target.layout.scale_mask()
    dampings = np.geomspace(0.03, 3e5, BATCH)
    energy = target.potential(x[None])[0]
    for _ in range(100):
        curvature = target.curvature(x)
        values, vectors = linalg.eigh(curvature.hessian[np.ix_(free, free)], driver="evd")
        trials = np.tile(x, (len(dampings), 1))
        trials[:, free] -= (
            curvature.gradient[free] @ vectors / (np.abs(values) + dampings[:, None])
        ) @ vectors.T
        energies = np.nan_to_num(target.potential(trials), nan=np.inf)
        gain = energy - energies.min()
        if gain > 0:
            x, energy = trials[energies.argmin()], energies.min()
        if not gain > tolerance:
            break
    return x, float(energy)


def laplace_metric(
    target: Target, positions: np.ndarray, scale_width: np.ndarray | float, mapper: Mapper = map
) -> Metric:
    """A Gaussian from the mean curvature over `positions` (n, size).

    Curvature misjudges the learned scales, so they get `scale_width`, and the rest respond to them linearly.
    """
    hessian: Any = sum(mapper(lambda x: target.curvature(x).hessian, positions)) / len(positions)
    scales = target.layout.scale_mask()
    values, vectors = linalg.eigh(hessian[np.ix_(~scales, ~scales)], driver="evd")
    root = vectors / np.sqrt(np.maximum(np.abs(values), MIN_CURVATURE))
    factor = np.zeros_like(hessian)
    factor[np.ix_(~scales, ~scales)] = root
    factor[np.ix_(~scales, scales)] = -root @ (root.T @ hessian[np.ix_(~scales, scales)]) * scale_width
    factor[scales, scales] = scale_width
    return Metric(positions.mean(axis=0), _triangular(factor))


def recharted(target: Target, points: Point) -> Target:
    """The target in coordinates suited to the neighbourhood of some points."""
    layout = target.layout
    typical = jax.tree.map(lambda values: values.mean(axis=0), points)
    log_alpha = np.log(points.alpha).mean(axis=0)
    alpha = np.exp(log_alpha)
    # Averaged relative to the prior's centre, or rare large centres would set the pivot of small entries.
    centres = points.alpha / points.alpha.sum(axis=1, keepdims=True)
    weights = (points.weights / centres).mean(axis=0) * alpha / alpha.sum(axis=0)
    typical = typical._replace(weights=weights)

    # Measure the curvature at the typical point, in coordinates that follow nothing.
    zeros = np.zeros(layout.P_shape)
    plain = target.changed(chart=plain_chart(layout, np.exp(target.chart.log_unit)))
    centre = plain.position(typical)
    curvature = plain.curvature(centre)
    hessian = curvature.hessian
    scales = layout.scale_mask()
    values, vectors = linalg.eigh(hessian[np.ix_(~scales, ~scales)], driver="evd")
    root = np.zeros((layout.size, len(values)))  # of the covariance at fixed scales
    root[~scales] = vectors / np.sqrt(np.maximum(np.abs(values), MIN_CURVATURE))
    coordinate_variance = layout.split(np.sum(root**2, axis=1))[0]
    funnels, places = {}, layout.split(np.arange(layout.size))[1]
    for name in layout.rough:
        own = places[name].ravel()
        draws = points.latents[name].reshape(-1, len(own)), points.latents[name + "_scale"]
        funnels[name] = Funnel.of(*draws, root[own] @ root[own].T, hessian[np.ix_(own, own)])
    nudged = centre + layout.join(zeros + 1e-4, dict.fromkeys(typical.latents, 0.0))
    slope = (plain.points(nudged[None]).weights[0] - weights) / 1e-4

    spread = np.sqrt(coordinate_variance) * slope
    prior_precision = alpha / weights**2
    prior_share = np.clip(prior_precision * slope**2 / layout.split(np.diag(hessian))[0], 0, 1)
    log_unit = np.log(1.3 * np.clip(spread, 1e-6, 0.1))
    walls = None
    if "scatter" in target.design:
        # Noise, the Dirichlet's scatter and a slight change of the kernel can all hide some floor.
        noise = slope**2 / np.maximum(layout.split(np.diag(curvature.data))[0], 1e-12)
        hidden = noise + 1 / prior_precision + (0.03 * weights) ** 2
        walls = Walls.of(target.design["scatter"], typical.latents, hidden)
    chart = Chart(
        log_unit=log_unit,
        pivot=inverse_rectifier(np.log(weights) - log_unit),
        follow=prior_share,
        log_alpha=log_alpha,
        log_total=np.log(alpha.sum(axis=0)),
        funnels=funnels,
        walls=walls,
    )
    return target.changed(chart=chart)


def corrected(whitened: np.ndarray, gradients: np.ndarray) -> Metric:
    """A metric for whitened draws (n, size), which differs from 1 where they and their gradients demand it.

    The geometric mean of the draws' covariance and the inverse of the gradients' is exact for a Gaussian from
    few draws, since their noise cancels. Only clear departures from 1 are kept.
    """
    n, size = whitened.shape
    offset = whitened.mean(axis=0)
    ridge = 0.3 * size / n * np.eye(size)
    spread = (whitened - offset).T @ (whitened - offset) / n + ridge
    values, vectors = linalg.eigh(np.cov(gradients.T, bias=True) + ridge, driver="evd")
    root, inverse_root = vectors * np.sqrt(values), vectors / np.sqrt(values)
    values, vectors = linalg.eigh(root.T @ spread @ root, driver="evd")
    half = inverse_root @ vectors * values**0.25
    values, vectors = linalg.eigh(half @ half.T, driver="evd")
    widths = np.where(np.abs(np.log(values)) > np.log(1.5), np.sqrt(values), 1.0)
    return Metric(offset, _triangular(vectors * widths))


def _triangular(factor: np.ndarray) -> np.ndarray:
    """The lower triangular factor of the same covariance."""
    return linalg.qr(factor.T, mode="r")[0].T
