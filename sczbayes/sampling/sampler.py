"""NUTS until it converges, or the Laplace approximation."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from .chains import Chains
from .convergence import Convergence, Mixing
from .geometry import laplace_metric
from .kernels import Draws
from .target import Target
from .transforms import Point, initial_transforms
from .warm_up import PILOT_DRAWS, SETTLING_DRAWS, pilot, rounds, tune

FIRST_DRAWS = 200  # per chain, before convergence is first tested
# Chains that are this far from their goal after this many draws are tuned again from those draws.
PATIENCE, TOO_SLOW, MAX_RETUNINGS = 400, 0.25, 2
MAX_DIVERGENT_SHARE = 0.02
HOPELESS_TREE_DEPTH, TOO_LONG = 6, 1000  # the second in draws per chain


class Plan(NamedTuple):
    goals: Mapping[str, Mixing]  # by the name of the record
    n_chains: int = 4
    n_draws: int | None = None  # per chain; None goes on until the goals are met
    max_draws: int = 0  # 0 allows as many as memory comfortably holds
    target_accept: float = 0.75
    # Chains that stay above this chi2 get short trajectories, and go on only while they converge quickly.
    hopeless_chi2: float = np.inf


class Sample(NamedTuple):
    target: Target
    points: Point  # arrays are (chain, draw, ...)
    draws: Draws | None = None  # None for the Laplace approximation
    convergence: Convergence | None = None


def sample(target: Target, modes: np.ndarray, chains: Chains, plan: Plan) -> Sample:
    """Draws from chains that start around the positions `modes` (mode, size), the best first."""
    accept, n_chains, wanted = plan.target_accept, plan.n_chains, plan.n_draws or FIRST_DRAWS
    affordable = int(
        np.clip(4e7 // (n_chains * (modes.shape[1] + len(target.likelihood.data))), 2000, 20_000)
    )
    limit = max(plan.n_draws or plan.max_draws or affordable, 8)  # R-hat needs a few in each half of a chain
    chains.bar.set_description("warm-up")
    chains.bar.total = n_chains * (PILOT_DRAWS + sum(rounds(target)) + SETTLING_DRAWS + wanted)
    tuned = tune(chains, target, pilot(target, modes, chains, n_chains, accept), accept, rounds(target))
    retunings, have = 0, 0
    kept: list[tuple[Point, Draws]] = []
    while True:
        chains.bar.set_description("sampling")
        window = tuned.window._replace(n_draws=min(wanted, limit) - have)
        here = tuned.target.points(tuned.metric.position(tuned.whitened)).prediction
        hopeless = target.likelihood.chi2(here).min() > plan.hopeless_chi2
        new = chains.run(*tuned[:3], window._replace(max_depth=HOPELESS_TREE_DEPTH) if hopeless else window)
        tuned = tuned._replace(whitened=new.draws.whitened[:, -1])
        parts = [*kept, (new.points, new.draws._replace(whitened=None, gradient=None))]
        kept = [jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *parts)]
        del new, parts  # long runs would hold their draws twice
        (points, draws), have = kept[0], min(wanted, limit)
        convergence = Convergence({name: Mixing.of(points.records[name]) for name in plan.goals}, plan.goals)
        chains.bar.set_postfix_str(f"{convergence.progress:.0%} of the ESS, R-hat {convergence.r_hat:.3f}")

        divergent = draws.diverging.mean() > MAX_DIVERGENT_SHARE
        stuck = not convergence.r_hat < 1.15 and n_chains > 1
        slow = have >= PATIENCE * 2**retunings and (
            stuck or (convergence.progress < TOO_SLOW and not retunings)
        )
        if hopeless and (stuck or divergent or have > TOO_LONG * convergence.progress):
            return Sample(tuned.target, points, draws, convergence)
        if have < limit and (divergent or slow) and retunings < MAX_RETUNINGS:
            retunings += 1
            accept = 1 - (1 - accept) * (0.5 if divergent else 1.0)
            chains.bar.set_description("tuning again")
            tuned = tune(chains, tuned.target, points, accept, rounds(target, 2 * retunings))
            kept, have, wanted = [], 0, FIRST_DRAWS
        elif have < limit and plan.n_draws:
            wanted = limit
        elif have >= limit or convergence.reached or (n_chains == 1 and convergence.progress >= 1):
            return Sample(tuned.target, points, draws, convergence)
        else:
            growth = np.clip(1 / max(convergence.progress, 0.1), 1.15, 2.0)
            wanted = int(np.ceil(have * growth / 25) * 25)


def laplace_sample(target: Target, mode: np.ndarray, seed: int, n_draws: int) -> Sample:
    """Draws of the Gaussian around a mode or a typical point, with the scales held fixed.

    The model is linearised too: the density's ridges bend, and a straight step along one would leave it.
    This is done in the initial coordinates. In those that follow a ridge, the curvature of the prior has a
    part that only the data's second derivatives would cancel, and strong data then halve the errors.
    """
    plain = target.changed(transforms=initial_transforms(target.density.start, target.density.hints))
    middle = target.points(mode[None])
    metric, small = laplace_metric(plain, plain.position(middle), 0.0), 1e-4
    half = np.random.default_rng(seed).standard_normal((-(-n_draws // 2), len(mode)))
    nearby = plain.points(metric.position(small * np.concatenate([half, -half])[:n_draws]))
    return Sample(target, jax.tree.map(lambda at, near: (at + (near - at) / small)[None], middle, nearby))
