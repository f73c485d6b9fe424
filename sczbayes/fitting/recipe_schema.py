"""The keys of a recipe: those that the terms declare, and those of the fit around them."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, create_model, model_validator

from ..common.schema import Section
from ..model.cosmology import Theory
from ..model.term import ARRAY, Options
from ..model.terms import TERMS


class OuterShells(Options):
    section = "outer_shells"

    below: int = Field(0, ge=0, le=20)
    """How many shells to add below `z_edges`."""
    above: int = Field(0, ge=0, le=20)
    """How many to add above."""


class Likelihood(Options):
    section = "likelihood"

    bands: int = Field(0, ge=0, le=12)
    """How many bands the scales are averaged into. 0 chooses it from the data."""
    inflate_errors: bool = False
    """Whether to multiply the covariance by χ² per degree of freedom, where that exceeds 1."""


class Sampler(Options):
    section = "sampler"

    method: Literal["nuts", "numpyro", "laplace"] = "nuts"
    """Our NUTS, or `numpyro` for NumPyro's in the same coordinates, or `laplace` for the preview."""
    target_accept: float = Field(0.75, ge=0.5, le=0.99)
    """The acceptance rate that sets the step size."""
    max_draws: int = Field(0, ge=0, le=100_000)
    """The draws of each chain before the fit gives up. 0 chooses it from the size of the survey."""


_OPTIONS: list[type[Options]] = [kind.options for kind in TERMS if kind.options]
_OPTIONS += [Theory, OuterShells, Likelihood, Sampler]
_SECTIONS: dict[str, Any] = {kind.section: (kind, Field(default_factory=kind)) for kind in _OPTIONS}


class RecipeFile(create_model("Sections", __base__=Section, **_SECTIONS)):  # type: ignore[misc]
    @model_validator(mode="before")
    @classmethod
    def _unset(cls, recipe: Any) -> Any:
        """Files may write an unset value as "", and an unset switch as "auto"."""
        return {
            name: {key: None if _is_unset(key, value) else value for key, value in table.items()}
            if isinstance(table, Mapping)
            else table
            for name, table in recipe.items()
        }

    @classmethod
    def key_name(cls, path: tuple[str, ...]) -> str:
        return ".".join(path)

    @classmethod
    def arrays(cls, section: str) -> set[str]:
        """The keys of a section that may name a file."""
        return {key for key, field in _SECTIONS[section][0].keys().items() if ARRAY in field.metadata}


def _is_unset(key: str, value: Any) -> bool:
    return isinstance(value, str) and value == ("auto" if key == "enabled" else "")
