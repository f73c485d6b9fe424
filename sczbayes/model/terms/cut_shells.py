"""A slice that covers part of a shell sees only the galaxies there, and n(z) slopes across the shell."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ..state import State
from ..term import Inputs, Stage, Term


class CutShells(Term):
    stage = Stage.ADDITIONS

    response: Array  # (band, row, shell) of each slice's correlation to each shell's galaxies

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, edges = inputs.survey, inputs.survey.z_edges
        if survey.cz is None or survey.n_shells < 2:
            return None
        low, high = (end[:, None].clip(edges[:-1], edges[1:]) for end in survey.spec_edges.T)
        off_centre = (high - low > 1e-6) * ((low + high) / 2 - survey.z_mid)  # (row, shell)
        if np.abs(off_centre).max() < 1e-6:
            return None
        table, width = inputs.matter.table(inputs.bands), np.diff(edges)
        slopes = width[:, None] * np.gradient(np.diag(1 / width), survey.z_mid, axis=0)
        shells = np.arange(-survey.n_shells, 0) + table.lensing.shape[1]
        return cls(table.slices[0][..., shells] * off_centre @ slopes)

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        cz = jnp.einsum("bsk,bjk->sjb", self.response, state.loadings.photo_bias * state.P.T)
        return state.adding(0.0, cz * state.loadings.spec_bias.T[:, None] * state.gains.cz)
