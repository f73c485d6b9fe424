"""`sczbayes fit`."""

import argparse
import os
import re
import signal
import sys
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError

_SAME_NAMES = (
    *("method", "probes", "scales", "covariance", "chains", "draws", "seed", "cores", "sensitivity"),
    *("alpha", "alpha1", "alpha2", "theta_power", "iterations", "clip_negative"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of `fit`, which `fit_keywords` reads."""
    add = parser.add_argument
    add("survey", metavar="SURVEY.toml")
    add("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    add("--method", default="bayes", help="bayes (default), mu, mu-r, old-nmf or ratio")
    add("--model", action="append", metavar="NAME|FILE.toml", help="a recipe; join several with +")
    add(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change one value of the recipe",
    )
    add("--probes", help="sc, cz or sc+cz (default: all that the survey has)")
    add("--spec-bins", metavar="1-6,8", help="the spectroscopic shells to use")
    add("--scales", metavar="RANGE", help='the scales to use: "4-32 arcmin", "1.5- Mpc" or "100-600 ell"')
    add("--covariance", default="auto", help="auto (default), diagonal, block or full")
    add("--chains", type=int, metavar="N")
    add("--draws", type=int, metavar="N", help="per chain (default: until converged); or the random runs")
    add("--seed", type=int, default=0, metavar="N")
    add("--cores", type=int, metavar="N", help="default: all")
    add("--sensitivity", action="store_true", help="also fit with a looser and a tighter prior")
    add("--quiet", action="store_true", help="show no progress")
    add = parser.add_argument_group("the paper's weights and options").add_argument
    add("--alpha", type=float, default=1.0, help="weight of SC against CZ")
    add("--alpha1", type=float, help="the same, for SC pairs whose bins have spectroscopy")
    add("--alpha2", type=float, help="the same, for the other SC pairs")
    add("--theta-power", type=float, metavar="N", help="weigh by theta^N (point estimators: -1 by default)")
    add("--iterations", type=int, metavar="N", help="point estimators: updates per run")
    add("--clip-negative", action="store_const", const=True, help="point estimators: set negatives to 1e-5")


def run(arguments: argparse.Namespace) -> None:
    fit_and_save(Path(arguments.survey), Path(arguments.output), **fit_keywords(arguments))


def fit_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `sczbayes.fit` that the flags stand for."""
    keywords = {name: value for name in _SAME_NAMES if (value := getattr(arguments, name)) is not None}
    if arguments.spec_bins is not None:
        from ..survey.validation.values import parse_bins

        keywords["spec_bins"] = parse_bins(arguments.spec_bins)
    if recipes := [*(arguments.model or []), *map(parse_setting, arguments.set)]:
        keywords["model"] = recipes[0] if len(recipes) == 1 else recipes
    return keywords | {"progress": not arguments.quiet}


def fit_and_save(survey_file: Path, folder: Path, **keywords: Any) -> None:
    from ..io.lock import locked_folder
    from ..io.survey_file import load

    survey = load(survey_file)
    with locked_folder(folder):
        from ..fitting import fit

        with repeated_interrupt():
            result = fit(survey, checkpoint=folder / "checkpoint", **keywords)
        try:
            if resumed := result.settings.get("resumed_draws"):
                print(f"Resumed {resumed} draws from the checkpoint.", file=sys.stderr)
            print(result)
        finally:  # a failure to print must not cost the fit
            result.save(folder)
        if result.settings["method"] == "bayes":
            from ..sampling.checkpoint import clear

            clear(folder / "checkpoint")
    print(f"\nWrote {folder / 'report.html'}, with posterior.nc, summary.json, nz.csv, means.tex and nz.png.")


@contextmanager
def repeated_interrupt() -> Iterator[None]:
    """Python ignores a Ctrl-C that lands in JAX's garbage-collection callback, so send a lost one again."""
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) != usual:
        yield
        return
    again = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, usual)
        again.start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        again.cancel()
        signal.signal(signal.SIGINT, usual)


def parse_setting(text: str) -> dict[str, Any]:
    """Turn scatter.width=0.02 into a recipe. What is not TOML is taken as text."""
    parts = re.fullmatch(r"\s*(\w+)\.(\w+)\s*=(.*)", text)
    if not parts:
        raise InputError(f"--set: cannot read '{text}'. Write it like scatter.width=0.02.")
    try:
        value = tomllib.loads(f"value = {parts[3]}")["value"]
    except tomllib.TOMLDecodeError:
        value = parts[3].strip()
    return {parts[1]: {parts[2]: value}}
