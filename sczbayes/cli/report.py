"""`sczbayes report`: redraw a saved fit's report, figure and tables from its posterior.nc."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the folder of a fit")


def run(arguments: argparse.Namespace) -> None:
    from ..errors import InputError
    from ..io.lock import locked_folder
    from ..outputs.folder import write_derived
    from ..outputs.posterior_file import FILE_NAME
    from ..outputs.result import Result

    path = arguments.folder
    result = Result.load(path)
    folder = path if path.is_dir() else path.parent
    if path != folder and path.name != FILE_NAME and (folder / FILE_NAME).exists():
        raise InputError(f"{path}: its folder holds another fit's report. Move it to a folder of its own.")
    with locked_folder(folder):
        write_derived(result, folder)
    print(f"{result}\n\nWrote {folder / 'report.html'}")
