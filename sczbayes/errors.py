"""How bad input and missing extras are reported."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


def suggestion(given: object, valid: Collection[str]) -> str:
    """A sentence that offers the nearest valid word, and lists them all."""
    same_letters = [word for word in valid if word.lower() == str(given).lower()]
    nearest = same_letters or get_close_matches(str(given), list(valid), n=1)
    guess = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{guess}Valid: {', '.join(valid)}."


def check_choice(name: str, given: object, valid: Collection[str]) -> None:
    if not isinstance(given, str) or given not in valid:
        raise InputError(f"{name}: {given!r} is not known. {suggestion(given, valid)}")


def check_keys(where: str, given: Iterable[str], valid: Collection[str]) -> None:
    for key in given:
        if key not in valid:
            raise InputError(f"{where}: unknown key '{key}'. {suggestion(key, valid)}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package '{module}', which cannot be imported ({error}). "
            f'In the sczbayes checkout, run: pip install ".[{extra}]"'
        ) from error
