"""All that a traced function and its gradient depend on, as text from which to make a digest.

The lowered text is not enough. JAX may lift large constants out of it, and it says nothing of the gradient.
"""

import hashlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal


def contents(jaxpr: Jaxpr, with_rules: bool = True) -> list[str]:
    """The values of the function's own arguments and constant variables are left out."""
    flat = jax.jit(partial(jax.core.eval_jaxpr, jaxpr))
    text = flat.lower(_shapes(jaxpr.constvars), *_shapes(jaxpr.invars)).as_text()
    return [text, *_steps(jaxpr, with_rules)]


def _steps(jaxpr: Jaxpr, with_rules: bool) -> Iterator[str]:
    """Each step's name, constants and own rule for derivatives, at any depth."""
    for step in jaxpr.eqns:
        yield step.primitive.name
        yield from (_numbers(value.val) for value in step.invars if isinstance(value, Literal))
        for parameter in jax.tree.leaves(step.params):
            if isinstance(inner := getattr(parameter, "jaxpr", parameter), Jaxpr):
                yield from map(_numbers, getattr(parameter, "consts", ()))
                yield from _steps(inner, with_rules)
        if with_rules and step.primitive.name in ("custom_jvp_call", "custom_vjp_call"):
            yield from _rule(step)
    yield from (_numbers(value.val) for value in jaxpr.outvars if isinstance(value, Literal))


def _rule(step: JaxprEqn) -> list[str]:
    """A rule is Python code, which shows what it does only when a gradient is traced."""
    n_closed_over = step.params["num_consts"]

    def gradient(*inputs: Any) -> list[Any]:
        def call(*free: Any) -> list[Any]:
            parameters = step.primitive.get_bind_params(step.params)
            outputs = step.primitive.bind(*inputs[:n_closed_over], *free, **parameters)
            return [output for output in outputs if output.dtype.kind == "f"]

        outputs, pull_back = jax.vjp(call, *inputs[n_closed_over:])
        return [slope for slope in pull_back(outputs) if slope.dtype.kind == "f"]

    try:
        closed = jax.make_jaxpr(gradient)(*_shapes(step.invars))
    except Exception:  # a rule may fail for arguments by which the fit takes no derivative
        return []
    return [*map(_numbers, closed.consts), *contents(closed.jaxpr, with_rules=False)]


def _shapes(variables: Any) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype, weak_type=v.aval.weak_type) for v in variables]


def _numbers(value: Any) -> str:
    if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
