"""`sczbayes simulate`: every setting of a simulation is a flag."""

import argparse
import sys
from dataclasses import fields
from pathlib import Path

from ..simulation import simulate, simulate_catalogues
from ..simulation.settings import PRESETS, Settings

_FLAGS = [entry for entry in fields(Settings) if entry.metadata]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="SETTINGS.toml", help="settings; flags override them")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="folder to write")
    parser.add_argument("--catalogues", action="store_true", help="write catalogues with randoms instead")
    parser.add_argument("--preset", choices=PRESETS, help="starting settings (default: des-y3)")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    for entry in _FLAGS:
        flag, rule = "--" + entry.name.replace("_", "-"), entry.metadata
        if rule["kind"] is bool:
            parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=rule["help"])
        elif rule["kind"] is str:
            choices = f": {', '.join(rule['limits'])}" if rule["limits"] else ""
            parser.add_argument(flag, metavar="NAME", help=rule["help"] + choices)
        else:
            nargs = "+" if rule["many"] else None
            parser.add_argument(flag, type=rule["kind"], nargs=nargs, metavar="N", help=rule["help"])


def run(arguments: argparse.Namespace) -> None:
    names = ["preset", *(entry.name for entry in _FLAGS)]
    settings = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    folder = Path(arguments.output)
    if arguments.catalogues:
        written = simulate_catalogues(arguments.file, folder, **settings)
        print(f"Wrote {written}. Next: sczbayes measure {written} -o {folder / 'measured'}")
    else:
        simulate(arguments.file, folder, progress=sys.stderr.isatty() and not arguments.quiet, **settings)
        written = folder / "survey.toml"
        print(f"Wrote {written}. Next: sczbayes fit {written} -o {folder / 'fit'}")
