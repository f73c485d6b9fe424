"""Distances and linear growth in a flat universe of matter and a cosmological constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_keys
from .quadrature import NODES, WEIGHTS

MICE = {"omega_m": 0.25, "omega_b": 0.044, "h": 0.7, "n_s": 0.95, "sigma8": 0.8}  # the paper's simulation
_RANGES = {
    "omega_m": (0.1, 0.9),
    "omega_b": (0.01, 0.09),
    "h": (0.4, 1),
    "n_s": (0.7, 1.3),
    "sigma8": (0.4, 1.5),
}
MAX_REDSHIFT = 6.0
_SPEED_OF_LIGHT = 299792.458  # km/s


def check_cosmology(cosmology: Any) -> dict[str, float]:
    """All five parameters, as floats."""
    example = ", ".join(f"{key} = {value}" for key, value in vars(FIDUCIAL).items())
    if not isinstance(cosmology, Mapping):
        raise InputError(f"cosmology: expected a table such as {{{example}}}, found {cosmology!r}.")
    check_keys("cosmology", cosmology, _RANGES)
    for key, (low, high) in _RANGES.items():
        if key not in cosmology:
            raise InputError(f"cosmology: '{key}' is missing. Give all five, such as {example}.")
        value = cosmology[key]
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            raise InputError(f"cosmology.{key}: found {value!r}. Give a number from {low} to {high}.")
    return {key: float(cosmology[key]) for key in _RANGES}


@dataclass(frozen=True)
class Cosmology:
    omega_m: float
    omega_b: float
    h: float
    n_s: float
    sigma8: float

    @classmethod
    def of(cls, parameters: "Mapping[str, float] | Cosmology") -> "Cosmology":
        """From a table of all five parameters, which are checked."""
        return parameters if isinstance(parameters, Cosmology) else cls(**check_cosmology(parameters))

    @property
    def hubble_distance(self) -> float:
        """c / H0 in Mpc."""
        return _SPEED_OF_LIGHT / (100 * self.h)

    def expansion(self, z: ArrayLike) -> np.ndarray:
        """H(z) / H0."""
        return np.sqrt(self.omega_m * (1 + np.asarray(z, float)) ** 3 + 1 - self.omega_m)

    def matter_fraction(self, z: ArrayLike) -> np.ndarray:
        """Omega_m(z)."""
        return 1 - (1 - self.omega_m) / self.expansion(z) ** 2

    def distance(self, z: ArrayLike) -> np.ndarray:
        """Comoving distance in Mpc."""
        z = np.asarray(z, float)
        return self.hubble_distance * z * ((1 / self.expansion(z[..., None] * NODES)) @ WEIGHTS)

    def growth(self, z: ArrayLike) -> np.ndarray:
        """The linear growth factor D, which is 1 today."""
        return self._growing_mode(z) / self._growing_mode(0.0)

    def growth_rate(self, z: ArrayLike) -> np.ndarray:
        """f = d ln D / d ln a."""
        return self.matter_fraction(z) * (2.5 / ((1 + np.asarray(z, float)) * self._growing_mode(z)) - 1.5)

    def _growing_mode(self, z: ArrayLike) -> np.ndarray:
        """(5/2) Omega_m E times the integral of da / (a E)^3 (Heath 1977); at early times it is a."""
        a = NODES**2 / (1 + np.asarray(z, float)[..., None])  # the square makes the integrand smooth at a = 0
        integral = (2 * a / NODES / (a * self.expansion(1 / a - 1)) ** 3) @ WEIGHTS
        return 2.5 * self.omega_m * self.expansion(z) * integral


FIDUCIAL = Cosmology(omega_m=0.31, omega_b=0.049, h=0.68, n_s=0.965, sigma8=0.81)  # Planck 2018, rounded
