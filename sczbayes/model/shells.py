"""The paper's equations, for the terms that give each shell amplitudes of its own."""

from typing import NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist

from ..common.arrays import Array
from ..data.spec_sample import SpecAuto, banded_spec_auto
from ..theory.paper_equations import predict_cz, predict_sc
from .state import Amplitudes, State
from .term import Setting


def spec_picker(setting: Setting) -> np.ndarray:
    """(row, shell) zeros and ones that pick each CZ row's shell. An index has a slow gradient on a CPU."""
    return np.eye(setting.survey.n_shells)[setting.survey.spec_rows]


class Shells(NamedTuple):
    pick: Array  # (row, shell)
    auto: SpecAuto | None
    pick_auto: Array  # (measured shell, shell)

    @classmethod
    def of(cls, setting: Setting) -> "Shells":
        auto = banded_spec_auto(setting.survey, setting.bands)
        return cls(
            spec_picker(setting), auto, None if auto is None else np.eye(setting.survey.n_shells)[auto.rows]
        )

    def predict(self, state: State, C: Amplitudes, with_sc: bool, bias: Array = 1.0) -> State:
        """Set the correlations. `bias` (shell, 1) turns amplitudes of R into those of P."""
        if with_sc:
            state = state.reporting(
                "C_photo", numpyro.deterministic("C_photo", C.photo * bias**2), "z", "band"
            )
        if len(self.pick):
            cross = numpyro.deterministic("C_cross", self.pick @ (C.cross * bias))
            state = state.reporting("C_cross", cross, "spec_bin", "band")
        cz = predict_cz(self.pick @ C.weights, self.pick @ C.cross, slice(None))
        return state.replace(amplitudes=C, sc=predict_sc(C.weights, C.photo), cz=cz)

    def observe_auto(self, state: State, auto: Array) -> None:
        """Compare the reference's auto-correlation in the leading band (shell,) with any measurement."""
        if self.auto is not None:
            measured = dist.Normal(self.pick_auto @ auto, self.auto.error, validate_args=False).to_event(1)
            numpyro.sample("spec_auto", measured, obs=self.auto.value if state.observed else None)
