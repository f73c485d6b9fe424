"""Matrix products in the tiles that XLA has fast code for, within a program that is one kernel."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from ..common.arrays import Array
from .rewriting import as_traced, inlined

SHORT_SIDE, LONG_SIDE = 32, 128
LEAST_SIDE = 3  # thinner products are faster as plain sums, which merge with their neighbours


def with_tiled_products(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of arrays. XLA has fast code of its own for a matrix times a vector, which stays."""
    return inlined(function, _tiled)


def _tiled(step: JaxprEqn, inputs: list[Array]) -> Sequence[Array]:
    if step.primitive.name == "dot_general" and (result := cast(Any, step.outvars[0].aval)).ndim > 1:
        return [tiled_product(inputs[0], inputs[1], step.params["dimension_numbers"], result.dtype)]
    return as_traced(step, inputs)


def tiled_product(left: Array, right: Array, axes: Any, dtype: Any) -> Array:
    """`lax.dot_general(left, right, axes)`."""
    (left_summed, right_summed), (left_batch, right_batch) = axes
    left_own, right_own = (
        [axis for axis in range(array.ndim) if axis not in (*summed, *batch)]
        for array, summed, batch in ((left, left_summed, left_batch), (right, right_summed, right_batch))
    )
    shape = [left.shape[axis] for axis in (*left_batch, *left_own)] + [
        right.shape[axis] for axis in right_own
    ]
    left = _grouped(left.astype(dtype), left_batch, left_own, left_summed)
    right = _grouped(right.astype(dtype), right_batch, right_summed, right_own)
    if min(*left.shape[1:], right.shape[2]) < LEAST_SIDE:
        return jnp.sum(left.transpose(2, 0, 1)[..., None] * right.swapaxes(0, 1)[:, :, None], 0).reshape(
            shape
        )

    def pieces(array: Array, axis: int, most: int) -> list[Array]:
        return jnp.array_split(array, -(-array.shape[axis] // most), axis)

    def rows(some: Array, columns: Array) -> Array:
        pairs = zip(pieces(some, 2, LONG_SIDE), pieces(columns, 1, LONG_SIDE), strict=True)
        return sum(a @ b for a, b in pairs)

    tall = left.shape[1] > right.shape[2]
    most_rows, most_columns = (LONG_SIDE, SHORT_SIDE) if tall else (SHORT_SIDE, LONG_SIDE)
    tiles = [[rows(a, b) for b in pieces(right, 2, most_columns)] for a in pieces(left, 1, most_rows)]
    return jnp.block(tiles).reshape(shape)


def _grouped(array: Array, *groups: Sequence[int]) -> Array:
    """With each group of axes merged into one."""
    sizes = [math.prod(array.shape[axis] for axis in group) for group in groups]
    return array.transpose([axis for group in groups for axis in group]).reshape(sizes)
