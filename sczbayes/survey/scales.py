"""The scales at which one probe was measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, check_choice
from ..theory import Cosmology

UNITS = {"theta": "deg", "ell": "", "comoving": "Mpc", "physical": "Mpc"}
R_KINDS = ("comoving", "physical")
DEGREES_PER = {"deg": 1.0, "arcmin": 1 / 60, "rad": 180 / np.pi}
LENGTH_UNITS = ("Mpc", "Mpc/h", "kpc", "kpc/h")
_LONE_BIN = 1.01  # a lone centre says nothing of its bin, which is taken to be this narrow


@dataclass(frozen=True, eq=False)
class Scales:
    """Bins of angle (degrees), multipole, or separation (comoving or physical Mpc, no h).

    Each point is the mean over `low`..`high` with the weight x**weight_power dx. Give the centres, the
    edges or both: what is left out is inferred.
    """

    kind: str
    centres: Any = None  # (n,)
    low: Any = None  # (n,)
    high: Any = None  # (n,)
    weight_power: float = 1.0

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, UNITS)
        centres, low, high = (
            None if value is None else np.array(value, float, ndmin=1)
            for value in (self.centres, self.low, self.high)
        )
        if low is None or high is None:
            if centres is None:
                raise InputError("centres: give the centres of the bins, or both low and high.")
            low, high = _edges_around(centres, self.kind)
        elif centres is None:
            centres = (low + high) / 2 if self.kind == "ell" else np.sqrt(low * high)
        same_shape = centres.shape == low.shape == high.shape == (len(centres),)
        if not same_shape or not ((low >= 0) & (low <= centres) & (centres <= high) & (centres > 0)).all():
            raise InputError("centres: each bin needs one centre, above zero and between its two edges.")
        for array in (centres, low, high):
            array.flags.writeable = False
        vars(self).update(centres=centres, low=low, high=high, weight_power=float(self.weight_power))

    def __len__(self) -> int:
        return len(self.centres)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scales) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self.kind, self.weight_power, *self.centres, *self.low, *self.high

    def __getitem__(self, kept: slice | np.ndarray) -> "Scales":
        return Scales(self.kind, self.centres[kept], self.low[kept], self.high[kept], self.weight_power)

    @property
    def is_separation(self) -> bool:
        return self.kind in R_KINDS

    @property
    def has_own_edges(self) -> bool:
        """Whether the edges are other than those that the centres alone would give."""
        return self != Scales(self.kind, self.centres, weight_power=self.weight_power)

    def angular(self, z: float, cosmology: Cosmology) -> "Scales":
        """The angles that separations span at this redshift. Angles and multipoles stay as they are."""
        if not self.is_separation:
            return self
        centres, low, high = np.array([self.centres, self.low, self.high]) / megaparsecs_per_degree(
            self.kind, z, cosmology
        )
        return Scales("theta", centres, low, high, self.weight_power)

    def same_bins(self, other: "Scales") -> bool:
        """Whether the two measure the same thing, to the digits that people type."""
        same_kind = (self.kind, len(self), self.weight_power) == (other.kind, len(other), other.weight_power)
        return same_kind and bool(np.allclose(self.centres, other.centres, rtol=1e-3, atol=0))

    def label(self, index: int) -> str:
        """One scale in words, such as "theta = 0.1 deg"."""
        name = "r" if self.is_separation else self.kind
        digits = 4 if self.kind == "ell" else 3
        return f"{name} = {self.centres[index]:.{digits}g} {UNITS[self.kind]}".strip()


def megaparsecs_per(unit: str, cosmology: Cosmology) -> float:
    check_choice("r_unit", unit, LENGTH_UNITS)
    return (1e-3 if unit.startswith("kpc") else 1.0) / (cosmology.h if unit.endswith("/h") else 1.0)


def megaparsecs_per_degree(r_kind: str, z: float | np.ndarray, cosmology: Cosmology) -> np.ndarray:
    return np.radians(cosmology.distance(z)) / (1 + z if r_kind == "physical" else 1)


def _edges_around(centres: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Edges half way between the centres, in x or in log x, whichever spaces them more evenly."""
    if not ((centres > 0).all() and (np.diff(centres) > 0).all()):
        raise InputError("centres: they must be above zero, and increase.")
    if len(centres) == 1:
        return centres / _LONE_BIN, centres * _LONE_BIN
    steps, log_steps = np.diff(centres), np.diff(np.log(centres))
    linear = steps.std() / steps.mean() < log_steps.std() / log_steps.mean()
    x = centres if linear else np.log(centres)
    edges = np.concatenate([[1.5 * x[0] - 0.5 * x[1]], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - 0.5 * x[-2]]])
    edges = np.maximum(edges, centres[0] / 10) if linear else np.exp(edges)
    edges = np.minimum(edges, 180.0) if kind == "theta" else edges
    return edges[:-1], edges[1:]
