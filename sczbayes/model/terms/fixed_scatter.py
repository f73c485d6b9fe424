"""A Dirichlet prior on P with fixed parameters: flat, or centred on the user's own P."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from ...sampling.hints import Hint, Values
from ..columns import HINTS, Columns
from ..options import Scatter
from ..state import State
from ..term import Inputs, Stage, Term

LEAST_PARAMETER = 0.1  # an exact zero would forbid an entry whatever the data say


class FixedScatter(Term):
    stage = Stage.NZ
    options = Scatter

    columns: Columns
    concentration: Array  # (photo, shell)

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, options = inputs.survey, inputs.options(Scatter)
        shape = (survey.n_shells, survey.n_photo)
        if options.form == "flat":
            return cls(Columns.of(inputs), np.full(shape, options.concentration).T)
        if options.form != "given":
            return None
        if options.P is None:
            raise InputError("model: scatter.P: this prior needs your own P. Add --set scatter.P=FILE.npy.")
        centre = np.array(options.P)
        if centre.shape != shape:
            raise InputError(
                f"model: scatter.P: expected shape (shell, photo) = {shape}, found {centre.shape}."
            )
        if centre.min() < 0 or not np.allclose(centre.sum(axis=0), 1, atol=0.02):
            raise InputError(
                "model: scatter.P: must be non-negative with columns that sum to 1. Is it transposed?"
            )
        concentration = np.maximum(options.strength * centre / centre.sum(axis=0), LEAST_PARAMETER)
        return cls(Columns.of(inputs), concentration.T)

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return ["Each bin's n(z) has a fixed Dirichlet prior over the range of z_edges."]

    def __call__(self, state: State) -> State:
        return self.columns.sample(state, self.concentration)

    def start(self, P: np.ndarray) -> Values:
        return self.columns.start(P)

    def hints(self) -> dict[str, Hint]:
        return HINTS
