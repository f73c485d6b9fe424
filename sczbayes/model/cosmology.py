"""The cosmology that a fit takes its distances and its matter table from."""

from dataclasses import replace

from ..survey import Survey
from ..theory import Cosmology
from .term import Recipe

FIDUCIAL = Cosmology(omega_m=0.31, omega_b=0.049, h=0.68, n_s=0.965, sigma8=0.81)  # Planck 2018, rounded


def cosmology_of(survey: Survey, recipe: Recipe) -> Cosmology:
    """The recipe's, or else the survey's, or else the fiducial one."""
    chosen = recipe["theory"]["cosmology"] or recipe["neighbours"]["cosmology"] or survey.cosmology
    cosmology, omega_m = Cosmology.of(chosen or FIDUCIAL), recipe["magnification"]["omega_m"]
    return replace(cosmology, omega_m=omega_m) if omega_m else cosmology
