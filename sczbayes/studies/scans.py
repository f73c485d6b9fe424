"""Lists of values to try, expanded into every combination, each with a label."""

import json
from collections.abc import Collection, Iterator, Mapping
from copy import copy
from itertools import product
from math import prod
from typing import Any

from ..errors import InputError
from ..simulation.references import Reference

MAX_VARIANTS = 1000  # of one section


def scan(table: Mapping[str, Any], lists: Collection[str]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each combination, as (scanned values, all values). For keys in `lists`, a flat list is one value.

    A key of a reference sample is scanned too, and is then called NAME.KEY.
    """
    axes = _axes(table, lists)
    references = [] if "references" in axes else _references(table.get("references"))
    places = {
        f"{_name(reference, number)}.{key}": (number, key, values)
        for number, reference in enumerate(references)
        for key, values in _axes(reference, Reference.lists()).items()
    }
    axes |= {name: values for name, (*_, values) in places.items()}
    for key, values in axes.items():
        if not values:
            raise InputError(f"{key}: the list is empty. Give a value, or remove the key.")
    if prod(map(len, axes.values())) > MAX_VARIANTS:
        raise InputError(
            f"{', '.join(axes)}: these scan over {MAX_VARIANTS} combinations. Shorten the lists."
        )
    for combination in product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        shown = {key: _shown(key, value, axes[key]) for key, value in chosen.items()}
        if places:
            chosen["references"] = [*map(copy, references)]
        for name, (number, key, _) in places.items():
            chosen["references"][number][key] = chosen.pop(name)
        yield shown, {**table, **chosen}


def label(name: str, scanned: Mapping[str, Any]) -> str:
    return " ".join([name, *(f"{key}={value}" for key, value in scanned.items())])


def _axes(table: Mapping[str, Any], lists: Collection[str]) -> dict[str, list[Any]]:
    return {
        key: value
        for key, value in table.items()
        if isinstance(value, list)
        and not (key in lists and value and all(isinstance(v, int | float | Mapping) for v in value))
    }


def _shown(key: str, value: Any, options: list[Any]) -> Any:
    if key != "references":
        return value if isinstance(value, str | int | float) else json.dumps(value, default=str)
    # A set of references goes by their names, and by the keys in which namesakes differ.
    every = [(_name(one, n), one) for option in options for n, one in enumerate(_references(option))]
    words = []
    for number, reference in enumerate(_references(value)):
        name = _name(reference, number)
        differing = [
            f"{key}={own}"
            for key, own in reference.items()
            if any(str(other.get(key)) != str(own) for namesake, other in every if namesake == name)
        ]
        words.append(name + f"({', '.join(differing)})" * bool(differing))
    return "+".join(words) or "none"


def _references(tables: Any) -> list[dict[str, Any]]:
    """Nothing for what is not a list of tables, which the simulator will refuse."""
    usable = isinstance(tables, list | tuple) and all(isinstance(table, Mapping) for table in tables)
    return [*map(dict, tables)] if usable else []


def _name(reference: Mapping[str, Any], number: int) -> str:
    return str(reference.get("name", f"reference{number + 1}"))
