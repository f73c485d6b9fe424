"""The `sczbayes` command. Each module here has `add_arguments` and `run`, and imports lazily."""

import argparse
import errno
import io
import sys
from collections.abc import Callable, Sequence
from importlib import import_module

from ..errors import InputError
from ..io.atomic import lack_of_room
from ..version import __version__
from .streams import closed_pipes_ignored

COMMANDS = {
    "demo": "fit the bundled survey",
    "measure": "measure correlations from catalogues and write a survey file",
    "simulate": "simulate a survey with a known answer",
    "fit": "infer n(z) and mean redshifts from a survey file",
    "report": "redraw the report of a fit",
    "export": "write a fit's n(z) for a cosmology pipeline",
    "compare": "compare saved fits, with the error of each shift",
    "robustness": "fit the variants that a referee asks for, and compare them",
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
    with closed_pipes_ignored():
        return _exit_status(module.run, arguments)


def _exit_status(run: Callable[[argparse.Namespace], None], arguments: argparse.Namespace) -> int:
    try:
        run(arguments)
        print(end="", flush=True)  # the output itself may go to a full disk
    except KeyboardInterrupt:
        print("\nsczbayes: interrupted. Run the same command again to carry on.", file=sys.stderr)
        return 1
    except Exception as error:
        if cause := lack_of_room(error):
            print(f"sczbayes: error: {_no_room_message(cause)}", file=sys.stderr)
            return 1
        if not isinstance(error, InputError):
            raise
        print(f"sczbayes: error: {error}", file=sys.stderr)
        return 2
    return 0


def _no_room_message(error: OSError) -> str:
    cure = "Raise the limit on file size (ulimit -f)" if error.errno == errno.EFBIG else "Free some space"
    sentences = [
        f"{error.filename or 'the output'}: cannot be written ({error.strerror}).",
        f"{cure} and run the same command again: any checkpoints are kept, and it resumes from them.",
        *getattr(error, "__notes__", ()),
    ]
    return " ".join(sentences)
