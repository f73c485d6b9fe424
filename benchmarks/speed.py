"""Times as ratios to the yardstick: `python benchmarks/speed.py DIR [PART ...]`, on two idle cores.

The parts are command, further, reference, large, huge and peng; the default is all. Simulated surveys are
kept in DIR. A first run has empty caches of compiled programs and of fonts.
"""

import json
import os
import subprocess
import sys
import tempfile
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
# A child's peak memory starts at its parent's, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
run = subprocess.run(sys.argv[1:], capture_output=True, text=True)
if run.returncode not in (0, 2):  # 2 is a refusal
    sys.exit(run.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def report(work: str, seconds: float, note: str = "") -> None:
    print(f"| {work} | {seconds / yardstick_seconds():.3f} | {note} |", flush=True)


def report_seeds(work: str, runs: list[tuple[float, str]]) -> None:
    for seed, run in enumerate(runs):
        report(f"{work}, seed {seed}", *run)
    report(f"{work}, median", np.median([seconds for seconds, _ in runs]))


def whole_command(*words: object, **environment: str) -> tuple[float, float]:
    """Wall seconds, and the peak memory in GB of the largest process."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "sczbayes", *map(str, words)]
    seconds, kilobytes = map(float, subprocess.check_output(command, env=os.environ | environment).split())
    return seconds, kilobytes / 1e6


def fit_command(survey: Path, *words: object, **environment: str) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as output:
        seconds, memory = whole_command("fit", survey, "-o", output, *words, **environment)
        summary = json.loads((Path(output) / "summary.json").read_text())
    state = (
        "converged {converged}, R-hat {max_r_hat_mean_z:.3f}, ESS {min_ess_mean_z:.0f}, good fit {good_fit}, "
        "chi2 {chi2:.0f} / {dof:.0f}, {covariance}, errors x {error_inflation:.2f}"
    )
    pulls = np.divide(summary["e_z"], summary["e_z_error"])
    return seconds, f"{memory:.2f} GB, {state.format(**summary)}, pull rms {np.sqrt(np.mean(pulls**2)):.1f}"


def first_run(survey: Path, *words: object) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as empty:
        return fit_command(survey, *words, SCZBAYES_CACHE=empty, MPLCONFIGDIR=empty)


def command(folder: Path) -> None:
    report_seeds("baseline, first run", [first_run(BASELINE, "--seed", seed) for seed in range(5)])
    fit_command(BASELINE)
    report_seeds("baseline, cached", [fit_command(BASELINE, "--seed", seed) for seed in range(5)])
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
    ratios = np.array(times) / yardstick_seconds()
    report(
        "further fits, median of 10",
        np.median(times),
        f"mean {ratios.mean():.3f}, slowest {ratios.max():.3f}",
    )
    report("Laplace preview", timed_fit(survey, model="preview")[0])


def reference(_: Path) -> None:
    """Both on one core, warm-up included and compilation left out."""
    import jax
    from numpyro.infer import MCMC, NUTS, init_to_value
    from sczbayes.bayes.sampling.convergence import r_hat_and_ess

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
        survey = simulated(folder, name)
        report_seeds(f"{name}, first run", [first_run(survey, "--seed", seed) for seed in range(5)])


def huge(folder: Path) -> None:
    report("32x32, first run", *first_run(simulated(folder, "32x32")))


def peng(folder: Path) -> None:
    """The source gives no bin edges, multipoles or errors: these edges are a guess."""
    spectra = np.load(REAL / "peng2024_mock" / "input_powerspectra.npy").transpose(0, 2, 3, 1)
    survey = sczbayes.Survey(
        z_edges=np.linspace(0.2, 1.2, 21), sc=spectra.mean(axis=0), sc_error=spectra.std(axis=0)
    )
    path = write_survey(survey, folder / "peng")
    for model in ("default", "inflate"):
        report(f"peng2024_mock, {model}, first run", *first_run(path, "--model", model))


PARTS = {part.__name__: part for part in (command, further, reference, large, huge, peng)}

if __name__ == "__main__":
    work_folder = Path(sys.argv[1])
    work_folder.mkdir(parents=True, exist_ok=True)
    print("| Work | Yardsticks | Notes |")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SCZBAYES_CACHE"] = cache
        for part in sys.argv[2:] or PARTS:
            yardstick_seconds.cache_clear()  # a shared machine's speed drifts
            report(f"yardstick for {part}", yardstick_seconds(), f"{yardstick_seconds():.1f} s")
            PARTS[part](work_folder)
