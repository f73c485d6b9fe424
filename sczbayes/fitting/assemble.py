"""From draws to a FitRecord: the variables, the checks and the warnings."""

from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..data.covariance import FORMS
from ..diagnostics.budget import Budget
from ..diagnostics.predictive import predictive_groups
from ..diagnostics.response import response_groups
from ..model.terms import SOURCES
from ..results.record import FitRecord, build_result, redshift_draws
from ..sampling.sampler import Sample
from ..survey import Survey
from .caveats import uses_colours
from .judging import judge_fit
from .prior_groups import prior_groups
from .problem import Problem


def assemble(
    problem: Problem,
    sample: Sample,
    spectroscopy: Survey,
    settings: dict[str, Any],
    clustering_alone: np.ndarray | None = None,
) -> FitRecord:
    """`spectroscopy` is the survey with its spectroscopic data, whichever probes were fitted.

    `clustering_alone` is draws of P (1, draw, shell, photo) from a fit without the colours.
    """
    data, derived, records = problem.data, problem.derived, sample.points.records
    survey, P, shell_centres = data.survey, records["P"], not problem.inputs.general
    redshifts = partial(redshift_draws, survey, shell_centres=shell_centres)

    drawn = (prior_points := derived.prior_points(settings["seed"])).records
    prior = {name: (("chain", "draw", *dims), drawn[name][None]) for name, dims in derived.dims.items()}
    groups = {"prior": redshifts(drawn["P"][None]).assign(prior)}
    groups |= prior_groups(problem, sample, prior_points, settings["seed"])
    groups |= predictive_groups(data, sample.points.prediction, np.random.default_rng([settings["seed"], 1]))
    if uses_colours(problem):
        groups["colours_alone"] = redshifts(survey.P_samples[None])[["nz", "mean_z"]]
    if clustering_alone is not None:
        groups["clustering_alone"] = redshifts(clustering_alone)[["nz", "mean_z"]]
    if sample.draws is not None:
        groups["sample_stats"] = _sample_stats(sample)
        groups |= response_groups(data, sample.points.prediction, records["mean_z"])

    share = _data_share(records["mean_z"], drawn["mean_z"][None])
    budget = Budget(survey, records, derived.dims, SOURCES)
    state = _mean_state(problem, sample)
    summary, warnings, groups["model_fit"] = judge_fit(
        problem, sample, state, spectroscopy, drawn["P"], clustering_alone, share
    )
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in records.items()}
    for entries, remarks in (term.findings(problem.inputs, flat) for term in problem.terms):
        summary, warnings = summary | entries, warnings + remarks
    summary |= {
        **_convergence_summary(sample),
        "covariance": FORMS[data.covariance.source],
        "covariance_details": data.covariance.description,
        "error_inflation": data.inflation**0.5,
        "error_sources": {one.key: {"title": one.title, "remedy": one.remedy} for one in budget.sources},
        "data_share": share,
        "data_share_P": _data_share(P, drawn["P"][None]).round(3),
        "term_sites": derived.user_sites,
    }
    return build_result(
        survey,
        P,
        variables={name: (dims, records[name]) for name, dims in derived.dims.items()},
        groups=groups,
        settings={**settings, "chains": P.shape[0], "draws": P.shape[1], "bands": len(data.bands.weights)},
        summary=summary,
        warnings=warnings,
        budget=budget,
        shell_centres=shell_centres,
    )


def _mean_state(problem: Problem, sample: Sample) -> Any:
    """The model's state, averaged over some of the draws."""
    x = problem.modes[:1]
    if sample.draws is not None:
        every = max(sample.draws.energy.size // 100, 1)
        x = sample.target.position(jax.tree.map(lambda a: np.concatenate(a[:, ::every]), sample.points))
    return jax.tree.map(
        lambda values: values.mean(axis=0), sample.target.points(x, details=True).details.state
    )


def _data_share(posterior: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The share of the prior's variance that the data remove, from draws (chain, draw, ...)."""
    return np.clip(1 - posterior.var(axis=(0, 1)) / np.maximum(prior.var(axis=(0, 1)), 1e-300), 0, 1)


def _sample_stats(sample: Sample) -> xr.Dataset:
    assert sample.draws is not None
    names = ("diverging", "energy", "n_steps", "tree_depth", "step_size", "acceptance_rate")
    stats = {name: getattr(sample.draws, name) for name in names} | {"lp": -sample.draws.potential}
    n_chains, n_draws = sample.draws.energy.shape
    coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    return xr.Dataset({name: (("chain", "draw"), values) for name, values in stats.items()}, coords)


def _convergence_summary(sample: Sample) -> dict[str, Any]:
    state = sample.convergence
    if state is None or sample.draws is None:
        return {
            "converged": False,
            **dict.fromkeys(("max_r_hat", "min_ess_mean_z", "min_ess_P", "divergences")),
        }
    return {
        "converged": state.reached,
        "max_r_hat": state.r_hat,
        "max_r_hat_mean_z": state.found["mean_z"].r_hat,
        "min_ess_mean_z": state.found["mean_z"].ess,
        "min_ess_P": state.found["P"].ess,
        "divergences": int(sample.draws.diverging.sum()),
    }
