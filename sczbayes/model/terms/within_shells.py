"""n(z) slopes across a shell. Two bins that slope alike correlate more than their top hats would.

A slice is flat and sees none of this. Without the term, SC would find narrow bins narrower than CZ does.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ..priors import normal
from ..state import State
from ..term import Inputs, Stage, Term

# 1 is a smooth n(z) in matter that is uncorrelated along the line of sight. Correlation lowers it.
SHARE, SHARE_WIDTH = 0.8, 0.4


class WithinShells(Term):
    stage = Stage.ADDITIONS

    per_width: Array  # (shell,)
    power: Array  # (band, 1, shell - 1) of a unit step in density between adjacent shells

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, matter = inputs.survey, inputs.matter
        if not inputs.general or survey.sc is None or survey.n_shells < 2:
            return None
        width = np.diff(survey.z_edges)
        # A slope g across a shell adds g^2 width^2 / 12 to the mean square of the density.
        by_shell = matter.shell_power(inputs.bands).T * width**4 / 12
        return cls(
            1 / width, ((by_shell[:, 1:] + by_shell[:, :-1]) / 2 / np.diff(survey.z_mid) ** 2)[:, None]
        )

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        steps = jnp.diff(state.loadings.photo_bias * state.P.T * self.per_width)
        share = SHARE + SHARE_WIDTH * normal("within_shells")
        return state.adding(
            share * state.gains.sc * jnp.einsum("bik,bjk->ijb", steps, steps * self.power), 0.0
        )
