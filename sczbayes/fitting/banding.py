"""The banded data with their covariance, which depends on a first fit."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.bands import leading_band, pair_blocks
from ..data.covariance import build_covariance, cholesky, choose_source
from ..data.gaussian import Formula, missing_keys
from ..data.modes import mode_sum
from ..diagnostics.banded_data import BandedData
from ..model.bin_cores import Cores, log_z
from ..model.joint import Observations
from ..model.state import State
from ..model.term import Inputs
from ..model.terms.gains import MOST_BIAS
from ..model.terms.within_shells import SHARE_WIDTH
from ..sampling.likelihood import Likelihood
from ..survey.pair_order import stack_pairs

MOST_SHELL_ERROR = 0.03  # a bin that is narrower than its shell has no shape for the shell to miss
Weights = tuple[np.ndarray | None, np.ndarray | None]  # the paper's, on SC and on CZ


@dataclass(frozen=True)
class Banding:
    inputs: Inputs
    source: str  # of the covariance; a key of FORMS
    weights: np.ndarray  # (point,)

    @classmethod
    def of(cls, inputs: Inputs, form: str, weights: Weights) -> "Banding":
        survey, bands, missing = inputs.survey, inputs.bands, missing_keys(inputs.survey)
        if not missing and not inputs.matter.has_scales:
            missing = ["`theta` or `ell` for SC"]
        by_band = np.ones(bands.values.shape)
        by_band[: bands.n_measured] = np.einsum(
            "pd,pbd->pb", stack_pairs(*weights), bands.group_weights[bands.group[: bands.n_measured]]
        )
        return cls(inputs, choose_source(survey, bands, form, missing), by_band[bands.kept])

    def first(self) -> BandedData:
        """With each pair's own errors, which need no model and give a gentler surface."""
        survey = self.inputs.survey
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
        survey, bands, matter = self.inputs.survey, self.inputs.bands, self.inputs.matter
        return mode_sum(survey, bands, matter, _signal(self.inputs, state))[0]

    def _compared(self, source: str, formula: Formula | None, n_parameters: float) -> BandedData:
        survey, bands = self.inputs.survey, self.inputs.bands
        covariance = build_covariance(survey, bands, source, formula, n_parameters)
        if self.inputs.general and survey.cz is None:
            points = np.arange(len(covariance.matrix))
            covariance.matrix[points, points] += (_shell_error(self.inputs) * bands.values[bands.kept]) ** 2
        covariance = replace(
            covariance, matrix=covariance.matrix / np.sqrt(np.outer(self.weights, self.weights))
        )
        root = cholesky(survey, covariance.matrix)
        return BandedData(survey, bands, covariance, root, Likelihood.of(bands.values[bands.kept], root), 1.0)


def _signal(inputs: Inputs, state: State) -> np.ndarray:
    """(ELL, sample, sample) the spectra of a fit, with whatever its terms added to the table's."""
    assert state.gains is not None
    signal = inputs.matter.sample_spectra(state.P, state.loadings.over_bands())
    gain, n = state.gains.sc[leading_band(inputs.bands)], inputs.survey.n_photo
    if 1 / MOST_BIAS < gain < MOST_BIAS:  # beyond that, the data have other units than the shot noise
        signal = signal * gain
    if not state.additions or inputs.survey.sc is None:
        return signal
    # Each pair's added part, as a share of the two bins' own clustering, takes that clustering's shape.
    added = np.sum([sc for sc, _ in state.additions], axis=0)
    own = np.sqrt(np.abs(np.einsum("iib->ib", state.sc - added))) + 1e-150
    share = np.median((np.triu(added.T) + np.triu(added.T, 1).mT).T / (own[:, None] * own), axis=-1)
    values, vectors = np.linalg.eigh(share)
    root = np.sqrt(np.abs(np.einsum("lii->li", signal[:, :n, :n])))
    signal[:, :n, :n] += (vectors * values.clip(0)) @ vectors.T * root[:, :, None] * root[:, None]
    return signal


def _shell_error(inputs: Inputs) -> float:
    """The relative error that shells leave in each point of SC, beside the part that all pairs share.

    With SC alone, differences of that size between pairs and bands would set the place of all the bins.
    """
    edges = np.log1p(inputs.survey.z_edges)
    cores = Cores.of(inputs.survey.z_edges, inputs.start.P)
    shell_width = np.interp(cores.centre, log_z(inputs.survey.z_edges), np.diff(edges))
    # Flat shells lower the square of a Gaussian by this share.
    return min(SHARE_WIDTH * np.median(shell_width / cores.width) ** 2 / 24, MOST_SHELL_ERROR)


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
