"""The slopes of a sample's number counts, which decide how lensing changes its density."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..forward import Array
from .state import State
from .term import Setting, normal


class Slopes(NamedTuple):
    """alpha = 2.5 dlog10 N / dm of each photo-z bin, or of each CZ row. 1 is no effect."""

    mean: Array  # (n,)
    error: Array | None  # None holds them at the mean

    @classmethod
    def of(cls, setting: Setting, sample: str) -> "Slopes":
        """`sample` is "photo" or "spec"."""
        survey, options = setting.survey, setting.recipe["magnification"]
        size = survey.n_photo if sample == "photo" else len(survey.spec_rows)
        given = np.array(options[f"{sample}_slopes"] if size else 1.0)
        if given.shape not in ((), (size,)):
            raise InputError(
                f"model: magnification.{sample}_slopes: give one number or {size}, not {given.size}."
            )
        return cls(
            given + np.zeros(size), options["slope_error"] if size and options["slope_error"] else None
        )

    def sample(self, state: State, sample: str) -> tuple[State, Array]:
        """The state that reports them, and the change of density per unit of convergence (n,)."""
        if self.error is None:
            return state, 2 * (self.mean - 1)
        slopes = self.mean + self.error * normal(f"{sample}_slopes", len(self.mean))
        return state.reporting(f"{sample}_slopes", slopes, f"{sample}_bin"), 2 * (slopes - 1)
