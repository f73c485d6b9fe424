"""Times as ratios to the yardstick: `python benchmarks/speed.py DIR [PART ...]`, on two idle cores.

The parts are command, further, reference, large, huge, peng and profile; the default is all. Simulated
surveys are kept in DIR. Each run starts with an empty compilation cache.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from timing import MOCKS, REAL, yardstick_seconds

import sczbayes
from sczbayes.io.survey_file import write_survey

BASELINE = MOCKS / "baseline" / "survey.toml"
LARGE = {
    "20x20": {"z_range": [0.3, 1.3], "n_shells": 20},
    "5x40": {"n_shells": 40, "n_photo": 5},
    "32x32": {"z_range": [0.2, 1.8], "n_shells": 32, "n_tomographic": 8, "galaxies": 2e7},
}


def report(work: str, seconds: float, note: str = "") -> None:
    print(f"| {work} | {seconds / yardstick_seconds():.3f} | {note} |", flush=True)


def whole_command(*words: object, limit: float = 100) -> tuple[float, float]:
    """Wall seconds, and the peak memory in GB of the largest process. Killed after `limit` yardsticks."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "sczbayes", *map(str, words)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    timer = threading.Timer(limit * yardstick_seconds(), os.kill, (process.pid, signal.SIGKILL))
    timer.start()
    usage = os.wait4(process.pid, 0)[2]
    timer.cancel()
    return time.perf_counter() - start, usage.ru_maxrss / 1e6


def fit_command(survey: Path, *words: object, limit: float = 100) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as output:
        seconds, memory = whole_command("fit", survey, "-o", output, *words, limit=limit)
        if not (Path(output) / "summary.json").exists():
            return seconds, f"{memory:.2f} GB, STOPPED unfinished"
        summary = json.loads((Path(output) / "summary.json").read_text())
    pulls = np.divide(summary["e_z"], summary["e_z_error"])
    state = "converged {converged}, good fit {good_fit}, ESS {min_ess_mean_z:.0f}".format(**summary)
    return (
        seconds,
        f"{memory:.2f} GB, {state}, {summary['covariance']}, pull rms {np.sqrt(np.mean(pulls**2)):.1f}",
    )


def command(folder: Path) -> None:
    report("baseline, first run ever", *fit_command(BASELINE))
    report("baseline, cached", *fit_command(BASELINE))
    others = [fit_command(BASELINE, "--seed", seed)[0] for seed in range(1, 5)]
    report(
        "the same with seeds 1-4, median",
        np.median(others),
        f"slowest {max(others) / yardstick_seconds():.2f}",
    )
    report("--help", whole_command("--help")[0])
    (folder / "misspelt.toml").write_text("z_egdes = [0, 1]")
    report("refusal", whole_command("fit", folder / "misspelt.toml", "-o", folder / "unused")[0])


def timed_fit(survey: sczbayes.Survey, **keywords: object) -> tuple[float, sczbayes.Result]:
    start = time.perf_counter()
    result = sczbayes.fit(survey, **keywords)
    return time.perf_counter() - start, result


def further(_: Path) -> None:
    survey, trials = sczbayes.load(BASELINE), dict(np.load(BASELINE.with_name("trials.npz")))
    sczbayes.fit(survey, draws=10)
    times = [
        timed_fit(survey.replace(**{key: stack[n] for key, stack in trials.items()}))[0] for n in range(10)
    ]
    report("further fits, median of 10", np.median(times), f"mean {np.mean(times) / yardstick_seconds():.3f}")
    report("Laplace preview", timed_fit(survey, model="preview")[0])


def reference(_: Path) -> None:
    """Both on one core, warm-up included and compilation left out."""
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value

    from sczbayes.bayes.convergence import r_hat_and_ess

    sys.path.append(str(Path(__file__).resolve().parents[1] / "models"))
    from reference import model

    survey = sczbayes.load(BASELINE)
    sczbayes.fit(survey, draws=10)
    seconds, result = timed_fit(survey, cores=1)
    ours = result.summary["min_ess_mean_z"] / seconds
    package = sczbayes.numpyro_model(survey)

    def stock(n: int) -> tuple[float, np.ndarray]:
        start = time.perf_counter()
        kernel = NUTS(
            lambda: model(survey, package.data, package.covariance, package.units, package.spec_auto),
            init_strategy=init_to_value(values=package.start),
        )
        mcmc = MCMC(kernel, num_warmup=n, num_samples=n, progress_bar=False)
        mcmc.run(jax.random.key(0))
        P = np.asarray(mcmc.get_samples()["P"])
        return time.perf_counter() - start, P

    with jax.enable_x64(True):
        stock(2)
        compiling, (seconds, P) = stock(2)[0], stock(150)
    theirs = r_hat_and_ess((survey.z_mid @ P @ survey.merge_weights)[None])[1].min() / (seconds - compiling)
    print(
        f"| effective draws a second | {ours / theirs:.0f} x | {ours:.1f} against {theirs:.2f} |", flush=True
    )


def simulated(folder: Path, name: str) -> Path:
    if not (folder / name / "survey.toml").exists():
        sczbayes.simulate(directory=folder / name, mocks=32, seed=30, **LARGE[name])
    return folder / name / "survey.toml"


def large(folder: Path) -> None:
    for name in ("20x20", "5x40"):
        report(f"{name}, compilation included", *fit_command(simulated(folder, name), limit=6))


def huge(folder: Path) -> None:
    report("32x32, compilation included", *fit_command(simulated(folder, "32x32"), limit=20))


def peng(folder: Path) -> None:
    """The source gives no bin edges or multipoles, so the edges here are a guess."""
    spectra = np.load(REAL / "peng2024_mock" / "input_powerspectra.npy").transpose(0, 2, 3, 1)
    survey = sczbayes.Survey(
        z_edges=np.linspace(0.2, 1.2, 21), sc=spectra.mean(axis=0), sc_error=spectra.std(axis=0)
    )
    report(
        "peng2024_mock",
        *fit_command(write_survey(survey, folder / "peng"), "--set", "sampler.max_draws=400"),
    )


def profile(_: Path) -> None:
    """Where one core's time goes, and a leapfrog step against the speed of a large matrix product."""
    import cProfile
    import pstats

    from threadpoolctl import threadpool_limits

    survey = sczbayes.load(BASELINE)
    sczbayes.fit(survey, draws=10)
    with cProfile.Profile() as profiler:
        seconds, _ = timed_fit(survey, cores=1)
    spent = pstats.Stats(profiler).get_stats_profile().func_profiles
    for name in ("prepare", "_pilot", "_tune", "sample", "assemble"):
        print(f"{name}: {spent[name].cumtime / seconds:.0%}")

    (short_time, short), (long_time, long) = (timed_fit(survey, cores=1, draws=n) for n in (50, 550))
    step = (long_time - short_time) / float(
        long.tree["sample_stats/n_steps"].sum() - short.tree["sample_stats/n_steps"].sum()
    )
    target = sczbayes.numpyro_model(survey)._problem.target
    operations = 2 * target.likelihood.precision.size + 4 * target.layout.size**2
    square = np.ones((2000, 2000))
    with threadpool_limits(1):
        start = time.perf_counter()
        square @ square
        peak = 2 * 2000**3 / (time.perf_counter() - start)
    print(
        f"leapfrog step: {step / yardstick_seconds():.1e} yardsticks, {operations / step / peak:.0%} of peak"
    )


PARTS = {part.__name__: part for part in (command, further, reference, large, huge, peng, profile)}

if __name__ == "__main__":
    work_folder = Path(sys.argv[1])
    work_folder.mkdir(parents=True, exist_ok=True)
    print(f"One yardstick is {yardstick_seconds():.1f} s.\n| Work | Yardsticks | Notes |")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SCZBAYES_CACHE"] = cache
        for part in sys.argv[2:] or PARTS:
            PARTS[part](work_folder)
