"""Draws of the model's latents from their prior."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions.transforms import biject_to
from scipy import special

from ..common.arrays import Array
from ..compiling.cache import Traced
from ..model import joint
from ..sampling.hints import Values
from ..sampling.target import Target
from ..sampling.transforms import position
from .sites import HANDLERS, Inner, LatentHandler, Message, Outer, shape_of

N_PRIOR_DRAWS = 512


class Prior(NamedTuple):
    """NumPy draws the `simple` sites, as JAX's generators would take longer to compile than all the rest."""

    simple: tuple[str, ...]  # the leading sites that are standard normal or Dirichlet
    others: Traced | None  # from one draw of those and a key, to the rest in unconstrained space

    @classmethod
    def of(cls, target: Target, simple: Sequence[str], nested: Mapping[Inner, Outer]) -> "Prior":
        shapes, simplexes = dict(target.layout.shapes), target.traced.outputs[1].concentrations
        if not (rest := [name for name in shapes if name not in simple]):
            return cls(tuple(simple), None)

        def draw_others(constants: Any, arguments: tuple[Values, Array]) -> Values:
            drawing, key = _Drawing(nested, arguments[0]), arguments[1]
            with handlers.seed(rng_seed=jax.random.wrap_key_data(key, impl="threefry2x32")), drawing:
                joint.joint_model(*constants)
            return {n: drawing.sites[n]["value"] if n in simplexes else drawing.free(n) for n in rest}

        arguments = {name: np.zeros(shapes[name]) for name in simple}, np.zeros(2, np.uint32)
        with HANDLERS:
            return cls(tuple(simple), Traced(draw_others, target.density.constants, arguments))

    def draw(self, target: Target, seed: int) -> tuple[Values, Values]:
        """Of every block, and of the simplexes' concentrations."""
        rng, layout = np.random.default_rng([seed, 2]), target.layout
        values = {name: rng.standard_normal((N_PRIOR_DRAWS, *shape)) for name, shape in layout.shapes}
        uniform = {name: np.ones_like(values[name]) for name in target.traced.outputs[1].concentrations}
        alphas = target.points(position(layout, target.transforms, values | uniform, uniform)).concentrations
        for name, alpha in alphas.items():
            # Gamma(a) = Gamma(a + 1) U^(1/a), in logs, so that tiny concentrations do not underflow to 0 / 0.
            log_weights = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
            values[name] = special.softmax(log_weights, axis=-1)
        if self.others is not None:
            draw = self.others.program("prior", _for_each_draw, quick=True)
            keys = rng.integers(0, 2**32, (N_PRIOR_DRAWS, 2), np.uint32)
            given = {name: values[name] for name in self.simple}
            values |= draw((self.others.captured, target.density.constants), (given, keys))
        return values, alphas


def _for_each_draw(traced: Traced, constants: Any, arguments: Any) -> Values:
    return jax.vmap(partial(traced, constants))(arguments)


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
