"""From the NumPyro model to what a fit needs of it: a density for the sampler, and draws of the prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from threading import RLock
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from numpyro.primitives import Messenger

from ..compiling.cache import Program
from ..forward import Array
from ..hints import Hint, Scale, Simplex, Typical, Values
from ..model import joint
from ..model.state import State
from ..model.term import Term
from ..model.user_terms import OWNER, UserTerm, refusal
from ..sampling.chart import plain_chart
from ..sampling.checkpoint import digest
from ..sampling.density import Density, Evaluation, Reader
from ..sampling.likelihood import Likelihood
from ..sampling.target import Target, to_device

Message = dict[str, Any]  # NumPyro's record of a site
Constants = tuple[tuple[Term | UserTerm, ...], joint.Observations]  # the arguments of the model

N_PRIOR_DRAWS = 512
_HANDLERS = RLock()  # NumPyro has one stack of handlers for all threads
# Variables and coordinates of the posterior that are no sites of the model.
RESERVED = {"nz", "e_z", "chain", "draw", "z", "photo_bin", "tomo_bin", "spec_bin", "band", "lag"}


class Details(NamedTuple):
    state: State
    log_densities: dict[str, Array]  # of the sites of each user's term


@dataclass(frozen=True)
class Derived:
    target: Target
    dims: Mapping[str, tuple[str, ...]]  # of each record but P and mean_z
    user_sites: tuple[str, ...]
    user_latents: tuple[str, ...]
    prior: Values  # draws of the records, (draw, ...)


def derive(constants: Constants, start: Values, likelihood: Likelihood, seed: int) -> Derived:
    """`start` holds the sites that should not start at the middle of their prior."""
    with _HANDLERS:
        return _derive(to_device(constants), start, likelihood, seed)


def _derive(constants: Constants, start: Values, likelihood: Likelihood, seed: int) -> Derived:
    hints: dict[str, Hint] = {
        name: h for term in constants[0] if isinstance(term, Term) for name, h in term.hints().items()
    }
    sites = _Sites(hints)
    with jax.enable_x64(True):
        state = jax.eval_shape(sites.of, constants)
    for name, owner in sites.owners.items():
        if name in RESERVED or name in state.results:
            raise refusal(
                owner, f"names a site '{name}', which the result uses already. Give it another name"
            )
    latents = [name for name in sites.owners if name in sites.shapes]
    hints |= {name: Typical(np.zeros(sites.shapes[name]), np.ones(sites.shapes[name])) for name in latents}
    middle = {
        name: np.full(shape, h.start if isinstance(h := hints.get(name), Scale) else 0.0)
        for name, shape in sites.shapes.items()
    }
    target = Target.of(Density(partial(_evaluate, hints), {**middle, **start}, hints, constants), likelihood)

    # Arrays that a user's term closes over are compiled into this program, so they are part of its name.
    name = f"prior{digest(target.traced.captured)[:16]}"
    draw = Program(
        name, target.traced.digest if target.traced.portable else None, partial(_draw_prior, latents), False
    )
    prior, unconstrained = draw(constants, np.random.SeedSequence([seed, 2]).generate_state(4))
    for name, draws in unconstrained.items():
        low, centre, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0)
        hints[name], middle[name] = Typical(centre, np.where(high > low, (high - low) / 2, 1.0)), centre
    density = replace(target.density, start={**middle, **start})
    target = target.changed(density=density, chart=plain_chart(density.start, hints))
    _check_start(target, [term.name for term in constants[0] if isinstance(term, UserTerm)])

    dims = {name: quantity.dims for name, quantity in state.results.items()}
    dims |= {
        name: tuple(f"{name}_dim_{n}" for n in range(prior[name].ndim - 1))
        for name in prior
        if name in sites.owners
    }
    return Derived(target, dims, tuple(name for name in sites.owners if name in prior), tuple(latents), prior)


def _is_latent(message: Message) -> bool:
    return message["type"] == "sample" and not message["is_observed"]


def _shape(message: Message) -> tuple[int, ...]:
    return message["fn"].shape(message["kwargs"].get("sample_shape", ()))


class _Sites(Messenger):
    """Finds each latent's shape in unconstrained space, and the user's term that each site belongs to."""

    def __init__(self, hints: Mapping[str, Hint]) -> None:
        super().__init__()
        self._hints, self._seen = hints, set[str]()
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.owners: dict[str, str] = {}

    def of(self, constants: Constants) -> State:
        with self:
            return joint.joint_model(*constants)

    def process_message(self, message: Message) -> None:
        if message["type"] not in ("sample", "deterministic"):
            return
        name = message["name"]
        if name in self._seen:
            owner = message.get(OWNER) or self.owners.get(name, name)
            raise refusal(owner, f"names a site '{name}', which the model has already. Give it another name")
        self._seen.add(name)
        if OWNER in message:
            self.owners[name] = message[OWNER]
        if _is_latent(message):
            simplex, shape = isinstance(self._hints.get(name), Simplex), _shape(message)
            self.shapes[name] = shape if simplex else biject_to(message["fn"].support).inverse_shape(shape)
            message["value"] = jnp.zeros(shape)


def _evaluate(hints: Mapping[str, Hint], constants: Constants, read: Reader) -> Evaluation:
    log_jacobians = []

    def value(site: Message) -> Array:
        if not _is_latent(site):
            return None
        if isinstance(hints.get(site["name"]), Simplex):
            return read(site["name"], getattr(site["fn"], "base_dist", site["fn"]).concentration)
        free, transform = read(site["name"]), biject_to(site["fn"].support)
        log_jacobians.append(jnp.sum(transform.log_abs_det_jacobian(free, constrained := transform(free))))
        return constrained

    with handlers.trace() as sites, handlers.substitute(substitute_fn=value):
        state = joint.joint_model(*constants)
    data, observed = constants[1], sites[joint.DATA_SITE]
    prediction, log_density = observed["fn"].mean, sum(log_jacobians)
    by_term: dict[str, Array] = {}
    # The sampler has a faster form of the Gaussian likelihood. Any other counts by its difference from it.
    usual = type(observed["fn"]) is dist.MultivariateNormal and observed["fn"].scale_tril is data.root
    if usual and observed["value"] is data.values and observed["scale"] is None:
        del sites[joint.DATA_SITE]
    else:
        log_density -= dist.MultivariateNormal(prediction, scale_tril=data.root).log_prob(data.values)
    for site in (site for site in sites.values() if site["type"] == "sample"):
        own = jnp.sum(site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"]))
        log_density += own
        if OWNER in site:
            by_term[site[OWNER]] = by_term.get(site[OWNER], 0.0) + own
    return Evaluation(log_density, _records(state, sites), prediction, Details(state, by_term))


def _records(state: State, sites: Mapping[str, Message]) -> dict[str, Array]:
    users = {
        name: site["value"]
        for name, site in sites.items()
        if OWNER in site and (site["type"] == "deterministic" or _is_latent(site))
    }
    return {
        "P": state.P,
        "mean_z": state.mean_z,
        **{name: q.value for name, q in state.results.items()},
        **users,
    }


def _draw_prior(latents: list[str], constants: Constants, seed: Array) -> tuple[Values, Values]:
    """The records, and the unconstrained values of the sites `latents`."""

    def improper(site: Message) -> Array:
        base = site.get("fn")
        while hasattr(base, "base_dist"):
            base = base.base_dist
        if not _is_latent(site) or not isinstance(base, dist.ImproperUniform):
            return None
        transform = biject_to(site["fn"].support)
        return transform(jnp.zeros(transform.inverse_shape(_shape(site))))

    def one(key: Array) -> tuple[Values, Values]:
        with (
            handlers.trace() as sites,
            handlers.seed(rng_seed=key),
            handlers.substitute(substitute_fn=improper),
        ):
            state = joint.joint_model(*constants)
        return _records(state, sites), {
            name: biject_to(sites[name]["fn"].support).inv(sites[name]["value"]) for name in latents
        }

    # This generator compiles several times faster than the default.
    return jax.lax.map(
        one, jax.random.split(jax.random.wrap_key_data(seed, impl="unsafe_rbg"), N_PRIOR_DRAWS)
    )


def _check_start(target: Target, users: list[str]) -> None:
    if not users:
        return
    x = target.locate(target.density.start)
    state, log_densities = target.points(x[None], details=True).details
    fault = (
        "is NaN or infinite at the start, where its sites are at their prior's median. Look for a logarithm, "
        "root or division of zero or less, and for data outside a distribution's support"
    )
    for name, added in zip(users, state.additions[-len(users) :], strict=True):
        if not all(np.isfinite(values).all() for values in (*added, log_densities.get(name, 0.0))):
            raise refusal(name, fault)
    if not np.isfinite(target.curvature(x).gradient).all():
        raise refusal("' or '".join(users), f"has a gradient that {fault}")
