"""The model's log density, at latents that the sampler gives in unconstrained space."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions.transforms import biject_to

from ..common.arrays import Array
from ..model import joint
from ..model.state import State
from ..model.term import Term
from ..model.user_terms import OWNER, UserTerm
from ..sampling.density import Evaluation, Reader
from ..sampling.hints import Hint, Scaled, Simplex
from .sites import Inner, LatentHandler, Message, Outer, base_of, is_latent

Constants = tuple[tuple[Term | UserTerm, ...], joint.Observations]  # the arguments of the model

LOG_PRIOR = "log_prior"  # the record (latent,) of each latent's log density, in the model's order


class Effect(NamedTuple):
    """What a user's term leaves behind."""

    sc: Array
    cz: Array
    log_density: Array  # of its own sites


class Details(NamedTuple):
    state: State
    built_in: State | None  # what the first user's term was given
    effects: list[Effect]


class Reading(LatentHandler):
    """Takes the latents from the sampler. Terms are to be called through `call`."""

    def __init__(self, hints: Mapping[str, Hint], nested: Mapping[Inner, Outer], read: Reader) -> None:
        super().__init__(nested)
        self._hints, self._read = hints, read
        # Reading has side effects, which must not happen inside a scan.
        self._inner = {outer.name: read(outer.name) for outer in nested.values()}
        self._offset: Callable[..., Array] | None = None
        self.built_in: State | None = None
        self.effects: list[Effect] = []

    def call(self, term: Term | UserTerm, state: State) -> State:
        if not isinstance(term, UserTerm):
            self._offset = partial(term.offset, state=state)
            return term(state)
        self.built_in, n_before = self.built_in or state, len(self.sites)
        state = term(state)
        own = [log_density(site) for site in list(self.sites.values())[n_before:]]
        self.effects.append(Effect(state.sc, state.cz, sum(own, jnp.zeros(()))))
        return state

    def value(self, name: str, site: Message, step: Any) -> Array:
        hint, offset = self._hints.get(name), None
        if isinstance(hint, Simplex):
            return self._read(name, base_of(site).concentration)
        if isinstance(hint, Scaled) and self._offset is not None:
            offset = self._offset(name, values={name: site["value"] for name, site in self.sites.items()})
        free = self._inner[name][step] if name in self._inner else self._read(name, offset=offset)
        transform = biject_to(site["fn"].support)
        value = transform(free)
        site["intermediates"] = [jnp.sum(transform.log_abs_det_jacobian(free, value))]
        return value

    def log_jacobian(self) -> Array:
        latents = filter(is_latent, self.sites.values())
        return sum(jnp.sum(part) for site in latents for part in site["intermediates"])


def evaluate(
    hints: Mapping[str, Hint], nested: Mapping[Inner, Outer], constants: Constants, read: Reader
) -> Evaluation:
    (terms, data), reading = constants, Reading(hints, nested, read)
    with reading:
        state = joint.joint_model([partial(reading.call, term) for term in terms], data)
    sites, total = reading.sites, reading.log_jacobian()
    observed = sites[joint.DATA_SITE]
    prediction = observed["fn"].mean
    # The sampler has a faster form of the Gaussian likelihood. Any other counts by its difference from it.
    usual = type(observed["fn"]) is dist.MultivariateNormal and observed["fn"].scale_tril is data.root
    if usual and observed["value"] is data.values and observed["scale"] is None:
        del sites[joint.DATA_SITE]
    else:
        total -= dist.MultivariateNormal(prediction, scale_tril=data.root).log_prob(data.values)
    by_site = {name: log_density(site) for name, site in sites.items() if site["type"] == "sample"}
    records = {
        "P": state.P,
        "mean_z": state.mean_z,
        **{name: quantity.value for name, quantity in state.results.items()},
        **{name: jnp.asarray(site["value"], float) for name, site in sites.items() if is_stored(site)},
        LOG_PRIOR: jnp.stack([by_site[name] for name, site in sites.items() if is_latent(site)]),
    }
    details = Details(state, reading.built_in, reading.effects)
    return Evaluation(total + sum(by_site.values()), records, prediction, details)


def is_stored(site: Message) -> bool:
    """Whether a user's term made the site, and it has draws."""
    return OWNER in site and (site["type"] == "deterministic" or is_latent(site))


def log_density(site: Message) -> Array:
    if site["type"] != "sample":
        return 0.0
    return jnp.sum(site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"]))
