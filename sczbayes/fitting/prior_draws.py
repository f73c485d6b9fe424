"""Draws of the model's latents from their prior."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from scipy import special

from ..common.arrays import Array
from ..model import joint
from ..sampling.checkpoint import digest
from ..sampling.hints import Values
from ..sampling.target import Target
from ..sampling.transforms import position
from .sites import HANDLERS, Inner, LatentHandler, Message, Outer, shape_of

N_PRIOR_DRAWS = 512


def draw_latents(
    target: Target, simple: Sequence[str], nested: Mapping[Inner, Outer], seed: int
) -> tuple[Values, Values]:
    """Prior draws of every block, and of the simplexes' concentrations.

    NumPy draws the `simple` sites, as JAX's generators would take longer to compile than all the rest.
    """
    rng, layout, start = np.random.default_rng([seed, 2]), target.layout, target.density.start
    values = {name: rng.standard_normal((N_PRIOR_DRAWS, *shape)) for name, shape in layout.shapes}
    uniform = {name: np.ones_like(values[name]) for name in target.traced.outputs[1].concentrations}
    alphas = target.points(position(layout, target.transforms, values | uniform, uniform)).concentrations
    for name, alpha in alphas.items():
        # Gamma(a) = Gamma(a + 1) U^(1/a), in logs, so that tiny concentrations do not underflow to 0 / 0.
        log_weights = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
        values[name] = special.softmax(log_weights, axis=-1)
    if not (rest := [name for name in start if name not in simple]):
        return values, alphas

    def draw_rest(constants: Any, given: Values, key: Array) -> Values:
        key = jax.random.wrap_key_data(key, impl="threefry2x32")
        with handlers.seed(rng_seed=key), (drawing := _Drawing(nested, given)):
            joint.joint_model(*constants)
        return {name: drawing.sites[name]["value"] if name in alphas else drawing.free(name) for name in rest}

    # Arrays that a user's term closes over are compiled into this program, so they are part of its name.
    name = f"prior{digest(target.traced.captured)[:16]}"
    draw_all = jax.vmap(draw_rest, (None, 0, 0))
    draw = target.traced.program(name, lambda _, *arguments: draw_all(*arguments), quick=True)
    with HANDLERS:
        keys = rng.integers(0, 2**32, (N_PRIOR_DRAWS, 2), np.uint32)
        return values | draw(target.density.constants, {name: values[name] for name in simple}, keys), alphas


class _Drawing(LatentHandler):
    """Draws the latents that are not given. One whose prior cannot be drawn from stays at the origin."""

    def __init__(self, nested: Mapping[Inner, Outer], given: Values) -> None:
        super().__init__(nested)
        self._given = given

    def value(self, name: str, site: Message, step: Any) -> Array:
        if name in self._given:
            return self._given[name]
        transform, key = biject_to(site["fn"].support), site["kwargs"]["rng_key"]
        try:
            value = site["fn"].sample(
                numpyro.prng_key() if key is None else key, site["kwargs"]["sample_shape"]
            )
        except NotImplementedError:
            value = transform(jnp.zeros(transform.inverse_shape(shape_of(site))))
        site["intermediates"] = [step, transform.inv(value)]
        return value

    def free(self, name: str) -> Array:
        """The draw in unconstrained space, in the order of its steps: a scan may run backwards."""
        steps, free = self.sites[name]["intermediates"]
        return jnp.asarray(free).at[steps].set(free)
