"""`sczbayes simulate`: every setting of a simulation is a flag."""

import argparse
import sys
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from ..simulation import simulate, simulate_catalogues
from ..simulation.settings import PRESETS, Simulation

_FLAGS = {key: field for key, field in Simulation.keys().items() if key not in ("references", "cosmology")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="SETTINGS.toml", help="settings; flags override them")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="folder to write")
    parser.add_argument("--catalogues", action="store_true", help="write catalogues with randoms instead")
    parser.add_argument("--preset", choices=PRESETS, help="starting settings (default: des-y3)")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    for key, field in _FLAGS.items():
        options = _reading(field.annotation)
        if key in Simulation.lists():
            options["nargs"] = "+"
        text = str(field.description).replace("`", "").replace("(G)", "(Gaussian mode)")
        parser.add_argument("--" + key.replace("_", "-"), help=text, **options)


def _reading(kind: Any) -> dict[str, Any]:
    """How argparse is to read one value of this type."""
    if get_origin(kind) is Literal:
        return {"metavar": "|".join(get_args(kind))}
    if get_args(kind):
        return _reading(get_args(kind)[0])
    if kind is bool:
        return {"action": argparse.BooleanOptionalAction}
    return {"type": kind, "metavar": "NAME" if kind is str else "N"}


def run(arguments: argparse.Namespace) -> None:
    settings = {key: value for key in ("preset", *_FLAGS) if (value := getattr(arguments, key)) is not None}
    folder = Path(arguments.output)
    if arguments.catalogues:
        written = simulate_catalogues(arguments.file, folder, **settings)
        print(f"Wrote {written}. Next: sczbayes measure {written} -o {folder / 'measured'}")
    else:
        simulate(arguments.file, folder, progress=sys.stderr.isatty() and not arguments.quiet, **settings)
        written = folder / "survey.toml"
        print(f"Wrote {written}. Next: sczbayes fit {written} -o {folder / 'fit'}")
