"""Whether a point estimate fits its data."""

from dataclasses import replace

import numpy as np

from ..data.goodness import Goodness, best_model, goodness_of_fit
from ..forward import predict_cz, predict_sc
from ..samples import stack_pairs
from ..survey import Survey
from .misfit import misfit_causes


def judge_p(survey: Survey, P: np.ndarray) -> Goodness:
    """P (shell, photo) with its best amplitudes, of which only those that some point measures count."""
    sc, cz, *_ = best_model(survey, P / P.sum(axis=0))
    n_parameters = min(P.size - survey.n_photo, _entries_seen(survey))
    if survey.sc is not None:
        pairs_measured = np.isfinite(stack_pairs(survey.sc, None)).sum(axis=0)
        n_parameters += np.minimum(pairs_measured, survey.n_shells).sum()
    if survey.cz is not None:
        n_parameters += np.isfinite(survey.cz).any(axis=1).sum()
    return _judged(survey, sc, cz, int(n_parameters))


def judge_r(survey: Survey, R: np.ndarray, spec_bias: np.ndarray) -> Goodness:
    rows = survey.spec_rows
    cz = predict_cz(R, spec_bias[:, None] * survey.matter[rows], rows)
    return _judged(survey, predict_sc(R, survey.matter), cz, _entries_seen(survey))


def _entries_seen(survey: Survey) -> int:
    return (
        int(np.isfinite(survey.cz).any(axis=2).sum())
        if survey.sc is None
        else survey.n_shells * survey.n_photo
    )


def _judged(survey: Survey, sc: np.ndarray | None, cz: np.ndarray | None, n_parameters: int) -> Goodness:
    goodness = goodness_of_fit(survey, sc, cz, n_parameters)
    n_points = int(np.isfinite(stack_pairs(survey.sc, survey.cz)).sum())
    if n_points <= n_parameters:
        warning = (
            f"{n_parameters} parameters for {n_points} points leave no degrees of freedom, so nothing tests "
            "this fit and good_fit is false. Use the method 'bayes' or 'ratio'."
        )
        return replace(goodness, dof=0, p_value=None, good_fit=False, worst_pairs=[], warnings=[warning])
    if goodness.good_fit:
        return goodness
    # One warning, so that the likely cause is read together with the misfit.
    return replace(goodness, warnings=[" ".join([*goodness.warnings, *misfit_causes(survey, sc, cz)])])
