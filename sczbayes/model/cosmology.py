"""The cosmology that a fit takes its distances and its matter table from."""

from dataclasses import replace

from ..survey import Survey
from ..theory import FIDUCIAL, Cosmology
from .term import Recipe


def cosmology_of(survey: Survey, recipe: Recipe) -> Cosmology:
    """The recipe's, or else the survey's, or else the fiducial one."""
    chosen = recipe["theory"]["cosmology"] or recipe["neighbours"]["cosmology"] or survey.cosmology
    cosmology, omega_m = Cosmology.of(chosen or FIDUCIAL), recipe["magnification"]["omega_m"]
    return replace(cosmology, omega_m=omega_m) if omega_m else cosmology
