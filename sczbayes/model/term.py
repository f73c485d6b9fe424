"""The form that every built-in term has. A term is one file in `terms`, and declares all that it needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import numpy as np
from pydantic import Field

from ..common.arrays import Array
from ..common.schema import Section
from ..data.bands import Bands
from ..data.matter import Matter
from ..sampling.hints import Hint, Values
from ..survey import Survey
from .state import State

Recipe = dict[str, dict[str, Any]]  # the checked tables of a recipe file

ARRAY = 'numbers, or "file.npy" or "file.npz:key"'
Numbers = Annotated[Any, ARRAY]  # read from any file when the recipe is loaded, and kept as lists
Positive = Annotated[float, Field(ge=1e-4, le=1e7)]
Width = Annotated[float, Field(ge=0, le=10)]  # of a prior; 0 holds the parameter fixed
Switch = Annotated[bool | None, "true or false"]  # unset, it is on in the general model alone


class Options(Section):
    """A section of the recipe."""

    section: ClassVar[str]


AnyOptions = TypeVar("AnyOptions", bound=Options)


class Estimate(NamedTuple):
    """The multiplicative update's, and later a first fit's P.

    It gives units, which priors leave wide open, and tells each bin's core from its tails.
    """

    P: np.ndarray  # (shell, photo)
    C_photo: Array = None  # (shell, band)
    C_cross: Array = None  # (row, band)


class Inputs(NamedTuple):
    """What terms are built from."""

    survey: Survey
    bands: Bands
    recipe: Recipe
    start: Estimate
    matter: Matter

    def options(self, kind: type[AnyOptions]) -> AnyOptions:
        return kind.model_construct(**self.recipe[kind.section])

    @property
    def general(self) -> bool:
        """False where the amplitudes have the paper's priors."""
        return self.recipe["amplitudes"]["form"] == "general"


class Stage(IntEnum):
    """When the model calls a term. Terms of one stage do not depend on each other."""

    NZ = 1  # sets P
    GAINS = 2  # sets the factors on each band
    LOADINGS = 3  # changes how a sample traces the fields
    CORRECTIONS = 4  # multiplies the loadings and the gains
    UNITS = 5  # changes the gains, knowing the loadings
    PRODUCT = 6  # turns all of those into correlations
    ADDITIONS = 7  # calls `state.adding`, once


class Source(NamedTuple):
    """An entry of the error budget. Several terms may share one."""

    key: str
    title: str
    remedy: str
    variables: tuple[str, ...]  # of the posterior: the entry is the error that would go if they were known


def static() -> Any:
    """Marks a field that shapes the compiled program. All others are its arguments."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Term:
    """Each subclass is a frozen dataclass and a pytree, whose fields are the term's constants."""

    stage: ClassVar[Stage]
    options: ClassVar[type[Options] | None] = None
    source: ClassVar[Source | None] = None
    left_out: ClassVar[str] = ""  # what a fit assumes when the recipe switches the term off

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        """The term for this survey and recipe, or None if it has no part in them."""
        raise NotImplementedError

    def __call__(self, state: State) -> State:
        """Sample the term's latents from their prior, and apply its effect."""
        raise NotImplementedError

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        """What the term takes for granted, in sentences for a referee."""
        return []

    @classmethod
    def findings(cls, inputs: Inputs, draws: Values) -> tuple[dict[str, Any], list[str]]:
        """Entries for the summary, and warnings, from the posterior's variables (draw, ...)."""
        return {}, []

    @classmethod
    def across_scales(cls, survey: Survey) -> np.ndarray | None:
        """(d,) the shape of what the term adds to SC within a band, if it is not that of the clustering."""
        return None

    # The rest only guides the sampler, and cannot change the posterior.

    def start(self, P: np.ndarray) -> Values:
        """Values of the term's sites that suit an estimate of P. Others start at their prior's middle."""
        return {}

    def hints(self) -> dict[str, Hint]:
        """By the name of the site."""
        return {}

    def offset(self, site: str, state: State, values: Mapping[str, Array]) -> Array | None:
        """For a site with the hint `Scaled`, from the term's argument and the sites before that one."""
        return None
