"""NUTS from warm-up to convergence."""

from typing import NamedTuple

import jax
import numpy as np

from .chains import Chains, Leg
from .chart import Point
from .convergence import Convergence
from .geometry import corrected, laplace_metric, recharted
from .kernels import MAX_TREE_DEPTH, Draws, Metric
from .problem import Problem
from .target import Target

FIRST_DRAWS = 200  # per chain, before convergence is first tested
# Chains that are this far from their goal after this many draws are tuned again from those draws.
PATIENCE, TOO_SLOW, MAX_RETUNINGS = 400, 0.25, 2
MAX_DIVERGENT_SHARE = 0.02


class Sample(NamedTuple):
    points: Point  # arrays are (chain, draw, ...)
    draws: Draws | None  # None for the Laplace approximation
    convergence: Convergence | None


class _Tuned(NamedTuple):
    target: Target
    metric: Metric
    whitened: np.ndarray  # (chain, size) where the chains stand
    leg: Leg


def sample(problem: Problem, chains: Chains, n_chains: int, n_draws: int | None) -> Sample:
    """Make `n_draws` per chain; or, for None, go on until the fit converges or reaches the recipe's limit."""
    options = problem.recipe["sampler"]
    accept, limit = (
        options["target_accept"],
        n_draws or options["max_draws"] or _affordable_draws(problem, n_chains),
    )
    limit = max(limit, 8)  # R-hat and ESS need a few draws in each half of a chain
    chains.bar.set_description("warm-up")
    chains.bar.total = n_chains * (170 + (n_draws or FIRST_DRAWS))
    tuned = _tune(chains, problem.target, _pilot(problem, chains, n_chains, accept), accept, 100)
    retunings = 0
    kept: Sample | None = None
    wanted = n_draws or FIRST_DRAWS
    while True:
        chains.bar.set_description("sampling")
        have = 0 if kept is None else len(kept.points.weights[0])
        new = chains.run(*tuned[:3], tuned.leg._replace(n_draws=min(wanted, limit) - have))
        tuned = tuned._replace(whitened=new.whitened[:, -1])
        parts = _points(tuned.target, _positions(tuned.metric, new)), new._replace(gradient=None)
        if kept is not None:
            parts = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), kept[:2], parts)
        points, draws = parts
        P = points.weights / points.weights.sum(axis=2, keepdims=True)
        convergence = Convergence.of(problem.survey.z_mid @ P @ problem.survey.merge_weights, P)
        kept, have = Sample(points, draws, convergence), P.shape[1]
        chains.bar.set_postfix_str(f"ESS {convergence.ess_mean_z:.0f}, R-hat {convergence.r_hat_mean_z:.3f}")

        if have >= limit:
            return kept
        divergent = draws.diverging.mean() > MAX_DIVERGENT_SHARE
        stuck = not max(convergence.r_hat_mean_z, convergence.r_hat_P) < 1.15 and n_chains > 1
        slow = have >= PATIENCE * 2**retunings and (
            stuck or (convergence.progress < TOO_SLOW and not retunings)
        )
        if (divergent or slow) and retunings < MAX_RETUNINGS:
            retunings += 1
            accept = 1 - (1 - accept) * (0.5 if divergent else 1.0)
            chains.bar.set_description("tuning again")
            tuned = _tune(chains, tuned.target, _positions(tuned.metric, draws), accept, 150 * retunings)
            kept, wanted = None, FIRST_DRAWS
        elif convergence.reached or (n_chains == 1 and convergence.enough_draws):
            return kept
        else:
            growth = np.clip(1 / max(convergence.progress, 0.1), 1.15, 2.0)
            wanted = int(np.ceil(have * growth / 25) * 25)


def laplace_sample(problem: Problem, seed: int, n_draws: int) -> Sample:
    """Draws of the Gaussian around the best mode, with the learned scales held fixed.

    The model is linearised too: the posterior's ridges bend, and a straight step along one would leave it.
    """
    metric, small = laplace_metric(problem.target, problem.modes[:1], 0.0), 1e-4
    half = np.random.default_rng(seed).standard_normal((-(-n_draws // 2), len(metric.centre)))
    whitened = np.concatenate([half, -half])[None, :n_draws]
    mode = _points(problem.target, metric.centre[None, None])
    nearby = _points(problem.target, metric.centre + small * whitened @ metric.factor.T)
    points = jax.tree.map(lambda centre, near: centre + (near - centre) / small, mode, nearby)
    return Sample(points._replace(weights=np.maximum(points.weights, 1e-3 * mode.weights)), None, None)


def _affordable_draws(problem: Problem, n_chains: int) -> int:
    values_per_draw = n_chains * (problem.target.layout.size + len(problem.root))
    return int(np.clip(2e7 // values_per_draw, 2000, 20_000))


def _pilot(problem: Problem, chains: Chains, n_chains: int, accept: float) -> np.ndarray:
    """Positions (chain, draw, size) from short runs that start dispersed around the modes."""
    metric = laplace_metric(problem.target, problem.modes[:1], 0.5)
    modes = np.linalg.solve(metric.factor, (problem.modes - metric.centre).T).T
    scatter = np.random.default_rng(chains.seed).standard_normal((n_chains, len(metric.centre)))
    starts = modes[np.arange(n_chains) % len(modes)] + 0.7 * scatter
    draws = chains.run(problem.target, metric, starts, Leg(40, 0.1, 0.5, accept, 5))
    return _positions(metric, draws)[:, 15:]


def _tune(chains: Chains, earlier: Target, positions: np.ndarray, accept: float, n_draws: int) -> _Tuned:
    """Fit the chart and the metric to earlier draws (chain, draw, size), then the step size."""
    n_chains, _, size = positions.shape
    latest = positions[:, ::-1][:, :: max(positions.shape[1] // 25, 1)]
    points = earlier.describe(latest.reshape(-1, size))[1]
    target = recharted(earlier, points)
    x = target.position(points).reshape(n_chains, -1, size)
    scale_width = np.clip(x[..., target.layout.scale_mask()].std(axis=(0, 1)), 0.3, 1.0)
    metric = laplace_metric(target, x.reshape(-1, size)[:: x.size // size // 8], scale_width)

    leg = Leg(n_draws, 0.8 * size**-0.25, 0.3, accept, 6)
    draws = chains.run(target, metric, _whitened(metric, x[:, 0]), leg)
    here = _positions(metric, draws)[:, -1]
    metric = corrected(
        metric, *(column[:, 10:].reshape(-1, size) for column in (draws.whitened, draws.gradient))
    )

    leg = leg._replace(n_draws=30, step_size=_settled_step(draws), gain=0.2)
    draws = chains.run(target, metric, _whitened(metric, here), leg)
    leg = leg._replace(step_size=_settled_step(draws), gain=0.0, max_depth=MAX_TREE_DEPTH)
    return _Tuned(target, metric, draws.whitened[:, -1], leg)


def _settled_step(draws: Draws) -> float:
    return float(np.exp(np.log(draws.step_size[:, draws.step_size.shape[1] // 2 :]).mean()))


def _positions(metric: Metric, draws: Draws) -> np.ndarray:
    return metric.centre + draws.whitened @ metric.factor.T


def _whitened(metric: Metric, x: np.ndarray) -> np.ndarray:
    return np.linalg.solve(metric.factor, (x - metric.centre).T).T


def _points(target: Target, x: np.ndarray) -> Point:
    points = target.describe(x.reshape(-1, x.shape[-1]))[1]
    return jax.tree.map(lambda values: values.reshape(*x.shape[:2], *values.shape[1:]), points)
