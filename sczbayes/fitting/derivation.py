"""From the NumPyro model to what a fit needs of it: a density for the sampler, and draws of the prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np

from ..errors import InputError
from ..model import joint
from ..model.term import Term
from ..model.user_terms import UserTerm, refusal
from ..results.quantities import QUANTITIES
from ..sampling.density import Density
from ..sampling.hints import Hint, Scale, Typical, Values
from ..sampling.likelihood import Likelihood
from ..sampling.target import Target, to_device
from ..sampling.transforms import Point, initial_transforms, position
from .log_density import LOG_PRIOR, Constants, Reading, evaluate, is_stored
from .prior_draws import Prior
from .sites import HANDLERS, Inner, Inventory, Outer

# Variables and coordinates of the posterior that are no sites of the model.
RESERVED = {"nz", "e_z", "chain", "draw", LOG_PRIOR, *(quantity.name for quantity in QUANTITIES)}
RESERVED |= {"z", "photo_bin", "tomo_bin", "spec_bin", "band", "lag"}
# Of a compiled term against a direct call. A user's constants may be in single precision.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Derived:
    target: Target
    dims: Mapping[str, tuple[str, ...]]  # of each record but P, mean_z and the log prior
    user_sites: tuple[str, ...]
    latents: tuple[str, ...]  # in the model's order
    prior: Prior

    @property
    def user_latents(self) -> tuple[str, ...]:
        return tuple(name for name in self.user_sites if name in self.latents)

    def prior_points(self, seed: int) -> Point:
        """Draws (draw, ...) from the prior."""
        target = self.target
        return target.points(position(target.layout, target.transforms, *self.prior.draw(target, seed)))


def derive(constants: Constants, start: Values, likelihood: Likelihood, seed: int) -> Derived:
    """`start` holds the sites that should not start at the middle of their prior."""
    own = (term.hints() for term in constants[0] if isinstance(term, Term))
    hints: dict[str, Hint] = {name: hint for some in own for name, hint in some.items()}
    constants, found = to_device(constants), Inventory(hints)
    try:
        with HANDLERS, jax.enable_x64(True), found:
            state = jax.eval_shape(lambda constants: joint.joint_model(*constants), constants)
    except InputError as error:
        error.__notes__ = []  # JAX's remark on its frames would be the last thing that the user reads
        raise
    users = tuple(name for name, site in found.sites.items() if is_stored(site))
    dims = {name: quantity.dims for name, quantity in state.results.items()}
    for name in users:
        if name in RESERVED.union(dims, *dims.values()):
            raise refusal(
                found.owners[name], f"names a site '{name}', which the result uses already. Rename it"
            )

    middle = {name: np.zeros(shape) for name, shape in found.shapes.items()}
    middle |= {name: middle[name] + hint.start for name, hint in hints.items() if isinstance(hint, Scale)}
    unknown = [name for name in found.shapes if name not in {*found.simple, *hints}]
    hints |= {name: Typical(middle[name], middle[name] + 1) for name in unknown}
    with HANDLERS:
        density = Density(partial(evaluate, hints, found.nested), middle | dict(start), hints, constants)
        target = Target.of(density, likelihood)
    prior = Prior.of(target, found.simple, found.nested)
    if unknown:
        draws = prior.draw(target, seed)[0]
        for name in unknown:
            low, middle[name], high = np.quantile(draws[name], [0.16, 0.5, 0.84], axis=0)
            hints[name] = Typical(middle[name], np.where(high > low, (high - low) / 2, 1.0))
        density = replace(density, start=middle | dict(start))
        target = target.changed(density=density, transforms=initial_transforms(density.start, hints))
    if terms := [term for term in constants[0] if isinstance(term, UserTerm)]:
        _check_start(target, terms)
        _check_against_direct_calls(target, terms, found.nested)

    records = target.traced.outputs[1].records
    dims |= {name: tuple(f"{name}_dim_{n}" for n in range(records[name].ndim)) for name in users}
    return Derived(target, dims, users, tuple(found.shapes), prior)


def _check_start(target: Target, terms: Sequence[UserTerm]) -> None:
    x = target.locate(target.density.start)
    fault = (
        "is NaN or infinite at the start, where its sites are at their prior's median. Look for a logarithm, "
        "root or division of zero or less, and for data outside a distribution's support"
    )
    for term, effect in zip(terms, target.points(x[None], details=True).details.effects, strict=True):
        if not all(np.isfinite(values).all() for values in effect):
            raise refusal(term.name, fault)
    if not np.isfinite(target.curvature(x).gradient).all():
        raise refusal("' or '".join(term.name for term in terms), f"has a gradient that {fault}")


def _check_against_direct_calls(
    target: Target, terms: Sequence[UserTerm], nested: Mapping[Inner, Outer]
) -> None:
    """Away from the start, where an amplitude of zero would hide whatever it multiplies."""
    x = target.locate(target.density.start)
    x = x + 0.3 * np.random.default_rng(0).standard_normal(x.shape)
    point = jax.tree.map(lambda values: values[0], target.points(x[None], details=True))
    values, state = to_device((point.values, point.details.built_in))
    reading = Reading({}, nested, lambda name, concentration=None, offset=None: values[name])
    for term, compiled in zip(terms, point.details.effects, strict=True):
        with HANDLERS, jax.enable_x64(True), reading:
            before, state = (state.sc, state.cz, 0.0), reading.call(term, state)
        for direct, ours, earlier in zip(reading.effects[-1], compiled, before, strict=True):
            direct, earlier = np.asarray(direct), np.asarray(earlier)
            size = np.max(np.abs(direct - earlier) + TOLERANCE * np.abs(earlier), initial=0)
            size = size if direct.ndim else size + 1  # a log density's terms may cancel
            if np.any(np.abs(ours - direct) > TOLERANCE * size):
                raise refusal(
                    term.name,
                    "gives other numbers when it is called than its compiled form does. It must give the "
                    "same at every call, so draw any random numbers outside it. If it does, set "
                    "SCZBAYES_CACHE to an empty value, start Python again, and report this as a bug",
                )
