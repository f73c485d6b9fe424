"""All that the sampler knows of a problem: a log density over named blocks, a start and hints."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np

from ..common.arrays import Array
from .hints import Hint, Scale, Simplex, Values


class Reader(Protocol):
    def __call__(self, name: str, concentration: Array = None, offset: Array = None) -> Array:
        """A block's value. A simplex is read with its Dirichlet parameters; for `offset` see `Scaled`."""


class Evaluation(NamedTuple):
    log_density: Array  # of everything but the Gaussian data
    records: dict[str, Array]  # kept for every draw
    prediction: Array = np.zeros(0)  # (point,) the mean of the Gaussian data, if there are any
    details: Any = None  # a pytree, kept only on request


@dataclass(frozen=True)
class Density:
    """`constants` is a pytree of arrays. Densities that differ only in them share compiled programs."""

    function: Callable[[Any, Reader], Evaluation]
    start: Values
    hints: Mapping[str, Hint] = field(default_factory=dict)
    constants: Any = None


class Layout(NamedTuple):
    """Where each block lies in a flat position."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    scales: tuple[str, ...]
    tight: tuple[str, ...]

    @classmethod
    def of(cls, density: Density) -> "Layout":
        hints = density.hints.items()
        scales = tuple(name for name, hint in hints if isinstance(hint, Scale))
        tight = tuple(name for name, hint in hints if isinstance(hint, Simplex) and hint.total)
        names = sorted(density.start, key=lambda name: (name in tight, name))
        return cls(tuple((name, np.shape(density.start[name])) for name in names), scales, tight)

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    @property
    def is_scale(self) -> np.ndarray:
        """(loose,) True for the blocks that set the size of others."""
        return self.join({name: np.full(shape, name in self.scales) for name, shape in self.shapes})[
            : self.n_loose
        ]

    @property
    def n_loose(self) -> int:
        """The number of coordinates before the tight blocks', which are always near standard normal."""
        return sum(math.prod(shape) for name, shape in self.shapes if name not in self.tight)

    def split(self, x: Array) -> dict[str, Array]:
        """(..., size) -> each block, (..., *shape)."""
        ends = np.cumsum([math.prod(shape) for _, shape in self.shapes])
        split: Any = np.split if isinstance(x, np.ndarray) else jnp.split
        pieces = zip(self.shapes, split(x, ends[:-1], axis=-1), strict=True)
        return {name: piece.reshape(x.shape[:-1] + shape) for (name, shape), piece in pieces}

    def join(self, blocks: Values) -> np.ndarray:
        """The inverse of `split`."""
        pieces = [(np.asarray(blocks[name]), shape) for name, shape in self.shapes]
        return np.concatenate(
            [a.reshape(*a.shape[: a.ndim - len(shape)], math.prod(shape)) for a, shape in pieces], axis=-1
        )
