"""`sczbayes demo`."""

import argparse
from pathlib import Path

from .fit import fit_and_save

SURVEY_FILE = Path(__file__).resolve().parents[1] / "demo_survey" / "survey.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="sczbayes-demo", metavar="DIR", help="the folder to write")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> None:
    print(f"Fitting a mock survey with a known answer: {SURVEY_FILE}\n", flush=True)
    fit_and_save(SURVEY_FILE, Path(arguments.output), progress=not arguments.quiet)
