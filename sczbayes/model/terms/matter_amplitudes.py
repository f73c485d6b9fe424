"""The paper's R parameterisation: amplitudes from a given matter correlation, and one bias a photo-z bin."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.bands import leading_band
from ...errors import InputError
from ..options import Amplitudes
from ..paper_amplitudes import Shells
from ..priors import normal
from ..state import State
from ..term import Inputs, Stage, Term

LOG_BIAS = 0.5  # galaxy samples' biases lie within a factor of three of each other


class MatterAmplitudes(Term):
    stage = Stage.LOADINGS
    options = Amplitudes

    shells: Shells
    matter: Array  # (shell, band)
    leading: Array  # (shell,) the same in the leading band
    photo_bias: Array  # the priors' medians
    spec_bias: Array

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        if inputs.options(Amplitudes).form != "matter":
            return None
        survey, shells = inputs.survey, Shells.of(inputs)
        if survey.matter is None or (survey.cz is not None and shells.auto is None):
            raise InputError(
                f"{survey.name}: the R parameterisation needs [theory] `matter` and, with CZ, [cz] "
                "`spec_auto` with `spec_auto_error` (or angles, area and counts). Add them."
            )
        matter = survey.matter @ inputs.bands.weights.T
        if matter.min() <= 0:
            raise InputError(
                f"{survey.name}: [theory] matter: not positive in every band where the data are. "
                "Check its scales and units, or use fewer bands with --set likelihood.bands=1."
            )
        leading, spec_bias = matter[:, leading_band(inputs.bands)], 1.0
        if (auto := shells.auto) is not None:
            spec_bias = np.sqrt(np.median(np.maximum(auto.value, auto.error) / leading[auto.rows]))
        photo_bias = np.sqrt(np.median(inputs.start.C_photo / matter))
        return cls(shells, matter, leading, photo_bias, spec_bias)

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return ["The bias is constant within each photo-z bin, and [theory] matter is exact."]

    def __call__(self, state: State) -> State:
        n_shells, n_photo = state.P.shape
        photo_bias = self.photo_bias * jnp.exp(LOG_BIAS * normal("photo_bias", n_photo))
        spec_bias = self.spec_bias * jnp.exp(LOG_BIAS * normal("spec_bias", n_shells))
        self.shells.observe_auto(state, spec_bias**2 * self.leading)
        state = self.shells.load(state, self.matter, photo_bias[:, None], spec_bias[:, None])
        return state.reporting("R", state.P * photo_bias, "z", "photo_bin")
