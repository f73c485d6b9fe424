"""The checks of a fit, its goodness, and the warnings that follow from them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..data.bands import by_probe
from ..data.goodness import Goodness, goodness_of_fit
from ..data.misfit import misfit_causes
from ..diagnostics import checks, placement, reach
from ..diagnostics.colours import colour_tension
from ..diagnostics.every_scale import at_every_scale
from ..model.state import State
from ..model.terms.imaging import Imaging
from ..sampling.sampler import Sample
from ..survey import Survey
from ..theory.loadings import correlate
from .caveats import assumptions, caveats, convergence_warnings, diagonal_in_effect, uses_colours
from .conditions import Means, conditions
from .conventions import slope_convention
from .first_look import FirstLook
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
    data, inputs, P = problem.data, problem.inputs, sample.points.records["P"]
    draws = {name: values.reshape(-1, *values.shape[2:]) for name, values in sample.points.records.items()}
    survey, mean_P, predict = data.survey, P.mean(axis=(0, 1)), partial(_correlations, problem, state)
    prediction = sample.points.prediction.reshape(-1, len(data.root))
    chi2, dof = _banded_chi2(problem, sample, prediction)
    look, means = FirstLook.at(problem), Means.of(problem, draws)
    hopeless = chi2 > look.hopeless_chi2
    unreached, unreached_by_bin = reach.unreached_ranges(data, mean_P, predict)

    predictive = checks.posterior_predictive(data, prediction, chi2, dof)
    goodness = _goodness(problem, state, prediction.shape[1] - dof)
    effects = [name for name, table in inputs.recipe.items() if table.get("enabled")]
    if any(isinstance(term, Imaging) and term.shared is not None for term in problem.terms):
        effects.append("systematic")  # both model a correlation between distant slices
    in_range, near_edges = placement.redshift_range(survey, draws["P"])
    convention, odd_slopes = (
        slope_convention(problem, draws) if look.signal["passed"] and not look.causes else ({}, [])
    )
    # Checks that name a cause come before those that it would trip too.
    findings = {"signal": look.signal, "redshift_range": in_range, **convention}
    odd_colours: list[str] = []
    if uses_colours(problem):
        findings["colours"] = checks.check(None, "Without CZ, clustering alone cannot test the colours.")
    if clustering_alone is not None:
        findings["colours"], odd_colours = colour_tension(survey, prior_P, draws["P"], clustering_alone[0])
    explained = bool(look.causes) or any(check["passed"] is False for check in findings.values())
    findings |= {
        "posterior_predictive": predictive,
        "sc_cz_tension": checks.probe_tension(data, mean_P, predict, prediction, explained),
        "single_mode": checks.single_mode(P),
        "shell_order": checks.shell_order(survey, P),
        "shell_independence": checks.shell_independence(data, spectroscopy, effects),
    }
    if "magnification" in effects and inputs.general:
        findings["lensed_islands"] = reach.lensed_islands(data, mean_P, predict, prediction, unreached)
    if sample.draws is not None:
        findings["divergences"] = checks.divergences(sample.draws.diverging)

    good_fit = goodness.good_fit and predictive["passed"]
    summary = {
        **goodness.summary,
        "good_fit": good_fit,
        "worst_pairs": list(dict.fromkeys(goodness.worst_pairs + predictive["worst_pairs"])),
        "checks": findings,
        "assumptions": assumptions(problem, len(problem.target.density.constants[0]) - len(problem.terms)),
        "conditions": conditions(problem, draws, prior_P, means, unreached_by_bin),
        "unreached": {
            "z_ranges": unreached,
            "share": reach.tolerable_shares(unreached, means.value, means.error),
        },
        "diagonal_in_effect": diagonal_in_effect(data),
    }
    models = (goodness.dataset[probe].values if probe in goodness.dataset else None for probe in ("sc", "cz"))
    warnings = [
        *look.causes,
        *convergence_warnings(sample, hopeless and not inputs.recipe["sampler"]["max_draws"]),
        *goodness.warnings,
        *(misfit_causes(survey, *models) if goodness.good_fit and not good_fit else []),
        *(check["message"] for check in findings.values() if check["passed"] is False),
        *near_edges,
        *odd_slopes,
        *odd_colours,
        *(
            []
            if hopeless
            else placement.common_offset(survey, draws["P"], inputs.recipe["scatter"]["offset"])
        ),
        *data.covariance.warnings,
        *caveats(problem, share),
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


def _correlations(problem: Problem, state: State, P: np.ndarray) -> np.ndarray:
    """(pair, band) what the fitted amplitudes give for another P, without any added terms."""
    assert state.gains is not None
    bands = problem.data.bands
    return bands.stack(correlate(problem.inputs.matter.table(bands), P, state.loadings).times(state.gains))


def _banded_chi2(problem: Problem, sample: Sample, prediction: np.ndarray) -> tuple[float, float]:
    """chi2 of the mean prediction, and the points less the effective number of parameters."""
    if sample.draws is None:
        return chi2_at(problem.target, problem.modes[0])
    likelihood, mean = problem.target.likelihood, prediction.mean(axis=0, keepdims=True)
    n_parameters = np.sum(likelihood.whiten(prediction - mean) ** 2) / len(prediction)
    return float(likelihood.chi2(mean)[0]), max(mean.size - float(n_parameters), 1.0)
