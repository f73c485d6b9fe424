"""Keeping XLA from computing a value again wherever it is used.

XLA merges elementwise arithmetic into every loop that needs its result, however many there are. It never
repeats a division by an array, so dividing by 1 makes it store the value.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from ..common.arrays import Array
from .rewriting import Step, as_traced, rewritten

# The rough cost of each elementwise step, in additions. Other steps store their results anyway.
COSTS = {
    **dict.fromkeys(("add", "add_any", "sub", "mul", "neg", "abs", "max", "min", "select_n"), 1),
    **dict.fromkeys(("square", "integer_pow", "convert_element_type", "eq", "gt", "lt", "ge", "le"), 1),
    **dict.fromkeys(("div", "sqrt", "rsqrt", "pow", "exp", "expm1", "log", "log1p", "tanh", "logistic"), 10),
}
MOVES = {"broadcast_in_dim", "reshape", "squeeze", "transpose", "rev", "slice", "split", "concatenate", "pad"}
WORTH_STORING = 10  # additions saved, for each entry


def with_barriers(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of arrays. It should be `inlined`, and any gradient be taken beforehand."""
    return rewritten(function, _plan)


def _plan(jaxpr: Jaxpr) -> Step:
    reads, costs, stored = _reads(jaxpr), dict[Any, float](), set()
    for step in jaxpr.eqns:
        name, earlier = step.primitive.name, [costs.get(variable, 0) for variable in _inputs(step)]
        if name in MOVES:
            costs |= dict.fromkeys(step.outvars, max(earlier, default=0))
        elif name in COSTS and not (name == "div" and _size(step.invars[1]) == _size(step.outvars[0])):
            result: Any = step.outvars[0]
            cost = COSTS[name] + sum(earlier)
            if cost * (reads[result] - 1) >= WORTH_STORING and result.aval.dtype == np.float64:
                stored.add(step)
            else:
                costs[result] = cost

    def take(step: JaxprEqn, inputs: list[Array]) -> Sequence[Array]:
        return [_barrier(output) if step in stored else output for output in as_traced(step, inputs)]

    return take


def _barrier(x: Array) -> Array:
    return x / (1 + 0.0 * (x > 0))


def _reads(jaxpr: Jaxpr) -> dict[Any, float]:
    """How often each entry of each variable is read, also through steps that only move it."""
    reads: dict[Any, float] = defaultdict(float)
    results = {variable for variable in jaxpr.outvars if not isinstance(variable, Literal)}
    for step in reversed(jaxpr.eqns):
        name, later = step.primitive.name, max((reads[v] or v in results for v in step.outvars), default=0)
        for variable in _inputs(step) if later else ():
            spreads = name in COSTS or name == "broadcast_in_dim"
            copies = _size(step.outvars[0]) / _size(variable) if spreads else 1
            reads[variable] += copies * (later if name in MOVES else 1)
    return reads


def _inputs(step: JaxprEqn) -> set[Any]:
    return {variable for variable in step.invars if not isinstance(variable, Literal)}


def _size(variable: Any) -> int:
    return max(variable.aval.size, 1)
