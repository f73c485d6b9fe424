"""Matrix products as plain sums. XLA makes no single kernel of a program that calls a matrix library."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal

from ..forward import Array

# Steps that only call another program, and where they keep it. Gradients must be taken beforehand.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


def with_summed_products(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of arrays. XLA has fast code of its own for a matrix times a vector, which stays."""

    def rewritten(*arguments: Array) -> Any:
        closed, outputs = jax.make_jaxpr(function, return_shape=True)(*arguments)
        return jax.tree.unflatten(jax.tree.structure(outputs), _evaluate(closed, arguments))

    return rewritten


def _evaluate(closed: ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def values(variables: Sequence[Any]) -> list[Array]:
        return [variable.val if isinstance(variable, Literal) else known[variable] for variable in variables]

    for step in jaxpr.eqns:
        inputs, name = values(step.invars), step.primitive.name
        if name in _CALLS:
            outputs = _evaluate(step.params[_CALLS[name]], inputs)
        elif name == "dot_general" and (result := step.outvars[0].aval).ndim > 1:  # type: ignore[attr-defined]
            outputs = [summed_product(*inputs, step.params["dimension_numbers"], result.dtype)]  # type: ignore[attr-defined, call-arg]
        else:
            outputs = step.primitive.bind(*inputs, **step.params)
            outputs = outputs if step.primitive.multiple_results else [outputs]
        known.update(zip(step.outvars, outputs, strict=True))
    return values(jaxpr.outvars)


def summed_product(left: Array, right: Array, axes: Any, dtype: Any) -> Array:
    """`lax.dot_general(left, right, axes)`."""
    (left_summed, right_summed), (left_batch, right_batch) = axes
    n_shared = len(left_summed) + len(left_batch)
    left = jnp.moveaxis(left, (*left_summed, *left_batch), range(n_shared)).astype(dtype)
    right = jnp.moveaxis(right, (*right_summed, *right_batch), range(n_shared)).astype(dtype)
    left_own, right_own = range(n_shared, left.ndim), range(left.ndim, left.ndim + right.ndim - n_shared)
    terms = jnp.expand_dims(left, right_own) * jnp.expand_dims(right, left_own)
    return terms.sum(tuple(range(len(left_summed))), dtype)
