"""A range of scales to keep, as users write it: "4-32 arcmin", "1.5- Mpc" or "100-600 ell"."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import InputError, suggestion
from ..theory import Cosmology
from .scales import DEGREES_PER, LENGTH_UNITS, Scales, megaparsecs_per, megaparsecs_per_degree

_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?"
_TEXT = re.compile(rf"\s*{_NUMBER}\s*[-–]\s*{_NUMBER}\s*(comoving|physical)?\s*([a-z/]+)\s*", re.IGNORECASE)
_UNITS = (*DEGREES_PER, "ell", *LENGTH_UNITS)
_TYPED = 1e-3  # a centre this close to a limit, relative to it, counts as inside
_HALF_TURN = 180.0  # a multipole stands for the angle 180 degrees / ell


@dataclass(frozen=True)
class ScaleCut:
    """It keeps the bins whose centres lie from `low` to `high`."""

    low: float
    high: float
    unit: str
    kind: str  # as in `Scales`

    @classmethod
    def parse(cls, text: object, r_kind: str = "comoving") -> Self:
        """`r_kind` holds for a length that is not said to be comoving or physical."""
        found = _TEXT.fullmatch(text) if isinstance(text, str) else None
        if not found or not (found[1] or found[2]):
            raise InputError(
                f'scales: cannot read {text!r:.60}. Write a range and its unit, like "4-32 arcmin", '
                '"1.5- Mpc" or "100-600 ell".'
            )
        unit = next((unit for unit in _UNITS if unit.lower() == found[4].lower()), None)
        if unit is None or (found[3] and unit not in LENGTH_UNITS):
            valid = LENGTH_UNITS if found[3] else _UNITS
            raise InputError(f"scales: the unit {found[4]!r} is not known. {suggestion(found[4], valid)}")
        low, high = float(found[1] or 0), float(found[2] or "inf")
        if not low < high:
            raise InputError(f"scales: {text!r} is no range. Write the smaller number first.")
        kind = "theta" if unit in DEGREES_PER else "ell" if unit == "ell" else (found[3] or r_kind).lower()
        return cls(low, high, unit, kind)

    def __str__(self) -> str:
        limits = "-".join(f"{limit:g}" if 0 < limit < np.inf else "" for limit in (self.low, self.high))
        return f"{limits} {self.kind} {self.unit}" if self.unit in LENGTH_UNITS else f"{limits} {self.unit}"

    def keeps(self, scales: Scales, z: np.ndarray, cosmology: Cosmology) -> np.ndarray:
        """(..., scale) for pairs at the redshifts `z` (...)."""
        centres = self.in_own_unit(scales, z, cosmology)
        return (self.low * (1 - _TYPED) <= centres) & (centres <= self.high * (1 + _TYPED))

    def in_own_unit(self, scales: Scales, z: np.ndarray, cosmology: Cosmology) -> np.ndarray:
        """(..., scale) the centres of `scales`, in the unit of the cut."""
        z = np.asarray(z, float)[..., None]
        degrees = np.ones(z.shape) * (_HALF_TURN / scales.centres if scales.kind == "ell" else scales.centres)
        if scales.is_separation:
            degrees = degrees / megaparsecs_per_degree(scales.kind, z, cosmology)
        if self.kind == "ell":
            return _HALF_TURN / degrees
        if self.kind == "theta":
            return degrees / DEGREES_PER[self.unit]
        lengths = degrees * megaparsecs_per_degree(self.kind, z, cosmology)
        return lengths / megaparsecs_per(self.unit, cosmology)
