"""`sczbayes export`: write a saved fit's n(z) for a cosmology pipeline."""

import argparse
import sys
import warnings

from ..exporters import FORMATS, export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a fit, or its posterior.nc")
    parser.add_argument(
        "--format",
        required=True,
        metavar="|".join(FORMATS),
        help="the last three are Gaussian priors on changes of the mean n(z)",
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="PATH", help="the file; for qp, a .hdf5 file or a folder"
    )
    parser.add_argument("--name", help="the sample's name in SACC and CosmoSIS (source)")
    parser.add_argument("--into", metavar="DATA.sacc", help="write a copy of this file, with the fit's n(z)")
    parser.add_argument(
        "--draws",
        type=int,
        metavar="N",
        help="most draws to write (500 for SACC and CosmoSIS, otherwise all)",
    )


def run(arguments: argparse.Namespace) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)  # PYTHONWARNINGS=ignore must not hide a bad verdict
        warnings.showwarning = lambda message, *_, **__: print(
            f"sczbayes: warning: {message}", file=sys.stderr
        )
        options = {"name": arguments.name, "draws": arguments.draws, "into": arguments.into}
        path = export(arguments.folder, arguments.format, arguments.output, **options)
    print(f"Wrote {path}")
