"""Fitting the coordinates, the metric and the step size to short runs of the chains."""

from typing import NamedTuple

import jax
import numpy as np
from scipy import linalg

from .chains import Chains
from .geometry import adapted_metric, laplace_metric, reparameterised
from .kernels import Draws, Metric, Window
from .nuts import MAX_TREE_DEPTH
from .target import Target
from .transforms import Point

PILOT_DRAWS, SETTLING_DRAWS = 40, 25


class Tuned(NamedTuple):
    """The arguments of `Chains.run`."""

    target: Target
    metric: Metric
    whitened: np.ndarray  # (chain, size) where the chains stand
    window: Window


def rounds(target: Target, effort: int = 1) -> tuple[int, int]:
    """The draws per chain before each of the metric's two corrections."""
    n = effort * (50 if target.layout.n_loose < 500 else 75)
    return n, n + 25


def pilot(target: Target, modes: np.ndarray, chains: Chains, n_chains: int, accept: float) -> Point:
    """Points (chain, draw, ...) from short runs that start dispersed around the modes."""
    metric = laplace_metric(target, modes[:1], 0.5)
    scatter = np.random.default_rng(chains.seed).standard_normal((n_chains, len(metric.centre)))
    starts = metric.whitened(modes)[np.arange(n_chains) % len(modes)] + 0.7 * scatter
    points = chains.run(target, metric, starts, Window(PILOT_DRAWS, 0.1, 0.5, accept, 5)).points
    return jax.tree.map(lambda values: values[:, 15:], points)


def tune(chains: Chains, earlier: Target, points: Point, accept: float, lengths: tuple[int, ...]) -> Tuned:
    """Start from earlier points (chain, draw, ...), and correct the metric after runs of these lengths."""
    n_chains, n_earlier = points.prediction.shape[:2]
    every = max(n_earlier // 50, 1)
    latest = jax.tree.map(lambda values: np.concatenate(values[:, ::-every]), points)
    target = reparameterised(earlier, latest)
    x, size, n = target.position(latest), target.layout.size, target.layout.n_loose
    scale_width = np.clip(x[:, :n][:, target.layout.is_scale].std(axis=0), 0.3, 1.0)
    metric = laplace = laplace_metric(target, x[:: len(x) // 8], scale_width, chains.mapper)

    window, here = Window(0, 1.1 * size**-0.25, 0.3, accept, 6), x.reshape(n_chains, -1, size)[:, 0]
    # Both are (draw, loose), in the coordinates that `laplace` whitens.
    seen, gradients = np.zeros((2, 0, n))
    correction = Metric(np.zeros(n), np.eye(n))
    for length in lengths:
        draws = chains.run(target, metric, metric.whitened(here), window._replace(n_draws=length)).draws
        here, window = metric.position(draws.whitened[:, -1]), window._replace(step_size=_settled_step(draws))
        seen = np.vstack([seen, correction.position(draws.whitened[:, 5:, :n].reshape(-1, n))])
        new_gradients = linalg.solve_triangular(
            correction.factor.T, draws.gradient[:, 5:, :n].reshape(-1, n).T
        )
        gradients = np.vstack([gradients, new_gradients.T])
        correction = adapted_metric(seen, gradients)
        centre = laplace.position(np.pad(correction.centre, (0, size - n)))
        metric = Metric(centre, laplace.factor @ correction.factor)

    window = window._replace(n_draws=SETTLING_DRAWS, gain=0.2)
    draws = chains.run(target, metric, metric.whitened(here), window).draws
    window = window._replace(step_size=_settled_step(draws), gain=0.0, max_depth=MAX_TREE_DEPTH)
    return Tuned(target, metric, draws.whitened[:, -1], window)


def _settled_step(draws: Draws) -> float:
    return float(np.exp(np.log(draws.step_size[:, draws.step_size.shape[1] // 2 :]).mean()))
