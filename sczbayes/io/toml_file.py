"""The one reader of users' TOML files."""

import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import read_text


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(Path(path))
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        hint = "Correct that line; text needs straight quotes, and paths forward slashes."
        if text.lstrip().startswith("```"):
            hint = "Remove the ``` lines around the text."
        cure = "Save the file as UTF-8." if "\ufffd" in text else hint
        raise InputError(f"{path}: not valid TOML: {error}. {cure}") from None
    if "\ufffd" in repr(document):  # in a comment it does no harm
        raise InputError(f"{path}: a key or value is not in UTF-8. Save the file as UTF-8.")
    return document


def resolve(folder: Path, name: str) -> Path:
    """The path that a TOML file in `folder` means, also when it was written on Windows."""
    path = folder / name
    try:
        if "\\" in name and not path.exists():
            return folder / name.replace("\\", "/")
        return Path(name).expanduser() if name.startswith("~/") else path
    except OSError:
        return path
