"""Simulation-based calibration: `python benchmarks/calibration.py [N_FITS] [SURVEY.toml] [MODEL]`.

Each fit's truth is drawn from the prior, and its data from the likelihood, through the public NumPyro
model. If the sampler draws from that model's posterior, the truth's rank among the draws is uniform.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from numpyro.infer import Predictive
from scipy import stats
from threadpoolctl import threadpool_limits
from timing import SKIES

import sczbayes
from sczbayes.fitting.problem import ANNEALING
from sczbayes.fitting.run import GOALS
from sczbayes.parallel.processors import usable_cores
from sczbayes.sampling.chains import Chains
from sczbayes.sampling.geometry import find_mode, reparameterised
from sczbayes.sampling.likelihood import Likelihood
from sczbayes.sampling.sampler import Plan, sample

QUANTITIES = ("mean z, first bin", "mean z, last bin", "width, bin 2", "P at the peak of bin 1", "C'", "Cx")


def _quantities(survey: sczbayes.Survey, sites: dict, peak: int) -> np.ndarray:
    P = sites["P"]
    mean, square = survey.z_mid @ P, survey.z_mid**2 @ P
    amplitudes = sites["C_photo"][..., peak, 0], sites["C_cross"][..., 2, 0]
    return np.stack(
        [mean[..., 0], mean[..., -1], (square - mean**2)[..., 1], P[..., peak, 0], *amplitudes], -1
    )


def ranks(
    survey: sczbayes.Survey, recipe: str, n_fits: int, n_draws: int = 100, error_factor: float = 1.0
) -> np.ndarray:
    """(fit, quantity) ranks in (0, 1). An `error_factor` other than 1 misstates the errors, as a control."""
    model = sczbayes.numpyro_model(survey, model=recipe)
    problem = model._problem  # the prior must stay the one that the truths were drawn from
    with jax.enable_x64(True):
        predict = jax.jit(lambda key: Predictive(model, num_samples=n_fits)(key, observed=False))
        drawn = jax.tree.map(np.asarray, predict(jax.random.key(0)))
    peak = problem.inputs.start.P[:, 0].argmax()
    truths, plain = _quantities(survey, drawn, peak), problem.derived.target
    start = plain.position(problem.target.points(problem.modes[:1]))[0]

    def rank(n: int) -> np.ndarray:
        likelihood, x = Likelihood.of(drawn["correlation"][n], problem.data.root * error_factor), start
        for weight in (1e-4, 3e-3, *ANNEALING):  # the start knows nothing of this draw
            target = plain.changed(likelihood=likelihood.weighted(weight))
            x = find_mode(target, x)[0]
        mode = target.points(x[None])
        target = reparameterised(target, mode)
        draws = sample(target, target.position(mode), Chains(n), Plan(GOALS, 2, n_draws)).points.records
        below = _quantities(survey, draws, peak) < truths[n]
        return (below.sum(axis=(0, 1)) + 0.5) / (below[..., 0].size + 1)

    with threadpool_limits(1), ThreadPoolExecutor(len(usable_cores())) as pool:
        return np.array(list(pool.map(rank, range(n_fits))))


if __name__ == "__main__":
    defaults = ["100", str(SKIES / "lrg" / "01" / "with_slopes.toml"), "default"]
    count, path, name = [*sys.argv[1:], *defaults[len(sys.argv) - 1 :]]
    found = ranks(sczbayes.load(path), name, int(count))
    print("| Quantity | Ranks in fifths | Kolmogorov-Smirnov p |\n|---|---|---|")
    for quantity, column in zip(QUANTITIES, found.T, strict=True):
        counts = " ".join(map(str, np.histogram(column, 5, (0, 1))[0]))
        print(f"| {quantity} | {counts} | {stats.kstest(column, 'uniform').pvalue:.2f} |")
