"""Growth with bins and shells, and where the time goes, on one core: `python benchmarks/time_profile.py`."""

import cProfile
import timeit

import numpy as np
from threadpoolctl import threadpool_limits

import sczbayes
from sczbayes.fitting.assemble import assemble
from sczbayes.fitting.problem import Problem
from sczbayes.fitting.run import set_up
from sczbayes.sampling import nuts
from sczbayes.sampling.geometry import laplace_metric
from sczbayes.sampling.kernels import CHUNK, Window
from sczbayes.sampling.sampler import sample
from sczbayes.sampling.warm_up import pilot, tune

SIZES = ((6, 20), (10, 40), (20, 60))  # photo-z bins and shells, each with spectra: 141 to 1410 pairs
SKY = {
    "mode": "gaussian",
    "z_range": [0.1, 1.6],
    "galaxies": 4e7,
    "spec_fraction": 0.05,
    "theta_edges": np.geomspace(0.04, 1, 9).tolist(),
    "smooth_shells": True,
    "correlated_shells": True,
    "distortions": True,
    "slopes": 1.5,
    "slope_error": 0.15,
}


def stages(survey: sczbayes.Survey) -> str:
    """The seconds of a compiled fit, and the shares of its stages."""
    with cProfile.Profile() as profiler:
        converged = sczbayes.fit(survey, cores=1).summary["converged"]
    spent = {entry.code: entry.totaltime for entry in profiler.getstats()}
    mode, first, tuning, all_draws, checks = (
        spent[stage.__code__] for stage in (set_up, pilot, tune, sample, assemble)
    )
    seconds = np.array([mode, first + tuning, all_draws - first - tuning, checks])
    shares = " | ".join(f"{share:.0%}" for share in seconds / seconds.sum())
    return f"{seconds.sum():.0f}{'' if converged else ', not converged'} | {shares}"


def step_seconds(problem: Problem) -> float:
    """One gradient, with its share of NUTS's bookkeeping."""
    target, mode = problem.target, problem.modes[:1]
    whitening = target.whitening(laplace_metric(target, mode, 0.5), target.quadratic(mode[0]))
    advance = target.sampler(nuts.transition, whitening)

    def n_steps() -> int:
        return int(
            advance(np.zeros(mode.size), np.array([0]), Window(CHUNK, 0.05, 0.0, 0.75, 4)).n_steps.sum()
        )

    return min(timeit.repeat(n_steps, number=1, repeat=3)) / n_steps()


def blas_seconds(rows: int, columns: int) -> float:
    """Of a float32 product of shapes (rows, rows) and (rows, columns)."""
    left, right = np.ones((rows, rows), np.float32), np.ones((rows, columns), np.float32)
    return min(timeit.repeat(lambda: left @ right, number=1, repeat=10))


def gradient(survey: sczbayes.Survey) -> str:
    problem = sczbayes.numpyro_model(survey)._problem
    layout, points, seconds = problem.target.layout, len(problem.data.root), step_seconds(problem)
    # A gradient's largest part is two products with each of two triangles, as large together as this square.
    side = int(np.hypot(layout.n_loose, points))
    limits = blas_seconds(2000, 2000) * side**2 / 2000**3, 2 * blas_seconds(int(side / 2**0.5), 1)
    return (
        f"{layout.size} | {points} | {1e6 * seconds:.0f} | {' | '.join(f'{t / seconds:.0%}' for t in limits)}"
    )


if __name__ == "__main__":
    print(
        "| Bins x shells | Parameters | Points | Gradient, us | Of matrix x matrix | Of matrix x vector |",
        end=" ",
    )
    print("Seconds | Mode | Warm-up | Sampling | Checks |")
    with threadpool_limits(1):
        for n_photo, n_shells in SIZES:
            edges = np.linspace(0.3, 1.3, n_photo + 1).tolist()
            made = sczbayes.simulate(**SKY, photo_edges=edges, n_shells=n_shells, n_tomographic=n_photo)
            print(f"| {n_photo} x {n_shells} | {gradient(made)} | {stages(made)} |", flush=True)
