"""Times as ratios to the yardstick: `python benchmarks/speed.py DIR [PART ...]`, on two idle cores.

The parts are skies, paper, alone, rubin and peng; the default is all. Simulated surveys are kept in DIR. A
first run has empty caches of compiled programs and of fonts.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import MOCKS, REAL, SKIES, yardstick_seconds

import sczbayes
from sczbayes.io.survey_file import write_survey

BASELINE = MOCKS / "baseline" / "survey.toml"
RUBIN = Path(__file__).resolve().parents[1] / "examples" / "simulations" / "rubin.toml"
N_SURVEYS = 3
# A child's peak memory starts at its parent's, so a small process stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
run = subprocess.run(sys.argv[1:], capture_output=True, text=True)
if run.returncode:
    sys.exit(run.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # the peak of the largest process
    summary: dict


def report(work: str, *runs: Run) -> None:
    seconds, memory = np.array([run[:2] for run in runs]).T
    verdicts = ", ".join(
        f"{key} {sum(run.summary[key] for run in runs)}/{len(runs)}" for key in ("converged", "trusted")
    )
    print(
        f"| {work} | {np.median(seconds) / yardstick_seconds():.2f} | {np.median(seconds):.1f} "
        f"({seconds.min():.1f}-{seconds.max():.1f}) | {memory.max():.2f} | {verdicts} |",
        flush=True,
    )


def fit_command(survey: Path, *words: object, **environment: str) -> Run:
    with tempfile.TemporaryDirectory() as output:
        command = [
            sys.executable,
            "-c",
            LAUNCHER,
            sys.executable,
            "-m",
            "sczbayes",
            "fit",
            survey,
            "-o",
            output,
        ]
        printed = subprocess.check_output([*map(str, (*command, *words))], env=os.environ | environment)
        seconds, kilobytes = map(float, printed.split())
        return Run(seconds, kilobytes / 1e6, json.loads((Path(output) / "summary.json").read_text()))


def first_and_cached(work: str, surveys: list[Path], *words: object) -> None:
    """One first run, and then each survey from the cache that it filled, with seeds of their own."""
    with tempfile.TemporaryDirectory() as empty:
        caches = {"SCZBAYES_CACHE": empty, "MPLCONFIGDIR": empty}
        report(f"{work}, first run", fit_command(surveys[0], *words, **caches))
        runs = [fit_command(path, *words, "--seed", n, **caches) for n, path in enumerate(surveys)]
        report(f"{work}, cached", *runs)


def sky_files(kind: str) -> list[Path]:
    return [SKIES / kind / f"{7 + n:02d}" / "with_slopes.toml" for n in range(N_SURVEYS)]


def skies(_: Path) -> None:
    for kind in ("bao", "lrg", "maglim", "source"):
        first_and_cached(kind, sky_files(kind))


def paper(_: Path) -> None:
    first_and_cached("baseline, --model paper", N_SURVEYS * [BASELINE], "--model", "paper")


def alone(_: Path) -> None:
    for kind in ("lrg", "maglim"):
        first_and_cached(f"{kind}, SC alone", sky_files(kind), "--probes", "sc")
    first_and_cached(
        "baseline, --model paper, SC alone", N_SURVEYS * [BASELINE], "--model", "paper", "--probes", "sc"
    )


def rubin(folder: Path) -> None:
    if not (path := folder / "rubin" / "survey.toml").exists():
        sczbayes.simulate(RUBIN, path.parent)
    first_and_cached("Rubin-sized", [path])


def peng(folder: Path) -> None:
    """The source gives no bin edges, multipoles or errors: these edges are a guess."""
    spectra = np.load(REAL / "peng2024_mock" / "input_powerspectra.npy").transpose(0, 2, 3, 1)
    survey = sczbayes.Survey(
        z_edges=np.linspace(0.2, 1.2, 21), sc=spectra.mean(axis=0), sc_error=spectra.std(axis=0)
    )
    report("peng2024_mock, first run", fit_command(write_survey(survey, folder / "peng"), SCZBAYES_CACHE=""))


PARTS = {part.__name__: part for part in (skies, paper, alone, rubin, peng)}

if __name__ == "__main__":
    work_folder = Path(sys.argv[1])
    work_folder.mkdir(parents=True, exist_ok=True)
    print(f"One yardstick is {yardstick_seconds():.1f} s.\n| Work | Yardsticks | Seconds | GB | Fits |")
    for part in sys.argv[2:] or PARTS:
        PARTS[part](work_folder)
