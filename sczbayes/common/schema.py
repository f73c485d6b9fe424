"""The one schema of users' settings: typed sections, and messages that name the key and the cure.

A section states each key once, with its type, its default and a docstring under it. The manual's tables of
keys are made from those. A check that types cannot express is a pydantic validator that raises `InputError`.
"""

from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from annotated_types import Ge, Gt, Le, Lt
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo

from ..errors import InputError, suggestion

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class Section(BaseModel):
    """A table of a settings file. Values are never converted from another type, and never NaN."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        arbitrary_types_allowed=True,
        defer_build=True,  # most commands read one kind of file
    )

    @model_validator(mode="before")
    @classmethod
    def _plain_values(cls, table: Any) -> Any:
        return {key: _plain(value) for key, value in table.items()} if isinstance(table, Mapping) else table

    @classmethod
    def parse(cls, table: Any, source: object = None) -> Self:
        """The checked section, or an `InputError` on its first fault. `source` names the file."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            message = _explained(cls, table, error.errors())
            raise InputError(message if source is None else f"{source}: {message}") from None

    @classmethod
    def keys(cls) -> dict[str, FieldInfo]:
        """By the names that users write."""
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @classmethod
    def key_name(cls, path: tuple[str, ...]) -> str:
        """How messages write a key of this file, such as "[photo] file"."""
        return f"[{'.'.join(path[:-1])}] {path[-1]}" if len(path) > 1 else path[0]


def expectation(field: FieldInfo) -> str:
    """What a key takes, in words."""
    return _words(field.annotation, field.metadata)


def subsections(annotation: Any) -> Iterator[type[Section]]:
    """The sections that a key's type holds, at any depth of lists and unions."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for part in get_args(annotation):
        yield from subsections(part)


def _plain(value: Any) -> Any:
    """NumPy's numbers and Python's tuples, as TOML would give them."""
    if type(value).__module__ == "numpy" and not hasattr(value, "__len__"):  # NumPy is slow to import
        return value.item()
    return [_plain(item) for item in value] if type(value) in (list, tuple) else value


def _explained(root: type[Section], table: Any, errors: list[Any]) -> str:
    # A misspelt key is also a missing one, and a union reports each of its branches: take the most telling.
    rank = {"extra_forbidden": 0, "value_error": 1}
    located = [(error, *_locate(root, table, error["loc"])) for error in errors]
    first = located[0][1][:1]
    error, path, owner, value = min(
        located, key=lambda one: (rank.get(one[0]["type"], 2), one[1][:1] != first, -len(one[1]))
    )
    if error["type"] == "extra_forbidden":
        where = f"[{'.'.join(path)}]: " if path else ""
        return f"{where}unknown key '{error['loc'][-1]}'. {suggestion(error['loc'][-1], owner.keys())}"
    if error["type"] == "value_error":
        # A whole section's check names its own keys.
        if not path or (owner is not None and isinstance(error["input"], Mapping | Section)):
            return f"[{'.'.join(path)}] " * bool(path) + str(error["ctx"]["error"])
        return f"{root.key_name(path)}: {error['ctx']['error']}"
    if not path:
        return f"expected a table of the keys {', '.join(root.keys())}, not {_shown(table)}."
    name, expected = root.key_name(path), expectation(_field(root, path))
    if error["type"] == "missing":
        return f"{name}: it is missing. Give {expected}."
    if isinstance(error["input"], str) and (words := _choices(_field(root, path).annotation)):
        return f"{name}: {error['input']!r} is not known. {suggestion(error['input'], words)}"
    return f"{name}: must be {expected}, not {_shown(value)}."


def _locate(root: type[Section], table: Any, loc: tuple[Any, ...]) -> tuple[tuple[str, ...], Any, Any]:
    """The known keys in pydantic's location, the section that the last of them holds, and its value."""
    path, owner, value = [], root, table
    inner: Any = table
    for step in loc:
        if isinstance(step, int) and isinstance(inner, list | tuple):
            inner = inner[step]
        elif owner is not None and step in owner.keys():  # noqa: SIM118
            path.append(step)
            value = inner = inner.get(step) if isinstance(inner, Mapping) else inner
            owner = next(subsections(owner.keys()[step].annotation), None)  # type: ignore[assignment]
    return tuple(path), owner, value


def _field(root: type[Section], path: tuple[str, ...]) -> FieldInfo:
    field = root.keys()[path[0]]
    return _field(next(subsections(field.annotation)), path[1:]) if path[1:] else field


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for part in get_args(annotation) for word in _choices(part)]


def _words(annotation: Any, limits: list[Any]) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        stated = next((part for part in parts[1:] if isinstance(part, str)), None)
        more = [limit for part in parts[1:] for limit in getattr(part, "metadata", [part])]
        return stated or _words(parts[0], [*limits, *more])
    if stated := next((limit for limit in limits if isinstance(limit, str)), None):
        return stated  # Annotated[TYPE, "words"] says what a type of our own takes
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_words(part, limits) for part in parts if part is not NoneType))
    if origin is Literal:
        return " or ".join(f'"{part}"' for part in parts)
    if origin is list:
        return f"a list in which each entry is {_words(parts[0], [])}"
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return f"a section with the keys {', '.join(annotation.keys())}"
    if dict in (origin, annotation):
        return "a table"
    return _KINDS.get(annotation, "another kind of value") + _range(limits) * (annotation in (int, float))


def _range(limits: list[Any]) -> str:
    names = {Ge: "ge", Gt: "gt", Le: "le", Lt: "lt"}
    found = {names[type(one)]: getattr(one, names[type(one)]) for one in limits if type(one) in names}
    if found.keys() == {"ge", "le"}:
        return f" from {found['ge']:g} to {found['le']:g}"
    words = {"ge": "of at least", "gt": "above", "le": "of at most", "lt": "below"}
    return " and".join(f" {words[kind]} {found[kind]:g}" for kind in words if kind in found)


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 60 else f"{text[:50]}..."
