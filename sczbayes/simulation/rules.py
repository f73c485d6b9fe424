"""Dataclass fields that carry their own limits and help text, and the checks that follow from them."""

from collections.abc import Mapping
from dataclasses import field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, check_choice
from ..theory import MAX_REDSHIFT

MAX_BINS = 128
REDSHIFTS = (0, MAX_REDSHIFT)


def setting(default: Any, kind: type, text: str, limits: Any = None, many: str | None = None) -> Any:
    """`limits` are (low, high) or the valid words. `many` is "always" or "optional" for lists of numbers."""
    return field(default=default, metadata={"kind": kind, "help": text, "limits": limits, "many": many})


def check_fields(frozen: Any) -> None:
    """Check each `setting` of a dataclass, and turn its lists into tuples."""
    for entry in fields(frozen):
        value = getattr(frozen, entry.name)
        if entry.metadata and not (value is None and entry.default is None):
            object.__setattr__(frozen, entry.name, _checked(entry.name, value, entry.metadata))


def check_lengths(frozen: Any, lengths: Mapping[str, int]) -> None:
    """These fields hold one number, or one for each of so many things."""
    for name, length in lengths.items():
        if (found := np.size(getattr(frozen, name))) not in (1, length):
            raise InputError(f"{name}: found {found} numbers. Give 1{f' or {length}' * (length > 1)}.")


def _checked(name: str, value: Any, rule: Mapping[str, Any]) -> Any:
    kind, limits, many = rule["kind"], rule["limits"], rule["many"]
    if kind is str and limits:
        check_choice(name, value, limits)
        return value
    if kind in (str, bool):
        if not isinstance(value, kind):
            raise InputError(
                f"{name}: found {value!r}. Give {'true or false' if kind is bool else 'text in quotes'}."
            )
        return value
    is_list = isinstance(value, list | tuple) or np.ndim(value) > 0
    if (is_list and not many) or (many == "always" and not is_list):
        raise InputError(f"{name}: found {value!r}. Give {'a list of numbers' if many else 'one number'}.")
    numbers = list(value) if is_list else [value]
    for number in numbers:
        valid = isinstance(number, Integral if kind is int else Real) and not isinstance(number, bool)
        if not valid or not limits[0] <= number <= limits[1]:
            raise InputError(
                f"{name}: found {number!r}. Give a {'whole ' * (kind is int)}number "
                f"from {limits[0]:g} to {limits[1]:g}."
            )
    return tuple(map(kind, numbers)) if many else kind(value)
