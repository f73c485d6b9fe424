"""Whether a point estimate fits its data."""

import numpy as np

from ..data.goodness import Goodness, best_model, goodness_of_fit
from ..survey import Survey
from ..survey.pair_order import stack_pairs
from ..theory.paper_equations import predict_cz, predict_sc


def judge_p(survey: Survey, P: np.ndarray) -> Goodness:
    """P (shell, photo) with its best amplitudes, of which only those that some point measures count."""
    sc, cz, *_ = best_model(survey, P / P.sum(axis=0))
    n_parameters = min(P.size - survey.n_photo, _entries_seen(survey))
    if survey.sc is not None:
        pairs_measured = np.isfinite(stack_pairs(survey.sc, None)).sum(axis=0)
        n_parameters += np.minimum(pairs_measured, survey.n_shells).sum()
    if survey.cz is not None:
        n_parameters += np.isfinite(survey.cz).any(axis=1).sum()
    return goodness_of_fit(survey, sc, cz, int(n_parameters))


def judge_r(survey: Survey, R: np.ndarray, spec_bias: np.ndarray) -> Goodness:
    rows = survey.spec_rows
    cz = predict_cz(R, spec_bias[:, None] * survey.matter[rows], rows)
    return goodness_of_fit(survey, predict_sc(R, survey.matter), cz, _entries_seen(survey))


def _entries_seen(survey: Survey) -> int:
    return (
        int(np.isfinite(survey.cz).any(axis=2).sum())
        if survey.sc is None
        else survey.n_shells * survey.n_photo
    )
