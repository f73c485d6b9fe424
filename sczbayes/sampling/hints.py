"""What a model may tell a sampler about the shape of its density.

A hint changes only the sampler's coordinates, whose Jacobian is exact. A poor hint costs time, never
accuracy. Blocks without a hint are expected to have a prior width near 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ..common.arrays import Array

Values = Mapping[str, Array]  # by the name of their block


@dataclass(frozen=True)
class Scale:
    """The block sets the size of others. Its joint mode is the tip of a funnel, so no descent may move it."""

    start: float = 1.0  # where it is held meanwhile; a generous size lets the rest find the data


@dataclass(frozen=True)
class Scaled:
    """The block is standard normal, and enters the model multiplied by exp(spread x the block `scale`).

    The block may be read with an offset: what the rest of the model adds to that product. Where the data fix
    the sum, the coordinates then follow the sum, and the rest can move without bending a ridge. Give
    such hints in the order in which the blocks are read.
    """

    scale: str
    spread: float
    by_rows: bool = False  # the data tie the block's rows to each other only weakly


@dataclass(frozen=True)
class Simplex:
    """The block's last axis sums to 1, and has a Dirichlet prior."""

    total: float | None = None  # the sum of its parameters, if that is so large that data hardly move it


@dataclass(frozen=True)
class Typical:
    """The prior's location and width, where those are far from 0 and 1."""

    centre: np.ndarray
    width: np.ndarray


class CustomTransform(Protocol):
    """Coordinates of the model's own making: a pytree that may depend on blocks which have no coordinates."""

    def value(self, own: Array, others: Values) -> tuple[Array, Array]:
        """The block's value at its coordinates, and ln of the Jacobian."""

    def coordinates(self, value: np.ndarray, others: Values) -> np.ndarray:
        """The inverse, for NumPy arrays with any leading axes."""

    def fitted(self, typical: Values, resolution: Values) -> Self:
        """Adapted to a typical point. `resolution` is the variance that each simplex entry could hide."""


Hint = Scale | Scaled | Simplex | Typical | CustomTransform
