"""Where the time goes, on one idle core: `python benchmarks/time_profile.py DIR`, with speed.py's DIR."""

import cProfile
import pstats
import sys
import timeit
from pathlib import Path

import numpy as np
from sczbayes.bayes.problem import Problem
from sczbayes.bayes.sampling.geometry import laplace_metric
from sczbayes.bayes.sampling.kernels import CHUNK, Leg
from sczbayes.bayes.sampling.likelihood import Quadratic
from sczbayes.bayes.sampling.target import to_device
from speed import BASELINE, simulated
from threadpoolctl import threadpool_limits
from timing import yardstick_seconds

import sczbayes


def stages(survey: sczbayes.Survey) -> str:
    """The shares of a compiled fit."""
    sczbayes.fit(survey, draws=10)
    with cProfile.Profile() as profiler:
        sczbayes.fit(survey, cores=1)
    profiles = pstats.Stats(profiler).get_stats_profile().func_profiles
    mode, pilot, tune, sample, checks = (
        profiles[name].cumtime for name in ("set_up", "pilot", "tune", "sample", "assemble")
    )
    seconds = np.array([mode, pilot + tune, sample - pilot - tune, checks])
    return " | ".join(f"{share:.0%}" for share in seconds / seconds.sum())


def step_seconds(problem: Problem) -> float:
    """One gradient, with its share of NUTS's bookkeeping."""
    target, mode = problem.target, problem.modes[:1]
    quadratic = to_device(Quadratic.of(target.likelihood, target.points(mode).prediction[0]))
    advance = target.sampler(quadratic, laplace_metric(target, mode, 0.5))

    def n_steps() -> int:
        return int(advance(np.zeros(mode.size), np.array([0]), Leg(CHUNK, 0.05, 0.0, 0.75, 4)).n_steps.sum())

    return min(timeit.repeat(n_steps, number=1)) / n_steps()


def blas_rate(n: int, columns: int) -> float:
    """Operations a second in a float32 product of shapes (n, n) and (n, columns)."""
    left, right = np.ones((n, n), np.float32), np.ones((n, columns), np.float32)
    return 2 * n * n * columns / min(timeit.repeat(lambda: left @ right, number=1, repeat=10))


def gradient(survey: sczbayes.Survey) -> str:
    problem = sczbayes.numpyro_model(survey)._problem
    size, points = problem.target.layout.size, len(problem.root)
    # Two products with each of two triangles, and a multiplication and an addition for each entry.
    operations, seconds = 2 * (size**2 + points**2), step_seconds(problem)
    limits = blas_rate(2000, 2000), blas_rate(int(np.hypot(size, points) / 2**0.5), 1)
    shares = " | ".join(f"{operations / seconds / limit:.0%}" for limit in limits)
    return f"{size} | {points} | {seconds / yardstick_seconds():.1e} | {shares}"


if __name__ == "__main__":
    files = {"10x10": BASELINE} | {name: simulated(Path(sys.argv[1]), name) for name in ("20x20", "32x32")}
    print(f"One yardstick is {yardstick_seconds():.1f} s.")
    print("| Bins | Mode | Warm-up | Sampling | Checks |", end=" ")
    print("Parameters | Points | Gradient | Of matrix x matrix | Of matrix x vector |")
    with threadpool_limits(1):
        for name, path in files.items():
            loaded = sczbayes.load(path)
            print(f"| {name} | {stages(loaded)} | {gradient(loaded)} |", flush=True)
