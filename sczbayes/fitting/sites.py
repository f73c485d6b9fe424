"""NumPyro handlers that run the model with its latents in unconstrained space."""

import math
from collections.abc import Mapping
from functools import partial
from threading import RLock
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to
from numpyro.primitives import Messenger

from ..common.arrays import Array
from ..model.user_terms import OWNER, refusal
from ..sampling.hints import Hint, Simplex

Message = dict[str, Any]  # NumPyro's record of a site

HANDLERS = RLock()  # NumPyro has one stack of handlers for all threads
INNER = "sczbayes_inner"  # the key under which a site within `scan` or `cond` carries its `Inner`


class Inner(NamedTuple):
    """A latent as the body of `scan` or `cond` sees it: at one step, and without any outer scope's prefix."""

    body: int
    name: str
    shape: tuple[int, ...]
    free_shape: tuple[int, ...]


class Outer(NamedTuple):
    """The same latent, as the model sees it."""

    name: str
    steps: tuple[int, ...]  # its leading axis, if it is scanned


def is_latent(site: Message) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def shape_of(site: Message) -> tuple[int, ...]:
    return site["fn"].shape(site["kwargs"].get("sample_shape", ()))


def base_of(site: Message) -> Any:
    """A site's distribution, without what only reshapes it."""
    base = site["fn"]
    while isinstance(base, dist.Independent | dist.ExpandedDistribution | dist.MaskedDistribution):
        base = base.base_dist
    return base


class LatentHandler(Messenger):
    """Sets each latent to `self.value`, and keeps the sampled and deterministic sites in `self.sites`.

    `scan` and `cond` hide their bodies from handlers, but apply the substitutions that handlers leave with
    them. They then send each site on, stacked over the steps, with what it holds under "intermediates".
    """

    def __init__(self, nested: Mapping[Inner, Outer]) -> None:
        super().__init__()
        self.nested, self._n_bodies = dict(nested), 0
        self.sites: dict[str, Message] = {}

    def value(self, name: str, site: Message, step: Any) -> Array:
        """`step` indexes the whole latent, and is () outside `scan`."""
        raise NotImplementedError

    def process_message(self, message: Message) -> None:
        if message["type"] == "control_flow":
            self._n_bodies += 1
            substitutions = partial(self._number_steps, self._n_bodies), self._inner_value
            message["kwargs"]["substitute_stack"] += [("substitute", each) for each in substitutions]
        elif is_latent(message) and INNER not in message:
            message["value"] = self.value(message["name"], message, ())

    def postprocess_message(self, message: Message) -> None:
        if message["type"] in ("sample", "deterministic"):
            self.sites[message["name"]] = message

    def _outer(self, site: Message) -> Outer:
        return self.nested.get(site[INNER], Outer(site["name"], ()))

    def _number_steps(self, body: int, site: Message) -> Array:
        """`scan` takes its present step from a substituted series, so this one tells which step that is."""
        if not is_latent(site):
            return None
        shape = shape_of(site)
        site[INNER] = Inner(body, site["name"], shape, biject_to(site["fn"].support).inverse_shape(shape))
        steps = self._outer(site).steps
        return jnp.arange(math.prod(steps)).reshape(steps + (1,) * len(shape)) if steps else None

    def _inner_value(self, site: Message) -> Array:
        if not is_latent(site):
            return None
        name, steps = self._outer(site)
        return self.value(name, site, site["value"].reshape(()) if steps else ())


class Inventory(LatentHandler):
    """Finds each latent's shape in unconstrained space, and the user's term that each site belongs to."""

    def __init__(self, hints: Mapping[str, Hint]) -> None:
        super().__init__({})
        self._hints, self._types = hints, dict[str, str]()
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.owners: dict[str, str] = {}
        self.simple: list[str] = []  # the leading latents that are standard normal or Dirichlet

    def value(self, name: str, site: Message, step: Any) -> Array:
        return jnp.zeros(shape_of(site))

    def postprocess_message(self, message: Message) -> None:
        if message["type"] not in ("sample", "deterministic", "plate"):
            return
        name, kind, inner = message["name"], message["type"], message.get(INNER)
        if inner in self.nested or (name in self._types and {kind, self._types[name]} != {"plate"}):
            owner = str(message.get(OWNER) or self.owners.get(name, name))
            raise refusal(owner, f"names a site '{name}', which the model has already. Give it another name")
        self._types[name] = kind
        if kind != "plate":
            self.sites[name] = message
        if OWNER in message:
            self.owners[name] = message[OWNER]
        if inner is not None:
            steps = message["value"].shape[: message["value"].ndim - len(inner.shape)]
            self.nested[inner], self.shapes[name] = Outer(name, steps), steps + inner.free_shape
        elif is_latent(message):
            simplex, shape = isinstance(self._hints.get(name), Simplex), shape_of(message)
            self.shapes[name] = shape if simplex else biject_to(message["fn"].support).inverse_shape(shape)
            leading = len(self.simple) == len(self.shapes) - 1 and OWNER not in message
            if leading and (simplex or _is_standard_normal(base_of(message))):
                self.simple.append(name)


def _is_standard_normal(base: Any) -> bool:
    fixed = type(base) is dist.Normal and all(isinstance(x, float) for x in (base.loc, base.scale))
    return fixed and (base.loc, base.scale) == (0, 1)
