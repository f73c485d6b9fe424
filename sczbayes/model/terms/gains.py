"""A factor on the correlations in each band, so that theory gives only ratios between shells and fields."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...theory.loadings import Correlations, Loadings, correlate
from ..priors import normal
from ..slopes import Lensing
from ..state import State
from ..term import Inputs, Stage, Term
from .reference_bias import TYPICAL as TYPICAL_SPEC_BIAS

# Prior widths of ln(gain).
OVERALL = 0.12  # sigma8^2 and Omega_m, which set lensing against clustering, are known to about this
BY_BAND = 0.3  # non-linear growth and baryons change the shape of the matter power
BY_PROBE = 0.03  # the two samples do not trace quite the same field
OWN_SCALES = 0.2  # in place of that, where probes are measured at different scales
FREE = 0.7  # where the data's units are not those of theory
# Data that differ from theory by more than these factors, overall and between bands, are in other units.
MOST_BIAS, MOST_BY_BAND = 12.0, 2.0


class Gains(Term):
    stage = Stage.GAINS

    log_unit: Array  # (group, band); the groups are SC, then each reference
    root: Array  # (group x band, latent) of the gains' covariance
    pick_group: Array  # (row, group) zeros and ones

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, bands = inputs.survey, inputs.bands
        if not inputs.general:
            return None
        n_bands, n_rows = len(bands.weights), len(survey.spec_rows)
        groups = np.r_[np.zeros(survey.n_photo, int), 1 + survey.spec_sample if n_rows else []].astype(int)
        expected = bands.stack(typical_correlations(inputs))
        log_unit, unknown = _units(inputs, expected, groups[bands.first])

        own = np.where(unknown, FREE, BY_PROBE if survey.shared_scales else OWN_SCALES)
        by_band = np.kron(np.ones((len(own), 1)), BY_BAND * (np.eye(n_bands) - 1 / n_bands))
        root = np.hstack([np.full((len(by_band), 1), OVERALL), by_band, np.diag(np.repeat(own, n_bands))])
        return cls(log_unit, np.linalg.cholesky(root @ root.T), np.eye(len(own))[groups[survey.n_photo :]])

    def __call__(self, state: State) -> State:
        change = (self.root @ normal("gains", len(self.root))).reshape(self.log_unit.shape)
        by_group = jnp.exp(self.log_unit + change)
        by_row = self.pick_group @ by_group
        return state.replace(gains=Correlations(by_group[0], by_row[:, None], by_row))


def typical_correlations(inputs: Inputs) -> Correlations:
    """Those of the start's P, with typical biases and gains of 1."""
    n_bands, n_rows = len(inputs.bands.weights), len(inputs.survey.spec_rows)
    typical = Loadings(
        np.full((n_bands, 1, 1), inputs.options(Lensing).bias),
        np.full((n_bands, n_rows), TYPICAL_SPEC_BIAS),
    )
    return correlate(inputs.matter.table(inputs.bands), inputs.start.P, typical)


def _units(inputs: Inputs, expected: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln of the gains' medians (group, band), and (group,) whether theory does not know the data's units."""
    survey, bands, n = inputs.survey, inputs.bands, inputs.bands.n_measured
    n_groups = 1 + len(survey.reference_names or ())
    weight = bands.kept / np.where(bands.kept, np.einsum("pbb->pb", bands.blocks), 1)
    members = np.eye(n_groups)[group[:n]].T
    overlap, norm = (members @ (weight * expected * values)[:n] for values in (bands.values, expected))
    measured = (overlap > 3 * np.sqrt(norm)) & (norm > 0)
    log_ratio = np.log(np.where(measured, overlap, 1) / np.where(measured, norm, 1))
    level = log_ratio.sum(axis=1, keepdims=True) / np.maximum(measured.sum(axis=1, keepdims=True), 1)
    unknown = (np.abs(level[:, 0]) > np.log(MOST_BIAS)) | (not inputs.matter.has_units)
    by_band, allowed = (log_ratio - level) * measured, np.log(MOST_BY_BAND) * inputs.matter.has_units
    return level * unknown[:, None] + by_band - np.clip(by_band, -allowed, allowed), unknown
