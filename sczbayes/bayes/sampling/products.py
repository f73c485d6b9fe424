"""Matrix products as plain sums. From JAX 0.12, XLA makes no single kernel of a program that calls Eigen."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.interpreters import mlir

from ...forward import Array


def spell_out_matrix_products() -> None:
    """For good, and for the whole process: call it only in the child that compiles."""
    stock = mlir._lowerings[lax.dot_general_p].rule

    def rule(context: Any, left: Any, right: Any, **parameters: Any) -> Any:
        (result,) = context.avals_out
        if result.ndim < 2:  # XLA has fast code of its own for a matrix times a vector
            return stock(context, left, right, **parameters)
        summed = partial(summed_product, axes=parameters["dimension_numbers"], dtype=result.dtype)
        return mlir.lower_fun(summed, multiple_results=False)(context, left, right)

    mlir.register_lowering(lax.dot_general_p, rule, platform="cpu")


def summed_product(left: Array, right: Array, axes: Any, dtype: Any) -> Array:
    """`lax.dot_general(left, right, axes)`."""
    (left_summed, right_summed), (left_batch, right_batch) = axes
    n_shared = len(left_summed) + len(left_batch)
    left = jnp.moveaxis(left, (*left_summed, *left_batch), range(n_shared)).astype(dtype)
    right = jnp.moveaxis(right, (*right_summed, *right_batch), range(n_shared)).astype(dtype)
    left_own, right_own = range(n_shared, left.ndim), range(left.ndim, left.ndim + right.ndim - n_shared)
    terms = jnp.expand_dims(left, right_own) * jnp.expand_dims(right, left_own)
    return terms.sum(tuple(range(len(left_summed))), dtype)
