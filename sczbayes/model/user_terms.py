"""Terms that users write: any NumPyro code with continuous latents."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from numpyro.distributions.constraints import unit_interval
from numpyro.primitives import Messenger

from ..errors import InputError
from .state import State
from .term import static

TermFunction = Callable[[State], State | None]
OWNER = "sczbayes_term"  # the key under which a site's message names the user's term that made it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class UserTerm:
    """A user's function, held to what a term may do."""

    function: TermFunction = static()

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)  # inside a functools.partial
        return getattr(function, "__name__", type(function).__name__)

    def __call__(self, state: State) -> State:
        try:
            with _Signed(self.name):
                new = self.function(state)
        except InputError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
            raise refusal(
                self.name,
                f"raised {cause.rstrip('.')}. It is traced by JAX, with state.P of shape {state.P.shape}, sc "
                f"{state.sc.shape} and cz {state.cz.shape}: check the shapes, and use jax.numpy",
            ) from error
        new = state if new is None else new
        if not isinstance(new, State):
            raise refusal(self.name, f"returned {type(new).__name__}. Return state.replace(...) or None")
        if new.P is not state.P or new.mean_z is not state.mean_z:
            raise refusal(
                self.name,
                "replaced P or mean_z, from which the correlations are predicted already. Constrain them "
                "with numpyro.sample(..., obs=...) or numpyro.factor",
            )
        if any(getattr(new, name) is not getattr(state, name) for name in ("loadings", "gains")):
            raise refusal(self.name, "replaced a factor of the correlations, too late. Change sc and cz")
        for probe in ("sc", "cz"):
            found, expected = getattr(getattr(new, probe), "shape", ()), getattr(state, probe).shape
            if found != expected:
                raise refusal(
                    self.name, f"gave `{probe}` the shape {found}. It must keep the shape {expected}"
                )
        return new.replace(additions=(*state.additions, (new.sc - state.sc, new.cz - state.cz)))


def refusal(term: str, fault: str) -> InputError:
    return InputError(f"terms: '{term}' {fault}.")


class _Signed(Messenger):
    """Marks each site with its term, and refuses those that a fit would get wrong without a word."""

    def __init__(self, term: str) -> None:
        super().__init__()
        self._term, self._tracing = term, get_opaque_trace_state()

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] in ("sample", "deterministic") and get_opaque_trace_state() != self._tracing:
            raise refusal(
                self._term,
                f"has the site '{message['name']}' inside a JAX transformation, such as jit, vmap or "
                "lax.scan. Move it out, or use numpyro.plate or numpyro.contrib.control_flow",
            )
        if message["type"] == "control_flow":  # its body is hidden from handlers, but not from substitutions
            message["kwargs"]["substitute_stack"].append(("substitute", self._sign))
        self._sign(message)

    def _sign(self, message: dict[str, Any]) -> None:
        if OWNER not in message and (fault := _fault(message)):
            raise refusal(self._term, fault)
        message[OWNER] = self._term


def _fault(message: dict[str, Any]) -> str | None:
    kind, name, value = message["type"], message.get("name", ""), message["value"]
    if kind == "sample" and not message["is_observed"] and message["fn"].support.is_discrete:
        return (
            f"has the discrete site '{name}', which NUTS cannot sample. Sum over its values, "
            "as numpyro.distributions.Mixture does"
        )
    if kind == "sample" and message["is_observed"]:
        found, expected = np.shape(value), message["fn"].shape()
        if 1 < math.prod(found) < math.prod(np.broadcast_shapes(found, expected)):
            return (
                f"observes values of shape {found} at '{name}', whose distribution has the shape {expected}, "
                "so each would count several times. Give both the same shape"
            )
    if kind == "mutable" or (kind == "param" and not _is_fixed_on_purpose(message)):
        return (
            f"declares '{name}' with numpyro.{kind}, which is not sampled and would stay at its first value. "
            "Give it a prior with numpyro.sample"
        )
    if kind == "plate" and value is None:
        return f"subsamples the plate '{name}', but NUTS needs all the data. Leave out subsample_size"
    if kind == "deterministic" and not _is_real_array(value):
        return f"stores '{name}', which is no array of real numbers. Give each real part a site of its own"
    return None


def _is_fixed_on_purpose(param: dict[str, Any]) -> bool:
    """By a substitution, or as the centring of LocScaleReparam, which does not change the posterior."""
    substituted = param["value"] is not None and "fn" in param  # those that `scan` sends on have only a value
    centring = param["name"].endswith("_centered") and param["kwargs"].get("constraint") is unit_interval
    return substituted or centring


def _is_real_array(value: Any) -> bool:
    try:
        return not jnp.iscomplexobj(jnp.asarray(value))
    except (TypeError, ValueError):
        return False
