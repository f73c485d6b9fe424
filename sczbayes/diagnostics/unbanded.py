"""Carrying a banded fit back to every scale, for the goodness of fit."""

import numpy as np

from ..data.bands import by_probe, pair_blocks
from ..data.goodness import Goodness, best_model, goodness_of_fit
from ..survey.pair_order import stack_pairs
from .banded_data import BandedData


def unbanded_goodness(
    compared: BandedData, R: np.ndarray, terms: list[np.ndarray], n_parameters: float
) -> Goodness:
    """Test the mean P (or R) against all the data, refitting the amplitudes at each scale.

    Each optional term (pair, band) keeps its pattern over the pairs and is refitted at each scale too.
    `n_parameters` counts what the banded fit constrained beside the amplitudes.
    """
    survey, bands = compared.survey, compared.bands
    data = stack_pairs(survey.sc, survey.cz)

    def shell_model(values: np.ndarray) -> np.ndarray:
        return stack_pairs(*best_model(survey, R, values)[:2])

    model = shell_model(data)
    patterns = np.array([term.sum(axis=1) for term in terms if term.any()])
    if len(patterns):
        # What the shells' own amplitudes cannot imitate of each pattern fixes that term's size.
        patterns /= np.abs(patterns).max(axis=1, keepdims=True)
        imitated = [shell_model(pattern[:, None] * bands.template) for pattern in patterns]
        distinct = patterns - np.array(imitated) @ bands.template / (bands.template @ bands.template)
        measured = np.isfinite(data)
        precision = np.linalg.pinv(
            pair_blocks(survey)[0] * measured[:, :, None] * measured[:, None], hermitian=True
        )
        normal = np.einsum("tp,pab,up->taub", distinct, precision, distinct, optimize=True)
        pull = np.einsum("tp,pab,pb->ta", distinct, precision, np.nan_to_num(data - model), optimize=True)
        sizes = np.linalg.lstsq(normal.reshape(pull.size, -1), pull.ravel())[0].reshape(pull.shape)
        extra = patterns.T @ sizes
        model = shell_model(data - extra) + extra

    n_amplitudes = len(survey.spec_rows) + len(patterns)
    if survey.sc is not None:
        n_amplitudes += min(survey.n_shells, survey.n_photo * (survey.n_photo + 1) // 2)
    return goodness_of_fit(survey, *by_probe(survey, model), n_parameters + n_amplitudes * survey.n_scales)
