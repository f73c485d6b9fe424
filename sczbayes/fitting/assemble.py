"""From draws to a FitRecord: the variables, the checks and the warnings."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from ..data.covariance import FORMS
from ..diagnostics import checks
from ..diagnostics.predictive import predictive_groups
from ..diagnostics.unbanded import unbanded_goodness
from ..result import FitRecord, build_result, redshift_draws
from ..samples import stack_pairs
from ..sampling.sampler import Sample
from ..survey import Survey
from .problem import Problem, chi2_at

MIN_DATA_SHARE = 0.8
MAX_SHELL_WIDTH = 0.08  # in ln(1 + z)


def assemble(problem: Problem, sample: Sample, spectroscopy: Survey, settings: dict[str, Any]) -> FitRecord:
    """`spectroscopy` is the survey with its spectroscopic data, whichever probes were fitted."""
    data, derived, records = problem.data, problem.derived, sample.points.records
    survey, P = data.survey, records["P"]
    prediction = sample.points.prediction.reshape(-1, len(data.root))
    chi2, dof = _banded_chi2(problem, sample, prediction)
    state = _mean_state(problem, sample)

    predictive = checks.posterior_predictive(data, prediction, chi2, dof)
    added = [
        stack_pairs(None if survey.sc is None else sc, None if survey.cz is None else cz)
        for sc, cz in state.additions
    ]
    n_parameters = min(prediction.shape[1] - dof, (survey.n_shells - 1) * survey.n_photo)
    goodness = unbanded_goodness(data, state.amplitudes.weights, added, n_parameters)
    C_cross = records["C_cross"].mean(axis=(0, 1)) if "C_cross" in records else None
    effects = [name for name, table in problem.recipe.items() if table.get("enabled")]
    findings = {
        "posterior_predictive": predictive,
        "sc_cz_tension": checks.probe_tension(data, P.mean(axis=(0, 1)), C_cross, prediction),
        "single_mode": checks.single_mode(P),
        "shell_order": checks.shell_order(survey, P),
        "shell_independence": checks.shell_independence(data, spectroscopy, effects),
    }
    drawn = derived.prior_draws(settings["seed"])
    prior = {name: (("chain", "draw", *dims), drawn[name][None]) for name, dims in derived.dims.items()}
    groups = {
        "model_fit": goodness.dataset,
        "prior": redshift_draws(survey, drawn["P"][None]).assign(prior),
    }
    groups |= predictive_groups(data, sample.points.prediction, np.random.default_rng([settings["seed"], 1]))
    if sample.draws is not None:
        findings["divergences"] = checks.divergences(sample.draws.diverging)
        groups["sample_stats"] = _sample_stats(sample)

    share = _data_share(records["mean_z"], groups["prior"]["mean_z"].values)
    summary = {
        **_convergence_summary(sample),
        **goodness.summary,
        "good_fit": goodness.good_fit and predictive["passed"],
        "worst_pairs": list(dict.fromkeys(goodness.worst_pairs + predictive["worst_pairs"])),
        "covariance": FORMS[data.covariance.source],
        "covariance_details": data.covariance.description,
        "error_inflation": data.inflation**0.5,
        "data_share": share,
        "data_share_P": _data_share(P, groups["prior"]["P"].values).round(3),
        "checks": findings,
        "term_sites": derived.user_sites,
    }
    warnings = [
        *_convergence_warnings(sample),
        *goodness.warnings,
        *(check["message"] for check in findings.values() if check["passed"] is False),
        *data.covariance.warnings,
        *_caveats(problem, share),
    ]
    settings = {**settings, "chains": P.shape[0], "draws": P.shape[1], "bands": len(data.bands.weights)}
    variables = {name: (dims, records[name]) for name, dims in derived.dims.items()}
    return build_result(
        survey, P, variables=variables, groups=groups, settings=settings, summary=summary, warnings=warnings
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


def _convergence_warnings(sample: Sample) -> list[str]:
    state = sample.convergence
    if state is None:
        return [
            "This is a Laplace approximation, not a sampled posterior: it holds the learned scales fixed, "
            "and its means and errors can be off. Leave out the preview recipe for results."
        ]
    if state.reached:
        return []
    if len(sample.points.prediction) == 1:
        return ["One chain cannot show convergence, because R-hat compares chains. Use --chains 4."]
    figures = " ".join(
        f"{name}: R-hat {state.found[name].r_hat:.3f} (needs < {goal.r_hat}), "
        f"ESS {state.found[name].ess:.0f} (needs {goal.ess})."
        for name, goal in state.goals.items()
    )
    return [
        f"NOT CONVERGED after {sample.points.prediction.shape[1]} draws per chain. {figures} Leave out "
        "--draws, or raise the limit with --set sampler.max_draws=N."
    ]


def _caveats(problem: Problem, share: np.ndarray) -> list[str]:
    survey, caveats = problem.data.survey, []
    if problem.data.inflation > 1:
        caveats.append(
            f"The data's errors were inflated by a fitted factor of {problem.data.inflation**0.5:.2f}. That "
            "widens the posterior, but does not remove a bias."
        )
    if survey.cz is None:
        caveats.append(
            "SC alone barely constrains a shift common to all bins, so the mean redshifts lean on the prior "
            "that photo-z are nearly unbiased (scatter.offset). --sensitivity shows by how much."
        )
    elif share.min() < MIN_DATA_SHARE:
        bins = ", ".join(map(str, np.flatnonzero(share < MIN_DATA_SHARE) + 1))
        caveats.append(
            f"The prior sets much of the mean redshift of bin {bins}: the data remove as little as "
            f"{share.min():.0%} of its variance. --sensitivity shows what other priors give."
        )
    if np.diff(np.log1p(survey.z_edges)).max() > MAX_SHELL_WIDTH:
        caveats.append(
            f"Shells are up to {np.diff(survey.z_edges).max():.2g} wide, and mean redshifts put each shell's "
            "galaxies at its centre. The errors leave out where they lie within it, which can be worth a "
            "tenth of its width."
        )
    return caveats
