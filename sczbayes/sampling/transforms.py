"""The sampler's coordinates, in which the density is close to Gaussian. They leave the posterior as it is."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from .density import Density, Layout
from .funnels import Funnel, offset_name
from .hints import CustomTransform, Hint, Scale, Scaled, Simplex, Typical, Values
from .simplex import LooseDirichlet, TightDirichlet


class Affine(NamedTuple):
    centre: Array
    width: Array

    def value(self, own: Array, others: Values) -> tuple[Array, Array]:
        return self.centre + self.width * own, 0.0

    def coordinates(self, value: np.ndarray, others: Values) -> np.ndarray:
        return (value - self.centre) / self.width


# For the blocks that are not their own coordinates.
Transforms = dict[str, LooseDirichlet | TightDirichlet | Funnel | Affine | CustomTransform]


class Point(NamedTuple):
    """Everything that follows from a position."""

    values: dict[str, Array]  # of each block and offset; for a simplex, its weights
    concentrations: dict[str, Array]  # of each simplex
    records: dict[str, Array]
    prediction: Array  # (point,)
    details: Any = None


def initial_transforms(start: Values, hints: Mapping[str, Hint]) -> Transforms:
    """Coordinates for when nothing is known of the density yet."""
    transforms: Transforms = {}
    for name, hint in hints.items():
        shape = np.shape(start[name])
        if isinstance(hint, Simplex) and hint.total:
            transforms[name] = TightDirichlet(np.array(hint.total))
        elif isinstance(hint, Simplex):
            transforms[name] = LooseDirichlet.plain(np.full(shape, np.log(0.1 / shape[-1])))
        elif isinstance(hint, Scaled):
            transforms[name] = Funnel.plain(name, hint, shape)
        elif isinstance(hint, Typical):
            transforms[name] = Affine(hint.centre, hint.width)
        elif not isinstance(hint, Scale):
            transforms[name] = hint
    return transforms


def potential(
    density: Density, layout: Layout, constants: Any, transforms: Transforms, x: Array
) -> tuple[Array, Point]:
    """Minus the log density of the position x, without the Gaussian data and up to a constant."""
    coordinates = layout.split(x)
    values, concentrations, log_jacobians = dict(coordinates), {}, []

    def read(name: str, concentration: Array = None, offset: Array = None) -> Array:
        if offset is not None:
            values[offset_name(name)] = coordinates[offset_name(name)] = offset
        if name in transforms:
            context = coordinates if concentration is None else concentration
            values[name], log_jacobian = transforms[name].value(coordinates[name], context)
            log_jacobians.append(log_jacobian)
        if concentration is None:
            return values[name]
        concentrations[name] = concentration
        return values[name] / values[name].sum(axis=-1, keepdims=True)

    log_density, *rest = density.function(constants, read)
    return -log_density - sum(log_jacobians), Point(values, concentrations, *rest)


def position(layout: Layout, transforms: Transforms, values: Values, concentrations: Values) -> np.ndarray:
    """The inverse of the transforms, for values with any leading axes: (..., size)."""
    moved = {
        name: part.coordinates(values[name], concentrations.get(name, values))
        for name, part in transforms.items()
    }
    return layout.join({**values, **moved})
