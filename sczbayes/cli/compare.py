"""`sczbayes compare`."""

import argparse
from pathlib import Path
from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "fits", nargs="+", metavar="DIR", help="two or more saved fits; the first is the base"
    )
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")


def run(arguments: argparse.Namespace) -> None:
    from ..comparisons import compare

    show(compare(arguments.fits, arguments.output), Path(arguments.output))


def show(comparison: Any, folder: Path) -> None:
    print(f"{comparison}\n\nWrote {folder / 'comparison.html'}, with comparison.json, .csv, .tex and .png.")
