"""One Bayesian fit, from a survey to a FitRecord."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..data.shell_matter import with_matter
from ..estimators.weights import point_weights
from ..model.user_terms import TermFunction
from ..parallel.processors import usable_cores
from ..results.record import FitRecord
from ..sampling import numpyro_nuts, nuts
from ..sampling.chains import Chains
from ..sampling.convergence import Mixing
from ..sampling.geometry import Mapper
from ..sampling.sampler import Plan, laplace_sample, sample
from ..survey import Survey
from .assemble import assemble
from .caveats import uses_colours
from .first_look import FirstLook
from .problem import Problem, prepare

LAPLACE_DRAWS = 1000
GOALS = {"mean_z": Mixing(r_hat=1.01, ess=400), "P": Mixing(r_hat=1.05, ess=100)}
TRANSITIONS = {"nuts": nuts.transition, "numpyro": numpyro_nuts.transition}


def set_up(
    survey: Survey, settings: dict[str, Any], terms: Sequence[TermFunction], mapper: Mapper = map
) -> Problem:
    recipe = settings["recipe"]
    survey = with_outer_shells(survey, **recipe["outer_shells"])
    if recipe["amplitudes"]["form"] != "general":
        survey = with_matter(survey)
    weights = point_weights(
        survey, *(settings[name] for name in ("alpha", "alpha1", "alpha2", "theta_power"))
    )
    ahead = TRANSITIONS.get(recipe["sampler"]["method"]) if mapper is not map else None
    return prepare(survey, recipe, terms, settings["covariance"], weights, settings["seed"], mapper, ahead)


def fit_bayes(
    survey: Survey,
    spectroscopy: Survey,
    settings: dict[str, Any],
    terms: Sequence[TermFunction],
    cores: int | None,
    progress: bool,
    checkpoint: Path | None,
) -> FitRecord:
    """`settings` are those of `sczbayes.fit`, checked, with the resolved recipe under "recipe"."""
    options, cores = settings["recipe"]["sampler"], cores or len(usable_cores())
    n_chains = settings["chains"] or max(4, min(cores, 8))
    stop = Event()
    # Threaded BLAS would fight the chains for cores, and its rounding would depend on their number.
    with (
        threadpool_limits(1),
        _threads(cores, stop) as mapper,
        tqdm(desc="finding the mode", unit="draw", disable=not progress, leave=False) as bar,
    ):
        problem = set_up(survey, settings, terms, mapper)
        look = FirstLook.at(problem)
        if look.alarm:
            bar.clear()
            logging.getLogger("sczbayes").warning("sczbayes: %s", look.alarm)
        if options["method"] == "laplace":
            draws = laplace_sample(
                problem.target, problem.modes[0], settings["seed"], settings["draws"] or LAPLACE_DRAWS
            )
        else:
            chains = Chains(settings["seed"], mapper, bar, checkpoint, TRANSITIONS[options["method"]], stop)
            goals = GOALS | dict.fromkeys(problem.derived.user_latents, GOALS["P"])
            plan = Plan(goals, n_chains, settings["draws"], options["max_draws"], options["target_accept"])
            if not (plan.n_draws or plan.max_draws):
                plan = plan._replace(hopeless_chi2=look.hopeless_chi2)
            draws = sample(problem.target, problem.modes, chains, plan)
            settings = {**settings, "resumed_draws": chains.resumed_draws}
        alone = None
        if uses_colours(problem) and survey.cz is not None:
            bar.set_description("clustering alone")
            alone = _clustering_alone(survey, settings, terms, mapper)
        return assemble(problem, draws, spectroscopy, settings, alone)


def _clustering_alone(
    survey: Survey, settings: dict[str, Any], terms: Sequence[TermFunction], mapper: Mapper
) -> np.ndarray:
    """Draws of P without the colours. The Gaussian approximation is enough to show a tension."""
    recipe = settings["recipe"] | {"sampler": {"method": "laplace"}}
    problem = set_up(survey.replace(P_samples=None), settings | {"recipe": recipe}, terms, mapper)
    return laplace_sample(problem.target, problem.modes[0], settings["seed"], LAPLACE_DRAWS).points.records[
        "P"
    ]


def with_outer_shells(survey: Survey, below: int, above: int) -> Survey:
    """The survey with more true-z shells at each end, as wide as the end ones and not below z = 0."""
    if not below and not above:
        return survey
    edges = survey.z_edges
    lower = np.unique(np.maximum(edges[0] - (edges[1] - edges[0]) * np.arange(1, below + 1), 0).round(12))
    lower = lower[lower < edges[0] - 1e-9]
    upper = edges[-1] + (edges[-1] - edges[-2]) * np.arange(1, above + 1)
    padding = ((len(lower), above), (0, 0))
    return survey.replace(
        z_edges=np.concatenate([lower, edges, upper]),
        spec_edges=survey.spec_edges,
        P_samples=None if survey.P_samples is None else np.pad(survey.P_samples, ((0, 0), *padding)),
        matter=None if survey.matter is None else np.pad(survey.matter, padding, mode="edge"),
        reference_P=None if survey.reference_P is None else np.pad(survey.reference_P, padding),
    )


@contextmanager
def _threads(cores: int, stop: Event) -> Iterator[Mapper]:
    if cores == 1:
        yield map
        return
    with ThreadPoolExecutor(cores) as pool:
        try:
            yield pool.map
        finally:
            stop.set()  # after Ctrl-C, the chains end with their present stretch
