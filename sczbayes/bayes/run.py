"""One Bayesian fit, from a survey to a FitRecord."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..cores import usable_cores
from ..estimators.weights import point_weights
from ..result import FitRecord
from ..survey import Survey
from .assemble import assemble
from .physics import with_outer_shells
from .problem import Problem, prepare
from .recipe import Recipe
from .sampling.chains import Chains
from .sampling.geometry import Mapper
from .sampling.sampler import laplace_sample, sample

LAPLACE_DRAWS = 1000


def set_up(survey: Survey, recipe: Recipe, settings: dict[str, Any], mapper: Mapper = map) -> Problem:
    survey = with_outer_shells(survey, **recipe["outer_shells"])
    weights = point_weights(
        survey, *(settings[name] for name in ("alpha", "alpha1", "alpha2", "theta_power"))
    )
    return prepare(survey, recipe, settings["covariance"], weights, settings["seed"], mapper)


def fit_bayes(
    survey: Survey,
    spectroscopy: Survey,
    settings: dict[str, Any],
    cores: int | None,
    progress: bool,
    checkpoint: Path | None,
) -> FitRecord:
    """`settings` are those of `sczbayes.fit`, checked, with the resolved recipe under "recipe"."""
    recipe, cores = settings["recipe"], cores or len(usable_cores())
    n_chains = settings["chains"] or max(4, min(cores, 8))
    stop = Event()
    # Threaded BLAS would fight the chains for cores, and its rounding would depend on their number.
    with (
        threadpool_limits(1),
        _threads(cores, stop) as mapper,
        tqdm(desc="finding the mode", unit="draw", disable=not progress, leave=False) as bar,
    ):
        problem = set_up(survey, recipe, settings, mapper)
        if recipe["sampler"]["method"] == "laplace":
            draws = laplace_sample(problem, settings["seed"], settings["draws"] or LAPLACE_DRAWS)
        else:
            chains = Chains(settings["seed"], mapper, bar, checkpoint, stop)
            draws = sample(problem, chains, n_chains, settings["draws"])
            settings = {**settings, "resumed_draws": chains.resumed_draws}
        return assemble(problem, draws, spectroscopy, settings)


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
