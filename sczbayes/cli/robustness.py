"""`sczbayes robustness`: it takes the flags of `fit`."""

import argparse
from pathlib import Path

from . import fit
from .compare import show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fit.add_arguments(parser)
    parser.add_argument(
        "--only",
        metavar="GROUP,...",
        help="the variants to run: scales, probes, references, terms, priors, covariances (default: all)",
    )


def run(arguments: argparse.Namespace) -> None:
    from ..io.survey_file import load

    survey, folder, keywords = load(arguments.survey), Path(arguments.output), fit.fit_keywords(arguments)

    from ..comparisons import robustness

    with fit.repeated_interrupt():
        show(robustness(survey, folder, only=arguments.only, **keywords), folder)
