"""The way in to every method. Arguments are checked here, before anything heavy is imported."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, check_choice, check_keys
from ..estimators import METHODS as POINT_METHODS
from ..survey import Survey
from ..survey.validation.values import whole_number
from .recipe import RecipeSource, load_recipe

if TYPE_CHECKING:
    from ..model.state import State
    from ..outputs.result import Result
    from ..results.record import FitRecord
    from .public_model import Model

METHODS = ("bayes", *POINT_METHODS)
COVARIANCES = ("auto", "diagonal", "block", "full")
MAX_ENTRIES, MAX_PHOTO_BINS = 2500, 64  # the sampler holds dense matrices over entries and pairs
MAX_CHAINS = 64
MAX_STORED_VALUES = 4e7  # chains x draws x entries of P


def fit(
    survey: Survey,
    *,
    method: str = "bayes",
    model: RecipeSource | Sequence[RecipeSource] = "default",
    probes: str | None = None,
    spec_bins: Iterable[int] | None = None,
    scales: str | None = None,
    covariance: str = "auto",
    chains: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    alpha: float = 1.0,
    alpha1: float | None = None,
    alpha2: float | None = None,
    theta_power: float | None = None,
    terms: Sequence[Callable[["State"], "State | None"]] = (),
    sensitivity: bool = False,
    cores: int | None = None,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    **options: Any,
) -> "Result":
    """Infer the scattering matrix P, and each tomographic bin's n(z) and mean redshift.

    Args:
        method: "bayes", the paper's point estimators "mu", "mu-r" and "old-nmf", or the standard "ratio".
        model: a recipe's name, a TOML file or a dict; or several, joined by "+" or in a list.
        probes: "sc", "cz" or "sc+cz". Default: all that the survey has.
        spec_bins: the spectroscopic shells to use, from 1. Default: all.
        scales: the range to use, such as "4-32 arcmin", "1.5- Mpc" or "100-600 ell". Default: all.
        covariance: "diagonal", "block", "full", or "auto" for the richest that the survey supports.
        chains: default 4, or one per core up to 8.
        draws: per chain. Default: as many as convergence takes. For point estimators, the random runs.
        seed: the same seed gives the same draws.
        alpha, alpha1, alpha2, theta_power: the paper's weights on the data.
        terms: your own additions to the model: NumPyro functions that take the state and may change it.
        sensitivity: also fit with a looser and a tighter prior, and report the shifts as a check.
        cores: how many to use. Default: all.
        progress: show a progress bar.
        checkpoint: a folder in which to keep the chains, so that the same call can resume them.
        options: for the point estimators; see docs/estimators.md.
    """
    check_choice("method", method, METHODS)
    weights = {"alpha": alpha, "alpha1": alpha1, "alpha2": alpha2, "theta_power": theta_power}
    chosen, settings = _resolve(survey, model, probes, spec_bins, scales, covariance, seed, weights)
    if method != "bayes":
        bayes_only = {
            "model": model != "default",
            "chains": chains not in (None, 1),
            "sensitivity": sensitivity,
            "terms": terms,
        }
        for name, given in bayes_only.items():
            if given:
                raise InputError(
                    f"{name}: this applies to method 'bayes' alone. Leave it out for '{method}'."
                )
        from ..estimators.random_runs import fit_point

        options |= weights
        return _public(fit_point(chosen, method, covariance=covariance, draws=draws, seed=seed, **options))

    check_keys("fit with method 'bayes'", options, fit.__kwdefaults__ or {})
    for name, value, least in (("chains", chains, 1), ("draws", draws, 8), ("cores", cores, 1)):
        if value is not None:
            whole_number(name, value, least)
    if (chains or 4) > MAX_CHAINS or (chains or 4) * (
        draws or 1
    ) * chosen.n_shells * chosen.n_photo > MAX_STORED_VALUES:
        raise InputError(
            f"chains, draws: the limits are {MAX_CHAINS} chains, and {MAX_STORED_VALUES:.0e} for chains x "
            "draws x entries of P. Ask for fewer."
        )
    _check_size(chosen)
    functions = _checked_terms(terms)
    settings |= {"recipe": load_recipe(model), "chains": chains, "draws": draws}
    settings["terms"] = [getattr(term, "__name__", type(term).__name__) for term in functions]
    spectroscopy = chosen if chosen.cz is not None else survey
    folder = None if checkpoint is None else Path(checkpoint)

    from .run import fit_bayes
    from .sensitivity import with_sensitivity

    def run(recipe: dict[str, Any]) -> "FitRecord":
        return fit_bayes(
            chosen, spectroscopy, {**settings, "recipe": recipe}, functions, cores, progress, folder
        )

    result = run(settings["recipe"])
    return _public(with_sensitivity(result, settings["recipe"], run) if sensitivity else result)


def _public(record: "FitRecord") -> "Result":
    from ..outputs.result import Result

    return Result(record.tree, record.survey)


def numpyro_model(
    survey: Survey,
    *,
    model: RecipeSource | Sequence[RecipeSource] = "default",
    probes: str | None = None,
    spec_bins: Iterable[int] | None = None,
    scales: str | None = None,
    covariance: str = "auto",
    seed: int = 0,
    alpha: float = 1.0,
    alpha1: float | None = None,
    alpha2: float | None = None,
    theta_power: float | None = None,
    terms: Sequence[Callable[["State"], "State | None"]] = (),
) -> "Model":
    """The NumPyro model that `fit` samples, for your own MCMC, SVI or Predictive. Keywords are `fit`'s."""
    weights = {"alpha": alpha, "alpha1": alpha1, "alpha2": alpha2, "theta_power": theta_power}
    chosen, settings = _resolve(survey, model, probes, spec_bins, scales, covariance, seed, weights)

    _check_size(chosen)
    settings["recipe"] = load_recipe(model)

    from .public_model import Model
    from .run import set_up

    return Model(set_up(chosen, settings, _checked_terms(terms)), seed)


def _checked_terms(terms: Any) -> tuple[Any, ...]:
    if not isinstance(terms, Sequence) or not all(map(callable, terms)):
        raise InputError(f"terms: expected a list of functions that each take the state, not {terms!r}.")
    return tuple(terms)


def _check_size(survey: Survey) -> None:
    if survey.n_shells * survey.n_photo > MAX_ENTRIES or survey.n_photo > MAX_PHOTO_BINS:
        raise InputError(
            f"{survey.name}: P is {survey.n_shells} x {survey.n_photo}, and a posterior is limited to "
            f"{MAX_ENTRIES} entries and {MAX_PHOTO_BINS} photo-z bins. Use wider bins, or --method mu."
        )


def _resolve(
    survey: Survey,
    model: Any,
    probes: str | None,
    spec_bins: Iterable[int] | None,
    scales: str | None,
    covariance: str,
    seed: int,
    weights: dict[str, Any],
) -> tuple[Survey, dict[str, Any]]:
    """The data to fit, and the settings to record."""
    if not isinstance(survey, Survey):
        raise InputError(f"survey: expected a Survey, not {type(survey).__name__}. Use sczbayes.load(FILE).")
    check_choice("covariance", covariance, COVARIANCES)
    chosen = survey.select(probes, spec_bins, scales)
    return chosen, {
        "method": "bayes",
        "model": str(model) if isinstance(model, str | Path) else "custom",
        "probes": chosen.probes,
        "spec_bins": chosen.shells,
        "scales": scales,
        "covariance": covariance,
        "seed": whole_number("seed", seed, 0),
        **weights,
    }
