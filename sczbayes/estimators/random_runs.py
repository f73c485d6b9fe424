"""A point estimator as a FitRecord: many runs on perturbed data, stored as the draws of one chain."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from ..data.pairs import has_errors, pair_numbers, pair_scales
from ..data.shell_matter import with_matter
from ..errors import InputError, check_choice, check_keys
from ..results.record import FitRecord, build_result
from ..survey import Survey
from ..survey.pair_order import stack_pairs
from ..survey.validation.limits import check_count, check_memory
from ..survey.validation.values import vector, whole_number
from . import METHODS
from .amplitude import require_matter, spec_bias
from .cost import Problem, Runs, inverse_variance
from .judging import judge_p, judge_r
from .multiplicative import ITERATIONS, random_starts, solve_p
from .old_nmf import solve_old_nmf
from .perturb import Perturber
from .r_method import BIAS_GRID, solve_r
from .ratio import fit_ratio
from .run_summary import ignored_inputs, run_summary
from .weights import covered_photo_bins, point_weights

RUNS = 100
_ITERATIONS_WITHOUT_ERRORS = 3000  # with no noise to draw, the only aim left is the minimum
_POINTS_PER_BATCH = 200_000  # bounds the memory, and keeps a batch near the cache
_SETTLED = 0.01  # converged: the last tenth of the iterations lowered the median run's cost by less

Solver = Callable[[Problem, np.ndarray, int], Runs]


@dataclass(frozen=True)
class _Options:
    iterations: int
    clip_negative: bool
    covariance: str = "auto"
    cz_pairs: str = "all"
    bias_grid: Any = BIAS_GRID

    @classmethod
    def of(cls, survey: Survey, method: str, given: dict[str, Any]) -> "_Options":
        foreign = {"mu": ["bias_grid"], "mu-r": [], "old-nmf": ["bias_grid", "cz_pairs"]}[method]
        check_keys(f"options of {method}", given, [f.name for f in fields(cls) if f.name not in foreign])
        values: dict[str, Any] = {
            "iterations": ITERATIONS if has_errors(survey) else _ITERATIONS_WITHOUT_ERRORS,
            "clip_negative": method == "old-nmf",
        } | {key: value for key, value in given.items() if value is not None}
        values["iterations"] = whole_number("iterations", values["iterations"], 1)
        check_count("iterations", values["iterations"], 10**6, "iterations", "Ask for fewer.")
        if not isinstance(values["clip_negative"], bool | np.bool_):
            raise InputError(f"clip_negative: must be true or false, not {values['clip_negative']!r}.")
        check_choice("cz_pairs", values.get("cz_pairs", "all"), ("all", "covered"))
        values["bias_grid"] = vector("bias_grid", values.get("bias_grid", BIAS_GRID), positive=True)
        return cls(**values)


def fit_point(
    survey: Survey,
    method: str,
    *,
    draws: int | None = None,
    seed: int = 0,
    alpha: float = 1,
    alpha1: float | None = None,
    alpha2: float | None = None,
    theta_power: float | None = None,
    **options: Any,
) -> FitRecord:
    """Run a point estimator `draws` times. The options are in docs/estimators.md."""
    check_choice("method", method, METHODS)
    if method == "ratio":
        paper_weights = {
            "alpha": None if alpha == 1 else alpha,
            "alpha1": alpha1,
            "alpha2": alpha2,
            "theta_power": theta_power,
        }
        options |= {name: value for name, value in paper_weights.items() if value is not None}
        return fit_ratio(survey, draws=draws, seed=seed, **options)
    n_runs = whole_number("draws", RUNS if draws is None else draws, 2)
    check_memory("draws", (n_runs, survey.n_shells, survey.n_photo + 2 * survey.n_scales))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    chosen = _Options.of(survey, method, options)
    warnings: list[str] = []
    if method == "old-nmf":
        survey = _for_old_nmf(survey, warnings)
    _check_shapes(survey, method)
    survey = with_matter(survey)
    if theta_power is None:
        in_angle = all(scales and scales.kind != "ell" for scales in pair_scales(survey))
        theta_power = -1 if in_angle and method != "old-nmf" else 0
    sc_weights, cz_weights = point_weights(survey, alpha, alpha1, alpha2, theta_power)
    if cz_weights is not None and chosen.cz_pairs == "covered":
        cz_weights = cz_weights * covered_photo_bins(survey)[:, None]
    weights = stack_pairs(sc_weights, cz_weights) * inverse_variance(survey)

    solve: Solver = solve_p if method == "mu" else solve_old_nmf
    if method == "mu-r":
        matter = require_matter(survey, "method mu-r")
        b_spec = _spec_bias(survey, weights, warnings)
        solve = partial(solve_r, matter=matter, spec_bias=b_spec, bias_grid=chosen.bias_grid)
    perturber = Perturber(survey, chosen.covariance)
    runs = _run_batches(survey, solve, perturber, weights, n_runs, chosen, rng)

    if runs.R is None:
        goodness = judge_p(survey, np.median(runs.P, axis=0))
    else:
        goodness = judge_r(survey, np.median(runs.R, axis=0), b_spec)
    converged = bool(np.median(runs.late_gain) < _SETTLED)
    if not converged:
        warnings.append(
            f"The cost was still falling after {chosen.iterations} iterations. Raise `iterations`."
        )
    settings = {"method": method, "probes": survey.probes, "seed": seed, "draws": n_runs}
    settings |= {"alpha": alpha, "alpha1": alpha1, "alpha2": alpha2, "theta_power": theta_power}
    settings |= vars(chosen) | {"covariance": perturber.form, "spec_bins": survey.shells}
    if method != "mu-r":
        del settings["bias_grid"]
    return build_result(
        survey,
        runs.P[None],
        variables={
            name: (dims, values[None])
            for name, dims, values in (
                ("C_photo", ("z", "d"), runs.C_photo),
                ("C_cross", ("spec_bin", "d"), runs.C_cross),
                ("R", ("z", "photo_bin"), runs.R),
                ("cost", (), runs.cost),
            )
            if values is not None
        },
        groups={"model_fit": goodness.dataset},
        settings=settings,
        summary={
            **run_summary(survey, runs.P, converged=converged, covariance=perturber.form),
            **goodness.summary,
        },
        warnings=[*goodness.warnings, *warnings, *_caveats(survey, method, perturber.form)],
    )


def _run_batches(
    survey: Survey,
    solve: Solver,
    perturber: Perturber,
    weights: np.ndarray,
    n_runs: int,
    options: _Options,
    rng: np.random.Generator,
) -> Runs:
    n_batches = min(
        -(-n_runs * len(weights) * max(survey.n_scales, survey.n_shells) // _POINTS_PER_BATCH), n_runs
    )
    batches = []
    for starts in np.array_split(random_starts(survey, n_runs, rng), n_batches):
        data = perturber.draw(len(starts), rng)
        problem = Problem.of(survey, weights, perturber.clip(data) if options.clip_negative else data)
        batches.append(vars(solve(problem, starts, options.iterations)))
    joined: dict[str, Any] = {
        name: None if first is None else np.concatenate([batch[name] for batch in batches])
        for name, first in batches[0].items()
    }
    return Runs(**joined)


def _check_shapes(survey: Survey, method: str) -> None:
    """The paper's model has one row of CZ a shell, and learns its amplitudes by comparing photo-z bins."""
    others = "the method 'bayes'" if survey.cz is None else "the method 'bayes' or 'ratio'"
    if not survey.slices_are_shells:
        raise InputError(
            f"method {method} needs each row of CZ to be one shell, but the references' z_edges differ from "
            f"the shells, or overlap. Use {others}."
        )
    if survey.n_photo == 1 and method != "mu-r":
        raise InputError(
            f"method {method}: one photo-z bin leaves no degrees of freedom, as a free amplitude for each "
            f"shell absorbs every point. Use {others}."
        )
    if method == "mu-r" and survey.cz is not None and survey.spec_normalised.any():
        raise InputError(f"method mu-r needs correlations, but the CZ data are normalised. Use {others}.")
    if method == "mu-r" and survey.matter is None and not survey.shared_scales:
        raise InputError(
            f"method mu-r needs the same angles or multipoles for all pairs. Use 'mu', or {others}."
        )


def _for_old_nmf(survey: Survey, warnings: list[str]) -> Survey:
    if survey.sc is None:
        raise InputError("method old-nmf fits SC data only, and none are in use. Use 'mu' or 'mu-r' for CZ.")
    if survey.n_shells > survey.n_photo:
        raise InputError(
            f"method old-nmf inverts P, so it cannot fit {survey.n_shells} shells from {survey.n_photo} "
            "photo-z bins. Use fewer z_edges, or 'mu'."
        )
    if survey.cz is not None:
        warnings.append("old-nmf fits SC alone; the CZ data were left out.")
    return survey.select("sc")


def _spec_bias(survey: Survey, weights: np.ndarray, warnings: list[str]) -> np.ndarray:
    if survey.cz is None:
        return np.zeros(0)
    if survey.spec_auto is None and survey.spec_bias is None:
        raise InputError(
            "method mu-r needs the spectroscopic bias: give `spec_auto` or `bias` under [cz], or use 'mu'."
        )
    bias, _ = spec_bias(survey, weights[pair_numbers(survey)["cz"]].sum(axis=1))
    known = np.isfinite(bias)
    if not known.any():
        raise InputError(
            "spec_auto: no shell has a positive auto-correlation. Check it, or use the method 'mu'."
        )
    if not known.all():
        shells = (survey.spec_rows[~known] + 1).tolist()
        warnings.append(f"spec_auto is not positive in shells {shells}; their bias is interpolated.")
    z = survey.z_mid[survey.spec_rows]
    order = np.argsort(z[known])
    return np.interp(z, z[known][order], bias[known][order])


def _caveats(survey: Survey, method: str, covariance: str | None) -> list[str]:
    """Set-ups in which the scatter of the runs is known to understate the error."""
    caveats = ignored_inputs(survey, method)
    if covariance is None:
        caveats.append("Without errors, the runs differ only in their starts: their scatter is no error bar.")
    if covariance == "diagonal":
        caveats.append(
            "Diagonal errors ignore the correlation between angles, and understate the errors of n(z)."
        )
    if survey.sc is None and len(survey.spec_rows) < survey.n_shells:
        caveats.append(
            f"CZ alone says nothing about the {survey.n_shells - len(survey.spec_rows)} shells without "
            "spectroscopy: P there, and so every mean redshift, depends on the random starts. Add SC data."
        )
    if method == "mu" and survey.n_shells > survey.n_photo:
        caveats.append(
            "With more shells than photo-z bins, free amplitudes can hide a factor on each shell's row of P, "
            "so n(z) leans on the random starts. Use 'mu-r' or 'bayes'."
        )
    return caveats
