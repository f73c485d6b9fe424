"""The cosmology that a fit takes its distances and its matter table from."""

from dataclasses import replace
from typing import Annotated, Any

from pydantic import AfterValidator

from ..survey import Survey
from ..theory import FIDUCIAL, Cosmology, check_cosmology
from .term import Options, Recipe

CosmologyTable = Annotated[
    Any, AfterValidator(lambda table: None if table is None else check_cosmology(table))
]


class Theory(Options):
    section = "theory"

    cosmology: CosmologyTable = None
    """A table of `omega_m`, `omega_b`, `h`, `n_s` and `sigma8`, in place of the survey's or the default."""


def cosmology_of(survey: Survey, recipe: Recipe) -> Cosmology:
    """The recipe's, or else the survey's, or else the fiducial one."""
    chosen = recipe["theory"]["cosmology"] or recipe["neighbours"]["cosmology"] or survey.cosmology
    cosmology, omega_m = Cosmology.of(chosen or FIDUCIAL), recipe["magnification"]["omega_m"]
    return replace(cosmology, omega_m=omega_m) if omega_m else cosmology
