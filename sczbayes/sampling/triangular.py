"""Products with a lower triangular matrix, which take most of the sampler's time in a large fit.

Reading the matrix is slower than the arithmetic, so it is kept in float32 and without most of its zeros.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..common.arrays import Array

BLOCK_ENTRIES = 100_000  # so that a block stays in a core's own cache between two uses


class Triangular(NamedTuple):
    blocks: tuple[Array, ...]  # runs of rows, each cut off after its last diagonal entry

    @classmethod
    def of(cls, lower: np.ndarray) -> "Triangular":
        n = len(lower)
        n_blocks = int(np.clip(n**2 / 2 / BLOCK_ENTRIES + 2, 3, 40))
        ends = np.unique(np.round(n * np.sqrt(np.linspace(0, 1, n_blocks + 1))).astype(int))
        return cls(tuple(lower[first:end, :end].astype(np.float32, "C") for first, end in pairwise(ends)))

    def times(self, vector: Array) -> Array:
        """L @ vector. Entries of the vector beyond L pass unchanged."""
        products = (_product(block, vector[: block.shape[1]]) for block in self.blocks)
        return jnp.concatenate([*products, vector[self.blocks[-1].shape[1] :].astype(jnp.float32)])

    def transposed_times(self, vector: Array) -> Array:
        """L.T @ vector, in the same way."""
        product = _padded_sum(
            _product(vector[block.shape[1] - len(block) : block.shape[1]], block) for block in self.blocks
        )
        return jnp.concatenate([product, vector[len(product) :].astype(jnp.float32)])

    def squared_times(self, vector: Array) -> Array:
        """L.T @ L @ vector, reading L once."""
        return _padded_sum(
            _product(_product(block, vector[: block.shape[1]]), block) for block in self.blocks
        )


def _padded_sum(parts: Iterable[Array]) -> Array:
    """Of vectors of rising length."""
    total = jnp.zeros(0, jnp.float32)
    for part in parts:
        total = part + jnp.concatenate([total, jnp.zeros(len(part) - len(total), jnp.float32)])
    return total


def _product(left: Array, right: Array) -> Array:
    """In true float32: some GPUs would otherwise use fewer digits."""
    return jnp.dot(left.astype(jnp.float32), right.astype(jnp.float32), precision=lax.Precision.HIGHEST)
