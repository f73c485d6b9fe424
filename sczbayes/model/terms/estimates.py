"""Rows of CZ that estimate n(z) b(z), in place of a correlation. Their normalisation is unknown."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.bands import by_probe
from ..priors import normal
from ..state import State
from ..term import Inputs, Stage, Term
from .gains import FREE, typical_correlations
from .reference_bias import TYPICAL as TYPICAL_SPEC_BIAS


class Estimates(Term):
    stage = Stage.UNITS

    pick: Array  # (row, reference) zeros and ones
    unit: Array  # (row, photo, band) what turns a correlation, over the slice's bias, into the estimate

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey = inputs.survey
        if not inputs.general or survey.cz is None or not survey.spec_normalised.any():
            return None
        pick_reference = np.eye(len(survey.reference_names))[survey.spec_sample]
        return cls(pick_reference * survey.spec_normalised[:, None], _units(inputs))

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        level = self.pick @ normal("estimate_level", self.pick.shape[1], self.unit.shape[1])
        estimate = self.unit * jnp.exp(FREE * level)[..., None] / state.loadings.spec_bias.T[:, None]
        cz = jnp.where(self.pick.sum(axis=1)[:, None, None] > 0, estimate, state.gains.cz)
        return state.replace(gains=state.gains._replace(cz=cz))


def _units(inputs: Inputs) -> np.ndarray:
    survey, bands, expected = inputs.survey, inputs.bands, typical_correlations(inputs).cz
    power = np.abs(inputs.matter.table(bands).autos[0, 0].T) * np.diff(survey.spec_edges)
    unit = np.divide(1, power, out=np.zeros_like(power), where=power > 0)[:, None] + 0 * expected
    values, kept = (by_probe(survey, pairs[: bands.n_measured])[1] for pairs in (bands.values, bands.kept))
    density = kept * unit * expected / TYPICAL_SPEC_BIAS
    for rows in (survey.spec_sample == n for n in np.unique(survey.spec_sample)):
        overlap, norm = (
            np.sum(density[rows] * x[rows], axis=(0, 2)) for x in (abs(np.asarray(values)), density)
        )
        unit[rows] *= np.divide(overlap, norm, out=np.ones_like(norm), where=overlap * norm > 0)[:, None]
    return unit
