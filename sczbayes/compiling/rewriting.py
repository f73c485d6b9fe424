"""Running a traced function step by step, so that its steps can be changed on the way."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from ..common.arrays import Array

Step = Callable[[JaxprEqn, list[Array]], Sequence[Array]]  # from a step's inputs to its outputs
# Steps that only call another program, and where they keep it. Gradients must be taken beforehand.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


def as_traced(step: JaxprEqn, inputs: list[Array]) -> Sequence[Array]:
    outputs = step.primitive.bind(*inputs, **step.primitive.get_bind_params(step.params))
    return outputs if step.primitive.multiple_results else [outputs]


def _run(jaxpr: Jaxpr, arguments: Sequence[Array], take: Step) -> list[Array]:
    """`arguments` begin with the constants."""
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], arguments, strict=True))

    def values(variables: Sequence[Any]) -> list[Array]:
        return [variable.val if isinstance(variable, Literal) else known[variable] for variable in variables]

    for step in jaxpr.eqns:
        known.update(zip(step.outvars, take(step, values(step.invars)), strict=True))
    return values(jaxpr.outvars)


def rewritten(function: Callable[..., Any], plan: Callable[[Jaxpr], Step]) -> Callable[..., Any]:
    """The same function of arrays, with its steps taken as `plan` decides from all of them."""

    def call(*arguments: Array) -> Any:
        closed, outputs = jax.make_jaxpr(function, return_shape=True)(*arguments)
        flat = _run(closed.jaxpr, [*closed.consts, *arguments], plan(closed.jaxpr))
        return jax.tree.unflatten(jax.tree.structure(outputs), flat)

    return call


def inlined(function: Callable[..., Any], take: Step = as_traced) -> Callable[..., Any]:
    """The same function of arrays, with the steps of the functions that it calls in place of the calls."""

    def take_or_enter(step: JaxprEqn, inputs: list[Array]) -> Sequence[Array]:
        if step.primitive.name not in _CALLS:
            return take(step, inputs)
        inner = step.params[_CALLS[step.primitive.name]]
        return _run(inner.jaxpr, [*inner.consts, *inputs], take_or_enter)

    return rewritten(function, lambda _: take_or_enter)
