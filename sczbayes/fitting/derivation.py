"""From the NumPyro model to what a fit needs of it: a density for the sampler, and draws of the prior."""

from collections.abc import Mapping, Sequence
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
from scipy import special

from ..common.arrays import Array
from ..model import joint
from ..model.state import State
from ..model.term import OFFSET, Term
from ..model.user_terms import OWNER, UserTerm, refusal
from ..sampling.chart import plain_chart, position
from ..sampling.checkpoint import digest
from ..sampling.density import Density, Evaluation, Reader
from ..sampling.hints import Hint, Scale, Simplex, Typical, Values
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
    simple: tuple[str, ...]  # the leading sites that are standard normal or Dirichlet

    def prior_draws(self, seed: int) -> Values:
        """The records (draw, ...) under the prior."""
        target = self.target
        return target.points(
            position(target.layout, target.chart, *_draw_latents(target, self.simple, seed))
        ).records


def derive(constants: Constants, start: Values, likelihood: Likelihood, seed: int) -> Derived:
    """`start` holds the sites that should not start at the middle of their prior."""
    own = (term.hints() for term in constants[0] if isinstance(term, Term))
    hints: dict[str, Hint] = {name: hint for some in own for name, hint in some.items()}
    constants, sites = to_device(constants), _Sites(hints)
    with _HANDLERS, jax.enable_x64(True):
        state = jax.eval_shape(sites.of, constants)
    for name, owner in sites.owners.items():
        if name in RESERVED or name in state.results:
            raise refusal(owner, f"names a site '{name}', which the result uses already. Rename it")

    middle = {name: np.zeros(shape) for name, shape in sites.shapes.items()}
    middle |= {name: middle[name] + hint.start for name, hint in hints.items() if isinstance(hint, Scale)}
    unknown = [name for name in sites.shapes if name not in {*sites.simple, *hints}]
    hints |= {name: Typical(middle[name], middle[name] + 1) for name in unknown}
    with _HANDLERS:
        target = Target.of(
            Density(partial(_evaluate, hints), middle | dict(start), hints, constants), likelihood
        )
    if unknown:
        draws = _draw_latents(target, sites.simple, seed)[0]
        for name in unknown:
            low, middle[name], high = np.quantile(draws[name], [0.16, 0.5, 0.84], axis=0)
            hints[name] = Typical(middle[name], np.where(high > low, (high - low) / 2, 1.0))
        density = replace(target.density, start=middle | dict(start))
        target = target.changed(density=density, chart=plain_chart(density.start, hints))
    _check_start(target, [term.name for term in constants[0] if isinstance(term, UserTerm)])

    records = target.traced.outputs[1].records
    users = tuple(name for name in sites.owners if name in records)
    dims = {name: quantity.dims for name, quantity in state.results.items()}
    dims |= {name: tuple(f"{name}_dim_{n}" for n in range(records[name].ndim)) for name in users}
    return Derived(target, dims, users, tuple(name for name in users if name in middle), tuple(sites.simple))


def _is_latent(message: Message) -> bool:
    return message["type"] == "sample" and not message["is_observed"]


def _shape(message: Message) -> tuple[int, ...]:
    return message["fn"].shape(message["kwargs"].get("sample_shape", ()))


def _base(message: Message) -> Any:
    """A site's distribution, without what only reshapes it."""
    base = message["fn"]
    while isinstance(base, dist.Independent | dist.ExpandedDistribution | dist.MaskedDistribution):
        base = base.base_dist
    return base


def _is_standard_normal(base: Any) -> bool:
    fixed = type(base) is dist.Normal and all(isinstance(x, float) for x in (base.loc, base.scale))
    return fixed and (base.loc, base.scale) == (0, 1)


class _Sites(Messenger):
    """Finds each latent's shape in unconstrained space, and the user's term that each site belongs to."""

    def __init__(self, hints: Mapping[str, Hint]) -> None:
        super().__init__()
        self._hints, self._seen = hints, set[str]()
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.owners: dict[str, str] = {}
        self.simple: list[str] = []

    def of(self, constants: Constants) -> State:
        with self:
            return joint.joint_model(*constants)

    def process_message(self, message: Message) -> None:
        if message["type"] not in ("sample", "deterministic"):
            return
        name = message["name"]
        if name in self._seen:
            owner = str(message.get(OWNER) or self.owners.get(name, name))
            raise refusal(owner, f"names a site '{name}', which the model has already. Give it another name")
        self._seen.add(name)
        if OWNER in message:
            self.owners[name] = message[OWNER]
        if _is_latent(message):
            simplex, shape = isinstance(self._hints.get(name), Simplex), _shape(message)
            self.shapes[name] = shape if simplex else biject_to(message["fn"].support).inverse_shape(shape)
            message["value"] = jnp.zeros(shape)
            leading = len(self.simple) == len(self.shapes) - 1 and OWNER not in message
            if leading and (simplex or _is_standard_normal(_base(message))):
                self.simple.append(name)


def _evaluate(hints: Mapping[str, Hint], constants: Constants, read: Reader) -> Evaluation:
    log_jacobians = []

    def value(site: Message) -> Array:
        if not _is_latent(site):
            return None
        if isinstance(hints.get(site["name"]), Simplex):
            return read(site["name"], _base(site).concentration)
        free, transform = read(site["name"], offset=site["infer"].get(OFFSET)), biject_to(site["fn"].support)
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


def _draw_latents(target: Target, simple: Sequence[str], seed: int) -> tuple[Values, Values]:
    """Prior draws of every block, and of the simplexes' concentrations.

    NumPy draws the `simple` sites, as JAX's generators would take longer to compile than all the rest.
    """
    rng, layout, start = np.random.default_rng([seed, 2]), target.layout, target.density.start
    values = {name: rng.standard_normal((N_PRIOR_DRAWS, *shape)) for name, shape in layout.shapes}
    uniform = {name: np.ones_like(values[name]) for name in target.traced.outputs[1].concentrations}
    alphas = target.points(position(layout, target.chart, values | uniform, uniform)).concentrations
    for name, alpha in alphas.items():
        # Gamma(a) = Gamma(a + 1) U^(1/a), in logs, so that tiny concentrations do not underflow to 0 / 0.
        log_weights = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
        values[name] = special.softmax(log_weights, axis=-1)
    if rest := [name for name in start if name not in simple]:
        # Arrays that a user's term closes over are compiled into this program, so they are part of its name.
        name = f"prior{digest(target.traced.captured)[:16]}"
        draw = target.traced.program(name, lambda _, *arguments: _draw_rest(rest, list(alphas), *arguments))
        with _HANDLERS:
            keys = rng.integers(0, 2**32, (N_PRIOR_DRAWS, 2), np.uint32)
            values |= draw(target.density.constants, {name: values[name] for name in simple}, keys)
    return values, alphas


def _draw_rest(
    rest: list[str], simplexes: list[str], constants: Constants, given: Values, keys: Array
) -> Values:
    """The sites `rest` in unconstrained space, given draws of those before them."""

    def improper(site: Message) -> Array:
        if not _is_latent(site) or not isinstance(_base(site), dist.ImproperUniform):
            return None
        transform = biject_to(site["fn"].support)
        return transform(jnp.zeros(transform.inverse_shape(_shape(site))))

    def one(given: Values, key: Array) -> Values:
        model = handlers.substitute(handlers.substitute(joint.joint_model, given), substitute_fn=improper)
        sites = handlers.trace(
            handlers.seed(model, jax.random.wrap_key_data(key, impl="threefry2x32"))
        ).get_trace(*constants)
        free = {name: biject_to(sites[name]["fn"].support).inv(sites[name]["value"]) for name in rest}
        return free | {name: sites[name]["value"] for name in rest if name in simplexes}

    return jax.vmap(one)(given, keys)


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
