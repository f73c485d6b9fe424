"""Matter clustering and lensing in a flat Lambda-CDM cosmology. The equations are in docs/theory.md."""

from .binning import ELL, angle_operator, interpolation_operator, multipole_operator
from .cosmology import FIDUCIAL, MAX_REDSHIFT, MICE, Cosmology, check_cosmology
from .projection import CONVERGENCE, DENSITY, DISTORTION, field_spectra
from .shells import MIN_SHELL_WIDTH, lensing_weights, matter_correlation, neighbour_correlation, shell_spectra

__all__ = [
    "CONVERGENCE",
    "DENSITY",
    "DISTORTION",
    "ELL",
    "FIDUCIAL",
    "MAX_REDSHIFT",
    "MICE",
    "MIN_SHELL_WIDTH",
    "Cosmology",
    "angle_operator",
    "check_cosmology",
    "field_spectra",
    "interpolation_operator",
    "lensing_weights",
    "matter_correlation",
    "multipole_operator",
    "neighbour_correlation",
    "shell_spectra",
]
