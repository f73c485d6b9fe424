"""`sczbayes measure`."""

import argparse
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("catalogues", metavar="CATALOGUES.toml", help="the catalogues, bins and angles")
    parser.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="folder to write, or to resume in"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask scheduler")
    parser.add_argument("--cores", type=int, metavar="N", help="threads to work on (default: all)")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> None:
    from ..measurement import measure

    folder = Path(arguments.output)
    survey = measure(
        arguments.catalogues,
        folder,
        scheduler=arguments.scheduler,
        cores=arguments.cores,
        progress=not arguments.quiet,
    )
    for note in survey.notes:
        print(f"Warning: {note}", file=sys.stderr)
    written = folder / "survey.toml"
    print(f"Wrote {written}. Next: sczbayes fit {written} -o {folder / 'fit'}")
