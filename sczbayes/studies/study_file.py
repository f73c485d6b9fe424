"""The keys of a study file. Those that a section has besides are the simulator's, or those of `fit`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from ..common.schema import Section

_WHOLE = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value % 1 == 0 else value)
Count = Annotated[int, Field(ge=1), _WHOLE]
Sections = Annotated[Mapping[str, Mapping[str, Any]], Field(min_length=1)]


class Study(Section):
    realisations: Count | None = None
    """How many to fit: by default the whole stack, or 20 simulated. A section may have its own."""
    seed: Annotated[int, Field(ge=0), _WHOLE] = 0
    """Of the simulations and the fits. Realisation n is fitted with seed + n - 1."""
    noise_free: bool = False
    """Fit each simulated survey once, without noise."""
    surveys: Annotated[Sections, "one or more sections, each headed [surveys.NAME]"]
    methods: Annotated[Sections, "one or more sections, each headed [methods.NAME]"]


class Entry(Section):
    """The keys of a survey's section that are never scanned."""

    realisations: Count | None = None

    @classmethod
    def split(cls, table: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """These keys, checked, and the others as they were given."""
        others = dict(table)
        return cls.parse({key: others.pop(key) for key in cls.keys() & table.keys()}), others


class MethodEntry(Entry):
    surveys: str | Annotated[list[str], Field(min_length=1)] | None = None
    """In a method: run on these surveys only."""


class Mocks(Section):
    file: Annotated[str | Path, "the path of a survey file"]
    """In a survey: a survey file with a `[reference]`, which gives the binning, the errors and the truth."""
    stack: Annotated[str | Path | Mapping[str, Any] | None, "the path of an .npz file, or a table"] = None
    """An `.npz` file of `sc`, `cz` and optionally `spec_auto`, realisation first, or a table that names a
    file for each. Avoid the mocks that gave the covariance."""
