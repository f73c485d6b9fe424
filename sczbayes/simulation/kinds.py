"""The kinds of value that a simulation file takes."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from ..common.schema import Section
from ..errors import InputError
from ..theory import MAX_REDSHIFT

MAX_BINS = 128
_Number = TypeVar("_Number")


def _rising(edges: list[float]) -> list[float]:
    if not (2 <= len(edges) <= MAX_BINS + 1 and np.all(np.diff(edges) > 0)):
        raise InputError(f"give 2 to {MAX_BINS + 1} rising numbers.")
    return edges


def _two(ends: list[float]) -> list[float]:
    if len(ends) != 2:
        raise InputError(f"found {len(ends)} numbers. Give the lowest and the highest z.")
    return ends


def _holds_list(kind: Any) -> bool:
    return get_origin(kind) is list or any(map(_holds_list, get_args(kind)))


Redshift = Annotated[float, Field(ge=0, le=MAX_REDSHIFT)]
Bins = Annotated[int, Field(ge=1, le=MAX_BINS)]
Area = Annotated[float, Field(ge=0.1, le=20_000)]
Bias = Annotated[float, Field(ge=0.1, le=10)]
BiasSlope = Annotated[float, Field(ge=-20, le=20)]
Slope = Annotated[float, Field(ge=-5, le=10)]
Edges = Annotated[list[_Number], AfterValidator(_rising)]
Range = Annotated[list[Redshift], AfterValidator(_two), AfterValidator(_rising)]
OneOrMore = Annotated[list[_Number], BeforeValidator(lambda v: v if isinstance(v, list) else [v])]


class Numbers(Section):
    """A section whose lists may be given as NumPy arrays."""

    model_config = ConfigDict(validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _lists(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {key: np.asarray(v).tolist() if hasattr(v, "__array__") else v for key, v in table.items()}

    @classmethod
    def lists(cls) -> list[str]:
        """The keys that take a list."""
        return [key for key, field in cls.keys().items() if _holds_list(field.annotation)]

    def check_lengths(self, lengths: Mapping[str, int]) -> None:
        """These keys hold one number, or one for each of so many things."""
        for name, length in lengths.items():
            if (found := len(getattr(self, name))) not in (1, length):
                raise InputError(f"{name}: found {found} numbers. Give 1{f' or {length}' * (length > 1)}.")
