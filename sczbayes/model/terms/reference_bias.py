"""The bias of each reference slice. A given value fixes it, or its auto-correlation among the data."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from ...common.arrays import Array
from ..options import BIAS_EVOLUTION
from ..priors import covariance_root, normal
from ..scale_dependence import band_changes, contrasts
from ..state import State
from ..term import Inputs, Stage, Term

# The prior of ln b: spectroscopic samples run from emission-line galaxies to quasars.
TYPICAL, PIVOT, LOG_LEVEL = 1.8, 0.7, 0.5
SLOPE, SLOPE_WIDTH = 0.8, 0.7  # in ln(1 + z): a flux limit keeps ever brighter galaxies
# A random walk with this reach in z, and a part for each slice alone, allow jumps where the targets change.
WALK, WALK_REACH, OWN = 0.15, 0.2, 0.06


class ReferenceBias(Term):
    stage = Stage.LOADINGS
    source = BIAS_EVOLUTION

    mean: Array  # (row,) of ln b
    root: Array  # (row, row)
    contrasts: Array  # (band, band - 1)
    band_changes: Array  # (row, 2 x reference)

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, matter = inputs.survey, inputs.matter
        if not inputs.general or survey.cz is None:
            return None
        z, sample = survey.spec_edges.mean(axis=1), survey.spec_sample
        members = [z[sample == n] for n in np.unique(sample)]
        x = np.log1p(z) - np.array([np.log1p(own).mean() for own in members])[sample]
        walk = WALK**2 * np.exp(-np.abs(z - z[:, None]) / WALK_REACH) + OWN**2 * np.eye(len(z))
        covariance = (sample == sample[:, None]) * (LOG_LEVEL**2 + SLOPE_WIDTH**2 * np.outer(x, x) + walk)
        mean = np.log(TYPICAL) + SLOPE * np.log((1 + z) / (1 + PIVOT))
        if survey.spec_bias is not None and (given := np.isfinite(survey.spec_bias)).any():
            variance = (survey.spec_bias_error / survey.spec_bias)[given] ** 2
            gain = np.linalg.solve(covariance[np.ix_(given, given)] + np.diag(variance), covariance[given]).T
            mean = mean + gain @ (np.log(survey.spec_bias[given]) - mean[given])
            covariance = covariance - gain @ covariance[given]
        changes = linalg.block_diag(*(band_changes(matter, own, own.mean()) for own in members))
        return cls(mean, covariance_root(covariance), contrasts(len(inputs.bands.weights)), changes)

    def __call__(self, state: State) -> State:
        by_band = (bias := jnp.exp(self.mean + self.root @ normal("reference_bias", len(self.mean))))[None]
        if n_contrasts := self.contrasts.shape[1]:
            changes = normal("reference_bands", n_contrasts, self.band_changes.shape[1])
            by_band = bias * jnp.exp(self.contrasts @ changes @ self.band_changes.T)
        state = state.replace(loadings=state.loadings._replace(spec_bias=by_band))
        return state.reporting("spec_bias", bias, "spec_bin")

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        survey = inputs.survey
        measured = np.isin(np.arange(len(survey.spec_rows)), inputs.bands.auto_rows)
        given = np.isfinite(survey.spec_bias) if survey.spec_bias is not None else np.zeros_like(measured)
        unknown = ~(measured | given | survey.spec_normalised)
        cases = {
            "comes from its auto-correlations": measured,
            "is the given one, within its errors": given & ~survey.spec_normalised,
            "is already divided out of the normalised estimates (yet_another_wizz's too, unless [yaw] "
            "reference_corrected = false)": survey.spec_normalised,
            f"is not known: it is taken to evolve as (1 + z)^({SLOPE} +- {SLOPE_WIDTH}), with jumps of about "
            f"{WALK:.0%}": unknown,
        }
        return [
            f"{'The' if rows.all() else 'In some slices, the'} reference's bias {words}."
            for words, rows in cases.items()
            if rows.any()
        ]
