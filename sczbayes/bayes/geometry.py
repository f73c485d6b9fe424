"""The posterior's mode and shape, from which the sampler gets its coordinates and its metric."""

from typing import Any

import jax
import numpy as np
from scipy import linalg

from .chart import Chart, Point, inverse_rectifier
from .kernels import BATCH, Metric
from .target import Target

# Curvature below this, in units of the standard normal prior, is taken for this.
MIN_CURVATURE = 0.3


def find_mode(target: Target, x: np.ndarray, tolerance: float = 0.05) -> tuple[np.ndarray, float]:
    """Levenberg-Marquardt descent from x: the position and its potential.

    The learned scales stay where they are, because the joint mode lies at the tip of their funnels.
    """
    free = ~target.layout.scale_mask()
    dampings = np.geomspace(0.03, 3e5, BATCH - 1)
    energy = target.describe(x[None])[0][0]
    for _ in range(100):
        gradient, hessian = target.curvature(x)
        values, vectors = linalg.eigh(hessian[np.ix_(free, free)], driver="evd")
        trials = np.tile(x, (len(dampings), 1))
        trials[:, free] -= ((gradient[free] @ vectors) / (np.abs(values) + dampings[:, None])) @ vectors.T
        energies = np.nan_to_num(target.describe(trials)[0], nan=np.inf)
        gain = energy - energies.min()
        if gain > 0:
            x, energy = trials[energies.argmin()], energies.min()
        if not gain > tolerance:
            break
    return x, float(energy)


def laplace_metric(target: Target, positions: np.ndarray, scale_width: np.ndarray | float) -> Metric:
    """A Gaussian from the mean curvature over `positions` (n, size).

    Curvature misjudges the learned scales, so they get `scale_width`, and the rest respond to them linearly.
    """
    hessian: Any = sum(target.curvature(x)[1] for x in positions) / len(positions)
    scales = target.layout.scale_mask()
    values, vectors = linalg.eigh(hessian[np.ix_(~scales, ~scales)], driver="evd")
    root = vectors / np.sqrt(np.maximum(np.abs(values), MIN_CURVATURE))
    factor = np.zeros_like(hessian)
    factor[np.ix_(~scales, ~scales)] = root
    factor[np.ix_(~scales, scales)] = -root @ (root.T @ hessian[np.ix_(~scales, scales)]) * scale_width
    factor[scales, scales] = scale_width
    return Metric(positions.mean(axis=0), factor)


def recharted(target: Target, points: Point) -> Target:
    """The target in coordinates suited to the neighbourhood of some points."""
    layout = target.layout
    typical = jax.tree.map(lambda values: values.mean(axis=0), points)
    weights, log_alpha = typical.weights, np.log(points.alpha).mean(axis=0)
    alpha = np.exp(log_alpha)

    # Measure the curvature at the typical point, in coordinates that follow nothing.
    zeros = np.zeros(layout.P_shape)
    centring = {name: np.zeros_like(values) for name, values in target.chart.centring.items()}
    plain = target.changed(chart=target.chart._replace(follow=zeros, centring=centring))
    centre = plain.position(typical)
    hessian = plain.curvature(centre)[1]
    scales = layout.scale_mask()
    values, vectors = linalg.eigh(hessian[np.ix_(~scales, ~scales)], driver="evd")
    variance = np.zeros(layout.size)
    variance[~scales] = vectors**2 @ (1 / np.maximum(np.abs(values), MIN_CURVATURE))
    coordinate_variance = layout.split(variance)[0]
    # Between the marginal and the conditional variance: a latent that can trade off against others is
    # loose in the first and tight in the second.
    latent_variance = layout.split(np.sqrt(variance / np.maximum(np.diag(hessian), 1)))[1]
    nudged = centre + layout.join(zeros + 1e-4, dict.fromkeys(typical.latents, 0.0))
    slope = (plain.describe(nudged[None])[1].weights[0] - weights) / 1e-4

    spread = np.sqrt(coordinate_variance) * slope
    prior_precision = alpha / weights**2
    prior_share = np.clip(prior_precision * slope**2 / layout.split(np.diag(hessian))[0], 0, 1)
    log_unit = np.log(1.3 * np.clip(spread, 1e-6, 0.1))
    chart = Chart(
        log_unit=log_unit,
        pivot=inverse_rectifier(np.log(weights) - log_unit),
        follow=prior_share,
        log_alpha=log_alpha,
        log_total=np.log(alpha.sum(axis=0)),
        centring={name: np.clip(1 - latent_variance[name], 0, 1) for name in layout.rough},
        scales={name: typical.latents[name + "_scale"] for name in layout.rough},
    )
    return target.changed(chart=chart)


def corrected(metric: Metric, whitened: np.ndarray, gradients: np.ndarray) -> Metric:
    """Mend the directions in which draws (n, size) and their gradients show the metric to be wrong.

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
    return Metric(metric.centre + metric.factor @ offset, metric.factor @ (vectors * widths))
