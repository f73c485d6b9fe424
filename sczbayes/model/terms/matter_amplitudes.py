"""The paper's R parameterisation: amplitudes from a given matter correlation, and one bias a photo-z bin."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.bands import leading_band
from ...errors import InputError
from ..shells import Shells
from ..state import Amplitudes, State
from ..term import Setting, Term, normal, static

LOG_BIAS = 0.5  # galaxy samples' biases lie within a factor of three of each other


class MatterAmplitudes(Term):
    shells: Shells
    with_sc: bool = static()
    matter: Array  # (shell, band)
    leading: Array  # (shell,) the same in the leading band
    photo_bias: Array  # the priors' medians
    spec_bias: Array

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        if setting.recipe["amplitudes"]["form"] != "matter":
            return None
        survey, shells = setting.survey, Shells.of(setting)
        if survey.matter is None or (survey.cz is not None and shells.auto is None):
            raise InputError(
                f"{survey.name}: the R parameterisation needs [theory] `matter` and, with CZ, [cz] "
                "`spec_auto` with `spec_auto_error` (or angles, area and counts). Add them."
            )
        matter = survey.matter @ setting.bands.weights.T
        if matter.min() <= 0:
            raise InputError(
                f"{survey.name}: [theory] matter: not positive in every band where the data are. "
                "Check its scales and units, or use fewer bands with --set likelihood.bands=1."
            )
        leading, spec_bias = matter[:, leading_band(setting.bands)], 1.0
        if (auto := shells.auto) is not None:
            spec_bias = np.sqrt(np.median(np.maximum(auto.value, auto.error) / leading[auto.rows]))
        photo_bias = np.sqrt(np.median(setting.start.C_photo / matter))
        return cls(shells, survey.sc is not None, matter, leading, photo_bias, spec_bias)

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return ["The bias is constant within each photo-z bin, and [theory] matter is exact."]

    def __call__(self, state: State) -> State:
        n_shells, n_photo = state.P.shape
        R = state.P * self.photo_bias * jnp.exp(LOG_BIAS * normal("photo_bias", n_photo))
        spec_bias = self.spec_bias * jnp.exp(LOG_BIAS * normal("spec_bias", n_shells))
        self.shells.observe_auto(state, spec_bias**2 * self.leading)
        C = Amplitudes(R, self.matter, self.matter * spec_bias[:, None])
        shell_bias = R.sum(axis=1, keepdims=True) / state.P.sum(axis=1, keepdims=True)
        return self.shells.predict(state, C, self.with_sc, shell_bias).reporting("R", R, "z", "photo_bin")
