"""NUTS until it converges, or the Laplace approximation."""

from typing import NamedTuple

import jax
import numpy as np

from ..problem import Problem
from .chains import Chains, positions
from .chart import Point
from .convergence import Convergence
from .geometry import laplace_metric
from .kernels import Draws
from .warm_up import PILOT_DRAWS, SETTLING_DRAWS, pilot, rounds, tune

FIRST_DRAWS = 200  # per chain, before convergence is first tested
# Chains that are this far from their goal after this many draws are tuned again from those draws.
PATIENCE, TOO_SLOW, MAX_RETUNINGS = 400, 0.25, 2
MAX_DIVERGENT_SHARE = 0.02


class Sample(NamedTuple):
    points: Point  # arrays are (chain, draw, ...)
    draws: Draws | None  # None for the Laplace approximation
    convergence: Convergence | None


def sample(problem: Problem, chains: Chains, n_chains: int, n_draws: int | None) -> Sample:
    """Make `n_draws` per chain; or, for None, go on until the fit converges or reaches the recipe's limit."""
    options = problem.recipe["sampler"]
    accept, limit = (
        options["target_accept"],
        n_draws or options["max_draws"] or _affordable_draws(problem, n_chains),
    )
    limit = max(limit, 8)  # R-hat and ESS need a few draws in each half of a chain
    chains.bar.set_description("warm-up")
    chains.bar.total = n_chains * (
        PILOT_DRAWS + sum(rounds(problem)) + SETTLING_DRAWS + (n_draws or FIRST_DRAWS)
    )
    tuned = tune(chains, problem.target, pilot(problem, chains, n_chains, accept), accept, rounds(problem))
    retunings = 0
    kept: Sample | None = None
    wanted = n_draws or FIRST_DRAWS
    while True:
        chains.bar.set_description("sampling")
        have = 0 if kept is None else len(kept.points.weights[0])
        new = chains.run(*tuned[:3], tuned.leg._replace(n_draws=min(wanted, limit) - have))
        tuned = tuned._replace(whitened=new.draws.whitened[:, -1])
        parts = new.points, new.draws._replace(whitened=None, gradient=None)
        if kept is not None:
            parts = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), kept[:2], parts)
        points, draws = parts
        P = points.P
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
            tuned = tune(chains, tuned.target, points, accept, rounds(problem, 2 * retunings))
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
    whitened = np.concatenate([half, -half])[:n_draws]
    mode = problem.target.points(metric.centre[None])
    nearby = problem.target.points(positions(metric, small * whitened))
    points = jax.tree.map(lambda centre, near: (centre + (near - centre) / small)[None], mode, nearby)
    return Sample(points._replace(weights=np.maximum(points.weights, 1e-3 * mode.weights)), None, None)


def _affordable_draws(problem: Problem, n_chains: int) -> int:
    values_per_draw = n_chains * (problem.target.layout.size + len(problem.root))
    return int(np.clip(4e7 // values_per_draw, 2000, 20_000))
