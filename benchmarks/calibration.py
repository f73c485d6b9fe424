"""Simulation-based calibration: `python benchmarks/calibration.py [N_FITS]`.

Each fit's truth is drawn from the prior, and its data from the likelihood, through the public NumPyro
model. If the sampler draws from that model's posterior, the truth's rank among the draws is uniform.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
from numpyro.infer import Predictive
from scipy import stats
from sczbayes.bayes.sampling.chains import Chains
from sczbayes.bayes.sampling.geometry import find_mode, recharted
from sczbayes.bayes.sampling.likelihood import Likelihood
from sczbayes.bayes.sampling.sampler import sample
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import sczbayes
from sczbayes.forward import predict_cz, predict_sc

QUANTITIES = ("mean z, bin 1", "mean z, bin 3", "P[2, 2]", "P[4, 1]", "C'[2]", "Cx[3]")


def small_survey(seed: int = 0, noise: float = 0.002) -> sczbayes.Survey:
    """Four bins and six angles, drawn from the forward model with independent errors."""
    rng = np.random.default_rng(seed)
    P = np.exp(-1.5 * np.abs(np.subtract.outer(np.arange(4), np.arange(4))) ** 1.3)
    P /= P.sum(axis=0)
    theta = np.geomspace(0.1, 1, 6)
    C = np.outer([0.11, 0.1, 0.095, 0.09], (theta / 0.3) ** -0.7)
    sc, cz = predict_sc(P, C), predict_cz(P, 1.4 * C, np.arange(4))
    upper = np.triu(rng.normal(size=(6, 4, 4)))
    return sczbayes.Survey(
        z_edges=np.linspace(0.5, 0.9, 5),
        theta=theta,
        theta_unit="deg",
        sc=sc + noise * (upper + np.triu(upper, 1).swapaxes(1, 2)).T,
        sc_covariance=np.tile(noise**2 * np.eye(6), (4, 4, 1, 1)),
        cz=cz + 3 * noise * rng.normal(size=cz.shape),
        cz_covariance=np.tile(9 * noise**2 * np.eye(6), (4, 4, 1, 1)),
        reference_P=P,
    )


def _quantities(
    survey: sczbayes.Survey, P: np.ndarray, C_photo: np.ndarray, C_cross: np.ndarray
) -> np.ndarray:
    mean_z = survey.z_mid @ P
    columns = (
        mean_z[..., 0],
        mean_z[..., 2],
        P[..., 1, 1],
        P[..., 3, 0],
        C_photo[..., 1, 0],
        C_cross[..., 2, 0],
    )
    return np.stack(columns, axis=-1)


def ranks(n_fits: int, n_draws: int = 200, error_factor: float = 1.0) -> np.ndarray:
    """(fit, quantity) ranks in (0, 1). An `error_factor` other than 1 misstates the errors, as a control."""
    survey = small_survey()
    model = sczbayes.numpyro_model(survey)
    problem = model._problem  # the priors' units must stay those that the truths were drawn with
    with jax.enable_x64(True):
        drawn = jax.tree.map(
            np.asarray, Predictive(model, num_samples=n_fits)(jax.random.key(0), observed=False)
        )
    truths = _quantities(survey, drawn["P"], drawn["C_photo"], drawn["C_cross"])

    def rank(n: int) -> np.ndarray:
        likelihood = Likelihood.of(drawn["correlation"][n], problem.root * error_factor)
        target = problem.target.changed(likelihood=likelihood)
        mode = target.points(find_mode(target, problem.modes[0])[0][None])
        target = recharted(target, mode)
        chains = Chains(n, map, tqdm(disable=True), None)
        points = sample(
            replace(problem, target=target, modes=target.position(mode)), chains, 2, n_draws
        ).points
        below = _quantities(survey, points.P, points.amplitudes.photo, points.amplitudes.cross) < truths[n]
        return (below.sum(axis=(0, 1)) + 0.5) / (below[..., 0].size + 1)

    with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
        return np.array(list(pool.map(rank, range(n_fits))))


if __name__ == "__main__":
    found = ranks(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    print("| Quantity | Ranks in fifths | Kolmogorov-Smirnov p |\n|---|---|---|")
    for name, column in zip(QUANTITIES, found.T, strict=True):
        counts = " ".join(map(str, np.histogram(column, 5, (0, 1))[0]))
        print(f"| {name} | {counts} | {stats.kstest(column, 'uniform').pvalue:.2f} |")
