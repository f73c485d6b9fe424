"""The paper's amplitudes C' and Cx, as loadings on a table of independent shells."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..common.arrays import Array
from ..data.spec_sample import SpecAuto, banded_spec_auto
from ..theory.loadings import Correlations
from .state import State
from .term import Inputs


class Shells(NamedTuple):
    power: Array  # (shell, band) the table's diagonal
    pick: Array  # (row, shell) zeros and ones. An index has a slow gradient on a CPU
    auto: SpecAuto | None
    pick_auto: Array  # (measured shell, shell)

    @classmethod
    def of(cls, inputs: Inputs) -> "Shells":
        auto, shells = banded_spec_auto(inputs.survey, inputs.bands), np.eye(inputs.survey.n_shells)
        power = inputs.matter.shell_power(inputs.bands)
        power = np.where(power > 0, power, 1.0)  # in bands that only pad a probe
        return cls(power, shells[inputs.survey.spec_rows], auto, None if auto is None else shells[auto.rows])

    def load(self, state: State, matter: Array, photo_bias: Array, spec_bias: Array) -> State:
        """Loadings and gains whose product is C' = photo_bias^2 matter and Cx = photo_bias spec_bias matter.

        `matter` (shell, band) takes the place of the table's own correlation, which only sets the lensing.
        The biases broadcast to (shell, photo, band) and (shell, band).
        """
        gain = jnp.mean(matter / self.power, axis=0)
        rest = jnp.sqrt(matter / self.power / gain)
        loadings = state.loadings._replace(
            photo_bias=(photo_bias * rest[:, None]).T, spec_bias=(self.pick @ (spec_bias * rest)).T
        )
        by_row = jnp.broadcast_to(gain, (len(self.pick), len(gain)))
        return state.replace(loadings=loadings, gains=Correlations(gain, by_row[:, None], by_row))

    def observe_auto(self, state: State, auto: Array) -> None:
        """Compare the reference's auto-correlation in the leading band (shell,) with any measurement."""
        if self.auto is not None:
            measured = dist.Normal(self.pick_auto @ auto, self.auto.error, validate_args=False).to_event(1)
            numpyro.sample("spec_auto", measured, obs=self.auto.value if state.observed else None)
