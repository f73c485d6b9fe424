"""The checks of a fit, its goodness, and the warnings that follow from them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..data.bands import by_probe
from ..data.goodness import Goodness, goodness_of_fit
from ..data.misfit import misfit_causes
from ..diagnostics import checks
from ..diagnostics.colours import colour_tension
from ..diagnostics.every_scale import at_every_scale
from ..model.state import State
from ..sampling.sampler import Sample
from ..survey import Survey
from ..theory.loadings import correlate
from .caveats import assumptions, caveats, convergence_warnings, uses_colours
from .problem import Problem, chi2_at


class Judgement(NamedTuple):
    summary: dict[str, Any]
    warnings: list[str]
    model_fit: xr.Dataset


def judge_fit(
    problem: Problem,
    sample: Sample,
    state: State,
    spectroscopy: Survey,
    prior_P: np.ndarray,
    clustering_alone: np.ndarray | None,
    share: np.ndarray,
) -> Judgement:
    """`state` is the posterior's mean, `prior_P` (draw, shell, photo), and `share` (tomo,) the data's."""
    data, P = problem.data, sample.points.records["P"]
    survey, mean_P = data.survey, P.mean(axis=(0, 1))
    prediction = sample.points.prediction.reshape(-1, len(data.root))
    chi2, dof = _banded_chi2(problem, sample, prediction)

    predictive = checks.posterior_predictive(data, prediction, chi2, dof)
    goodness = _goodness(problem, state, prediction.shape[1] - dof)
    effects = [name for name, table in problem.inputs.recipe.items() if table.get("enabled")]
    findings = {
        "posterior_predictive": predictive,
        "sc_cz_tension": checks.probe_tension(data, mean_P, partial(_cz, problem, state), prediction),
        "single_mode": checks.single_mode(P),
        "shell_order": checks.shell_order(survey, P),
        "shell_independence": checks.shell_independence(data, spectroscopy, effects),
    }
    if uses_colours(problem):
        findings["colours"] = checks.check(None, "Without CZ, clustering alone cannot test the colours.")
    if clustering_alone is not None:
        findings["colours"] = colour_tension(survey, prior_P, clustering_alone[0])
    if sample.draws is not None:
        findings["divergences"] = checks.divergences(sample.draws.diverging)

    good_fit = goodness.good_fit and predictive["passed"]
    summary = {
        **goodness.summary,
        "good_fit": good_fit,
        "worst_pairs": list(dict.fromkeys(goodness.worst_pairs + predictive["worst_pairs"])),
        "checks": findings,
        "assumptions": assumptions(problem, len(problem.target.density.constants[0]) - len(problem.terms)),
    }
    models = (goodness.dataset[probe].values if probe in goodness.dataset else None for probe in ("sc", "cz"))
    warnings = [
        *convergence_warnings(sample),
        *goodness.warnings,
        *(misfit_causes(survey, *models) if goodness.good_fit and not good_fit else []),
        *(check["message"] for check in findings.values() if check["passed"] is False),
        *data.covariance.warnings,
        *caveats(problem, mean_P, share),
    ]
    return Judgement(summary, warnings, goodness.dataset)


def _goodness(problem: Problem, state: State, n_parameters: float) -> Goodness:
    """The test at every scale. `n_parameters` counts those that the banded data constrain."""
    data, survey = problem.data, problem.data.survey
    model, parts, more = at_every_scale(data, problem.inputs.matter, problem.terms, state)
    # Each auto-correlation pays for about one parameter, and is not among the points tested here.
    n_parameters = max(n_parameters - len(data.bands.auto_rows), 0) + more
    if survey.n_photo == survey.n_scales == 1 and not uses_colours(problem):
        n_parameters = max(n_parameters, len(model))  # n(z) can follow every point: only its prior objects
    goodness = goodness_of_fit(survey, *by_probe(survey, model), n_parameters)
    for name, pairs in parts.items():
        for probe, part in zip(("sc", "cz"), by_probe(survey, pairs), strict=True):
            if part is not None:
                goodness.dataset[f"{probe}_{name}"] = goodness.dataset[probe].copy(data=part)
    return goodness


def _cz(problem: Problem, state: State, P: np.ndarray) -> np.ndarray:
    """(row, photo, band) the CZ that the fitted amplitudes give for another P, in which it is linear."""
    assert state.gains is not None
    return correlate(problem.inputs.matter.table(problem.data.bands), P, state.loadings).cz * state.gains.cz


def _banded_chi2(problem: Problem, sample: Sample, prediction: np.ndarray) -> tuple[float, float]:
    """chi2 of the mean prediction, and the points less the effective number of parameters."""
    if sample.draws is None:
        return chi2_at(problem.target, problem.modes[0])
    likelihood, mean = problem.target.likelihood, prediction.mean(axis=0, keepdims=True)
    n_parameters = np.sum(likelihood.whiten(prediction - mean) ** 2) / len(prediction)
    return float(likelihood.chi2(mean)[0]), max(mean.size - float(n_parameters), 1.0)
