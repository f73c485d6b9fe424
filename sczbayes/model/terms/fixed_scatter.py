"""A Dirichlet prior on P with fixed parameters: flat, or centred on the user's own P."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from ...sampling.hints import Hint, Values
from ..columns import HINTS, Columns
from ..state import State
from ..term import Setting, Term

LEAST_PARAMETER = 0.1  # an exact zero would forbid an entry whatever the data say


class FixedScatter(Term):
    columns: Columns
    concentration: Array  # (photo, shell)

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        survey, options = setting.survey, setting.recipe["scatter"]
        shape = (survey.n_shells, survey.n_photo)
        if options["form"] == "flat":
            return cls(Columns.of(survey), np.full(shape, options["concentration"]).T)
        if options["form"] != "given":
            return None
        if options["P"] == "":
            raise InputError("model: scatter.P: this prior needs your own P. Add --set scatter.P=FILE.npy.")
        centre = np.array(options["P"])
        if centre.shape != shape:
            raise InputError(
                f"model: scatter.P: expected shape (shell, photo) = {shape}, found {centre.shape}."
            )
        if centre.min() < 0 or not np.allclose(centre.sum(axis=0), 1, atol=0.02):
            raise InputError(
                "model: scatter.P: must be non-negative with columns that sum to 1. Is it transposed?"
            )
        concentration = np.maximum(options["strength"] * centre / centre.sum(axis=0), LEAST_PARAMETER)
        return cls(Columns.of(survey), concentration.T)

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return ["Each bin's n(z) has a fixed Dirichlet prior over the range of z_edges."]

    def __call__(self, state: State) -> State:
        return self.columns.sample(state, self.concentration)

    def start(self, P: np.ndarray) -> Values:
        return self.columns.start(P)

    def hints(self) -> dict[str, Hint]:
        return HINTS
