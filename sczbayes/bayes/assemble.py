"""From draws to a FitRecord: the variables, the checks and the warnings."""

from typing import Any

import numpy as np
import xarray as xr

from ..data.covariance import FORMS
from ..result import FitRecord, build_result
from ..survey import Survey
from . import checks
from .density import SCALE_SPREAD, photo_bin_bias
from .predictive import predictive_groups, prior_draws
from .problem import Problem, chi2_at
from .sampling.sampler import Sample
from .unbanded import unbanded_goodness

Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]

MIN_DATA_SHARE = 0.8
MAX_SHELL_WIDTH = 0.08  # in ln(1 + z)


def assemble(problem: Problem, sample: Sample, spectroscopy: Survey, settings: dict[str, Any]) -> FitRecord:
    """`spectroscopy` is the survey with its spectroscopic data, whichever probes were fitted."""
    survey, points = problem.survey, sample.points
    rng = np.random.default_rng([settings["seed"], 1])
    P = points.P
    variables = _variables(problem, sample, P)
    means = {name: values.mean(axis=(0, 1)) for name, (_, values) in variables.items()}
    prediction = points.prediction.reshape(-1, points.prediction.shape[-1])
    chi2, dof = _banded_chi2(problem, sample, prediction)

    predictive = checks.posterior_predictive(problem, prediction, chi2, dof)
    terms = [term.mean(axis=(0, 1)) for term in points.terms.values()]
    n_parameters = min(prediction.shape[1] - dof, (survey.n_shells - 1) * survey.n_photo)
    goodness = unbanded_goodness(problem, means.get("R", P.mean(axis=(0, 1))), terms, n_parameters)
    findings = {
        "posterior_predictive": predictive,
        "sc_cz_tension": checks.probe_tension(problem, P.mean(axis=(0, 1)), means.get("C_cross"), prediction),
        "single_mode": checks.single_mode(P),
        "shell_order": checks.shell_order(survey, P),
        "shell_independence": checks.shell_independence(problem, spectroscopy),
    }
    groups = {"model_fit": goodness.dataset, "prior": prior_draws(problem, rng)}
    groups |= predictive_groups(problem, points.prediction, rng)
    if sample.draws is not None:
        findings["divergences"] = checks.divergences(sample.draws)
        groups["sample_stats"] = _sample_stats(sample)

    mean_z = survey.z_mid @ P @ survey.merge_weights
    share = _data_share(mean_z, groups["prior"]["mean_z"].values)
    summary = {
        **_convergence_summary(sample),
        **goodness.summary,
        "good_fit": goodness.good_fit and predictive["passed"],
        "worst_pairs": list(dict.fromkeys(goodness.worst_pairs + predictive["worst_pairs"])),
        "covariance": FORMS[problem.covariance.source],
        "covariance_details": problem.covariance.description,
        "error_inflation": problem.inflation**0.5,
        "data_share": share,
        "data_share_P": _data_share(P, groups["prior"]["P"].values).round(3),
        "checks": findings,
    }
    warnings = [
        *_convergence_warnings(sample),
        *goodness.warnings,
        *(check["message"] for check in findings.values() if check["passed"] is False),
        *problem.covariance.warnings,
        *_caveats(problem, share),
    ]
    settings = {**settings, "chains": P.shape[0], "draws": P.shape[1], "bands": len(problem.bands.weights)}
    return build_result(
        survey, P, variables=variables, groups=groups, settings=settings, summary=summary, warnings=warnings
    )


def _variables(problem: Problem, sample: Sample, P: np.ndarray) -> Variables:
    survey, design = problem.survey, problem.target.design
    latents, C = sample.points.latents, sample.points.amplitudes
    variables: Variables = {}
    bias = 1.0
    if "photo_bias" in latents:
        by_bin = photo_bin_bias(latents, design)
        variables["R"] = ("z", "photo_bin"), P * by_bin[:, :, None]
        bias = np.einsum("cdkj,cdj->cdk", P, by_bin)[..., None] / P.sum(axis=3, keepdims=True)
    if survey.sc is not None:
        variables["C_photo"] = ("z", "band"), C.photo * bias**2
    if survey.cz is not None:
        variables["C_cross"] = ("spec_bin", "band"), (C.cross * bias)[:, :, survey.spec_rows]
    if "kappa_scale" in latents:
        variables["kappa"] = (), design["scatter"]["kappa"] * np.exp(SCALE_SPREAD * latents["kappa_scale"])
    for sample_name, dim in (("photo", "photo_bin"), ("spec", "spec_bin")):
        if (name := f"{sample_name}_slopes") in latents:
            part = design["magnification"]
            variables[name] = (dim,), part[name] + part["slope_error"] * latents[name]
    if "neighbours" in latents:
        part = design["neighbours"]
        variables["shell_correlation"] = ("lag", "band"), part["mean"] + part["error"] * latents["neighbours"]
    if "systematic" in latents:
        part = design["systematic"]
        variables["additive_term"] = ("band",), part["mean"] + latents["systematic"] @ part["spread"].T
    return variables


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
        "max_r_hat": np.max([state.r_hat_mean_z, state.r_hat_P]),
        "max_r_hat_mean_z": state.r_hat_mean_z,
        "min_ess_mean_z": state.ess_mean_z,
        "min_ess_P": state.ess_P,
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
    if len(sample.points.weights) == 1:
        return ["One chain cannot show convergence, because R-hat compares chains. Use --chains 4."]
    return [
        f"NOT CONVERGED after {sample.points.weights.shape[1]} draws per chain. Mean redshifts: R-hat "
        f"{state.r_hat_mean_z:.3f} (needs < 1.01), ESS {state.ess_mean_z:.0f} (needs 400). P: R-hat "
        f"{state.r_hat_P:.3f} (needs < 1.05), ESS {state.ess_P:.0f} (needs 100). Leave out --draws, or raise "
        "the limit with --set sampler.max_draws=N."
    ]


def _caveats(problem: Problem, share: np.ndarray) -> list[str]:
    survey, caveats = problem.survey, []
    if problem.inflation > 1:
        caveats.append(
            f"The data's errors were inflated by a fitted factor of {problem.inflation**0.5:.2f}. That "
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
