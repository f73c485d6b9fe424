"""The `sczbayes` command. Each module here has `add_arguments` and `run`, and imports lazily."""

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputError
from ..version import __version__

COMMANDS = {
    "demo": "fit the bundled survey",
    "measure": "measure correlations from catalogues and write a survey file",
    "simulate": "simulate a survey with a known answer",
    "fit": "infer n(z) and mean redshifts from a survey file",
    "report": "redraw the report of a fit",
    "export": "write a fit's n(z) for a cosmology pipeline",
    "study": "compare methods over many realisations",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="sczbayes", description="Photo-z calibration from clustering.")
    parser.add_argument("--version", action="version", version=f"sczbayes {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if words[:1] == [name]:
            module = import_module(f".{name}", __name__)
            module.add_arguments(command)
    arguments = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show must not end a fit
    try:
        module.run(arguments)
    except InputError as error:
        print(f"sczbayes: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nsczbayes: interrupted. Run the same command again to carry on.", file=sys.stderr)
        return 1
    return 0
