"""Terms that users write: any NumPyro code with continuous latents."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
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
        if any(
            getattr(new, name) is not getattr(state, name) for name in ("loadings", "gains", "amplitudes")
        ):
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
    def __init__(self, term: str) -> None:
        super().__init__()
        self._term = term

    def process_message(self, message: dict[str, Any]) -> None:
        message[OWNER] = self._term
        if message["type"] == "sample" and not message["is_observed"] and message["fn"].support.is_discrete:
            raise refusal(
                self._term,
                f"has the discrete site '{message['name']}', which NUTS cannot sample. Sum over its values, "
                "as numpyro.distributions.Mixture does",
            )
