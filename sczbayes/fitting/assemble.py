"""From draws to a FitRecord: the variables, the checks and the warnings."""

from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from ..data.bands import by_probe
from ..data.covariance import FORMS
from ..data.goodness import Goodness, goodness_of_fit
from ..data.misfit import misfit_causes
from ..diagnostics import checks
from ..diagnostics.budget import error_budget, shell_width_error
from ..diagnostics.colours import colour_tension
from ..diagnostics.every_scale import Fit, at_every_scale
from ..diagnostics.predictive import predictive_groups
from ..diagnostics.unbanded import unbanded_goodness
from ..model.state import State
from ..results.record import FitRecord, build_result, redshift_draws, reference_mean_z
from ..sampling.sampler import Sample
from ..survey import Survey
from ..survey.pair_order import stack_pairs
from ..theory.loadings import Correlations, correlate
from ..theory.paper_equations import predict_cz
from .caveats import assumptions, caveats, convergence_warnings, uses_colours
from .problem import Problem, chi2_at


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
    survey, P, mean_P = data.survey, records["P"], records["P"].mean(axis=(0, 1))
    prediction = sample.points.prediction.reshape(-1, len(data.root))
    chi2, dof = _banded_chi2(problem, sample, prediction)
    state = _mean_state(problem, sample)

    predictive = checks.posterior_predictive(data, prediction, chi2, dof)
    goodness = _goodness(problem, state, prediction.shape[1] - dof)
    effects = [name for name, table in problem.setting.recipe.items() if table.get("enabled")]
    findings = {
        "posterior_predictive": predictive,
        "sc_cz_tension": checks.probe_tension(data, mean_P, partial(_cz, problem, state), prediction),
        "single_mode": checks.single_mode(P),
        "shell_order": checks.shell_order(survey, P),
        "shell_independence": checks.shell_independence(data, spectroscopy, effects),
    }
    drawn = derived.prior_draws(settings["seed"])
    prior = {name: (("chain", "draw", *dims), drawn[name][None]) for name, dims in derived.dims.items()}
    groups = {"model_fit": goodness.dataset, "prior": redshift_draws(survey, drawn["P"][None]).assign(prior)}
    groups |= predictive_groups(data, sample.points.prediction, np.random.default_rng([settings["seed"], 1]))
    if uses_colours(problem):
        groups["colours_alone"] = redshift_draws(survey, survey.P_samples[None])[["nz", "mean_z"]]
        findings["colours"] = checks.check(None, "Without CZ, clustering alone cannot test the colours.")
    if clustering_alone is not None:
        groups["clustering_alone"] = redshift_draws(survey, clustering_alone)[["nz", "mean_z"]]
        findings["colours"] = colour_tension(survey, drawn["P"], clustering_alone[0])
    if sample.draws is not None:
        findings["divergences"] = checks.divergences(sample.draws.diverging)
        groups["sample_stats"] = _sample_stats(sample)

    share = _data_share(records["mean_z"], groups["prior"]["mean_z"].values)
    good_fit = goodness.good_fit and predictive["passed"]
    summary = {
        **_errors(problem, records),
        **_convergence_summary(sample),
        **goodness.summary,
        "good_fit": good_fit,
        "worst_pairs": list(dict.fromkeys(goodness.worst_pairs + predictive["worst_pairs"])),
        "covariance": FORMS[data.covariance.source],
        "covariance_details": data.covariance.description,
        "error_inflation": data.inflation**0.5,
        "data_share": share,
        "data_share_P": _data_share(P, groups["prior"]["P"].values).round(3),
        "checks": findings,
        "assumptions": assumptions(problem, len(problem.target.density.constants[0]) - len(problem.terms)),
        "term_sites": derived.user_sites,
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
    settings = {**settings, "chains": P.shape[0], "draws": P.shape[1], "bands": len(data.bands.weights)}
    variables = {name: (dims, records[name]) for name, dims in derived.dims.items()}
    return build_result(
        survey, P, variables=variables, groups=groups, settings=settings, summary=summary, warnings=warnings
    )


def _errors(problem: Problem, records: dict[str, np.ndarray]) -> dict[str, Any]:
    """The budget, and the whole error: that of the draws, and in the general model that of the shells."""
    survey, budget = problem.data.survey, error_budget(problem.data.survey, records)
    budget["shell_width"] = 0 * budget["noise"]
    if problem.setting.matter is not None:
        budget["shell_width"] = shell_width_error(survey, records["P"].mean(axis=(0, 1)))
    error = np.hypot(records["mean_z"].std(axis=(0, 1)), budget["shell_width"])
    return {
        "mean_z_error": error,
        "e_z_error": error / (1 + reference_mean_z(survey)[0]),
        "error_budget": budget,
    }


def _goodness(problem: Problem, state: State, n_parameters: float) -> Goodness:
    """The test at every scale. `n_parameters` counts those that the banded data constrain."""
    data, survey, matter = problem.data, problem.data.survey, problem.setting.matter
    added = [
        stack_pairs(None if survey.sc is None else sc, None if survey.cz is None else cz)
        for sc, cz in state.additions
    ]
    if matter is None:
        assert state.amplitudes is not None
        n_parameters = min(n_parameters, (survey.n_shells - 1) * survey.n_photo)
        goodness = unbanded_goodness(data, state.amplitudes.weights, added, n_parameters)
    else:
        assert state.gains is not None
        banded = data.bands.stack(Correlations(state.sc, state.cz, state.auto))[data.bands.kept]
        model, lensing, more = at_every_scale(
            data, matter, Fit(state.P, state.loadings, state.gains, banded, added)
        )
        # Each auto-correlation pays for about one parameter, and is not among the points tested here.
        n_parameters = max(n_parameters - len(data.bands.auto_rows), 0) + more
        if survey.n_photo == survey.n_scales == 1 and not uses_colours(problem):
            n_parameters = max(
                n_parameters, len(model)
            )  # n(z) can follow every point: only its prior objects
        goodness = goodness_of_fit(survey, *by_probe(survey, model), n_parameters)
        for probe, part in zip(("sc", "cz"), by_probe(survey, lensing), strict=True):
            if part is not None and problem.setting.recipe["magnification"]["enabled"]:
                goodness.dataset[f"{probe}_lensing"] = goodness.dataset[probe].copy(data=part)
    return goodness


def _cz(problem: Problem, state: State, P: np.ndarray) -> np.ndarray:
    """(row, photo, band) the CZ that the fitted amplitudes give for another P, in which it is linear."""
    if (matter := problem.setting.matter) is None:
        return predict_cz(P, state.results["C_cross"].value, problem.data.survey.spec_rows)
    assert state.gains is not None
    return correlate(matter.table(problem.data.bands), P, state.loadings).cz * state.gains.cz


def _mean_state(problem: Problem, sample: Sample) -> Any:
    """The model's state, averaged over some of the draws."""
    x = problem.modes[:1]
    if sample.draws is not None:
        every = max(sample.draws.energy.size // 100, 1)
        x = sample.target.position(jax.tree.map(lambda a: np.concatenate(a[:, ::every]), sample.points))
    return jax.tree.map(
        lambda values: values.mean(axis=0), sample.target.points(x, details=True).details.state
    )


def _banded_chi2(problem: Problem, sample: Sample, prediction: np.ndarray) -> tuple[float, float]:
    """chi2 of the mean prediction, and the points less the effective number of parameters."""
    if sample.draws is None:
        return chi2_at(problem.target, problem.modes[0])
    likelihood, mean = problem.target.likelihood, prediction.mean(axis=0, keepdims=True)
    n_parameters = np.sum(likelihood.whiten(prediction - mean) ** 2) / len(prediction)
    return float(likelihood.chi2(mean)[0]), max(mean.size - float(n_parameters), 1.0)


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
