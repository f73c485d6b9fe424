"""The banded data with their covariance, which depends on a first fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.bands import pair_blocks
from ..data.covariance import build_covariance, cholesky, choose_source
from ..data.gaussian import Fitted, Formula, missing_keys, one_shape_formula
from ..data.modes import mode_sum
from ..diagnostics.banded_data import BandedData
from ..model.joint import Observations
from ..model.state import State
from ..model.term import Setting
from ..sampling.likelihood import Likelihood
from ..survey.pair_order import stack_pairs

Weights = tuple[np.ndarray | None, np.ndarray | None]  # the paper's, on SC and on CZ


@dataclass(frozen=True)
class Banding:
    setting: Setting
    source: str  # of the covariance; a key of FORMS
    weights: np.ndarray  # (point,)

    @classmethod
    def of(cls, setting: Setting, form: str, weights: Weights) -> "Banding":
        survey, bands, missing = setting.survey, setting.bands, missing_keys(setting.survey)
        if not missing and setting.matter is None and survey.theta is None and survey.ell is None:
            missing = ["the same `theta` or `ell` for all pairs"]
        elif not missing and setting.matter is not None and not setting.matter.has_scales:
            missing = ["`theta` or `ell` for SC"]
        by_band = np.ones(bands.values.shape)
        by_band[: bands.n_measured] = np.einsum(
            "pd,pbd->pb", stack_pairs(*weights), bands.group_weights[bands.group[: bands.n_measured]]
        )
        return cls(setting, choose_source(survey, bands, form, missing), by_band[bands.kept])

    def first(self) -> BandedData:
        """With each pair's own errors, which need no model and give a gentler surface."""
        survey = self.setting.survey
        blocks = (
            self.source != "diagonal" and pair_blocks(survey)[1].any() and (survey.n_realisations or 99) > 15
        )
        return self._compared("block" if blocks else "diagonal", None, 0.0)

    def final(self, state: State, n_parameters: float) -> BandedData:
        """Given the state of a fit, and how many parameters the data constrain."""
        return self._compared(
            self.source, self._formula(state) if self.source == "gaussian" else None, n_parameters
        )

    def _formula(self, state: State) -> Formula:
        survey, bands, matter = self.setting.survey, self.setting.bands, self.setting.matter
        if matter is not None:
            return mode_sum(
                survey, bands, matter, matter.sample_spectra(state.P, state.loadings.over_bands())
            )[0]
        assert (C := state.amplitudes) is not None
        cross = None if survey.cz is None else C.cross[survey.spec_rows]
        return one_shape_formula(survey, bands, Fitted(C.weights, C.photo, cross))

    def _compared(self, source: str, formula: Formula | None, n_parameters: float) -> BandedData:
        survey, bands = self.setting.survey, self.setting.bands
        covariance = build_covariance(survey, bands, source, formula, n_parameters)
        covariance = replace(
            covariance, matrix=covariance.matrix / np.sqrt(np.outer(self.weights, self.weights))
        )
        root = cholesky(survey, covariance.matrix)
        return BandedData(survey, bands, covariance, root, Likelihood.of(bands.values[bands.kept], root), 1.0)


def inflated(data: BandedData, inflation: float) -> BandedData:
    """With variances that are this many times those of the data's own covariance."""
    factor = inflation / data.inflation
    covariance = replace(data.covariance, matrix=data.covariance.matrix * factor)
    root, likelihood = data.root * factor**0.5, data.likelihood.weighted(1 / factor)
    return replace(data, covariance=covariance, root=root, likelihood=likelihood, inflation=inflation)


def observations(data: BandedData) -> Observations:
    survey, bands = data.survey, data.bands
    changes = np.flatnonzero(np.diff(bands.kept.ravel(), prepend=False, append=False))
    runs = tuple((first, end) for first, end in changes.reshape(-1, 2).tolist())
    autos = np.eye(len(survey.spec_rows))[bands.auto_rows] if len(bands.auto_rows) else None
    return Observations(data.likelihood.data, data.root, autos, survey.sc is not None, runs)
