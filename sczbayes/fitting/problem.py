"""From a survey and a recipe to a posterior that is ready to sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from threading import Thread

import numpy as np

from ..data.bands import Bands, banded_survey, make_bands, pair_blocks
from ..data.covariance import build_covariance, cholesky, choose_source
from ..data.gaussian import Fitted
from ..diagnostics.comparison import Comparison
from ..errors import InputError
from ..estimators.multiplicative import starting_points
from ..model import columns
from ..model.joint import Observations
from ..model.term import Recipe, Setting
from ..model.terms import build_terms
from ..model.user_terms import TermFunction, UserTerm
from ..samples import stack_pairs
from ..sampling.geometry import Mapper, constrained_parameters, find_mode, recharted
from ..sampling.likelihood import Likelihood
from ..sampling.nuts import Transition
from ..sampling.target import Target, to_device
from ..survey import Survey
from .derivation import Derived, derive

N_STARTS = 8
MAX_POINTS = 12_000  # each dense matrix over them takes 1.2 GB
# A second mode this much higher in potential holds too little mass to give it chains.
RIVAL_GAP = 8.0


@dataclass(frozen=True)
class Problem:
    recipe: Recipe
    data: Comparison
    derived: Derived
    target: Target
    modes: np.ndarray  # (mode, size), best first


def prepare(
    survey: Survey,
    recipe: Recipe,
    user_terms: Sequence[TermFunction],
    form: str,
    weights: tuple[np.ndarray | None, np.ndarray | None],
    seed: int,
    mapper: Mapper = map,
    compile_ahead: Transition | None = None,
) -> Problem:
    """Band the data, descend from the multiplicative update, and build the covariance from that fit."""
    bands = make_bands(survey, recipe["likelihood"]["bands"])
    if bands.kept.size > MAX_POINTS:
        raise InputError(
            f"{survey.name}: {len(bands.weights)} bands make {bands.kept.size} points, and the limit is "
            f"{MAX_POINTS}. Use fewer with --set likelihood.bands=2."
        )
    source = choose_source(survey, bands, form)
    P, C_photo, C_cross = starting_points(banded_survey(survey, bands), N_STARTS, seed)
    start = _with_amplitudes(survey, bands, P[0], C_photo, C_cross)
    terms = (*build_terms(Setting(survey, bands, recipe, start)), *map(UserTerm, user_terms))
    point_weights = (stack_pairs(*weights) @ bands.weights.T)[bands.kept]
    n_parameters = min(P[0].size + 2 * survey.n_shells, bands.kept.sum() / 2)

    def compared(source: str, fitted: Fitted, inflation: float = 1.0) -> Comparison:
        covariance = build_covariance(survey, bands, source, fitted, n_parameters)
        factor = np.sqrt(inflation / point_weights)
        covariance = replace(covariance, matrix=covariance.matrix * factor * factor[:, None])
        root = cholesky(survey, covariance.matrix)
        return Comparison(
            survey, bands, covariance, root, Likelihood.of(bands.values[bands.kept], root), inflation
        )

    # The first descent uses each pair's own errors, which need no model and give a gentler surface.
    blocks = source != "diagonal" and pair_blocks(survey)[1].any() and (survey.n_realisations or 99) > 15
    data = compared("block" if blocks else "diagonal", start)
    furthest = np.abs(P - P[0]).sum(axis=(1, 2)).argmax()
    starts = [{columns.SITE: 0.99 * one.T + 0.01 / survey.n_shells} for one in P[[0, furthest]]]
    derived = derive((terms, _observations(data)), starts[0], data.likelihood, seed)
    target = derived.target
    if compile_ahead:
        Thread(target=target.compile_sampler, args=[compile_ahead]).start()
    found = mapper(lambda one: find_mode(target, target.locate({**target.density.start, **one}), 1.0), starts)
    rough = np.array([x for x, _ in sorted(found, key=lambda mode: mode[1])])

    points = target.points(rough, details=True)
    P, C = points.records["P"], points.details.state.amplitudes
    fitted = Fitted(C.weights[0], C.photo[0], None if survey.cz is None else C.cross[0, survey.spec_rows])
    target = with_data(target, data := compared(source, fitted))
    distinct = np.abs(P[0] - P[1]).sum(axis=0).max() > 0.2
    found = sorted(mapper(lambda x: find_mode(target, x), rough[: 1 + distinct]), key=lambda mode: mode[1])
    modes = np.array([x for x, energy in found if energy < found[0][1] + RIVAL_GAP])

    # Looser errors let the prior pull the fit, which changes chi2 in turn.
    for _ in range(4 * recipe["likelihood"]["inflate_errors"]):
        chi2, dof = chi2_at(target, modes[0])
        target = with_data(target, data := compared(source, fitted, max(1.0, data.inflation * chi2 / dof)))
        modes = find_mode(target, modes[0])[0][None]

    tuned = recharted(target, target.points(modes[:1]))
    return Problem(recipe, data, derived, tuned, tuned.position(target.points(modes)))


def with_data(target: Target, data: Comparison) -> Target:
    constants = target.density.constants[0], to_device(_observations(data))
    return target.changed(density=replace(target.density, constants=constants), likelihood=data.likelihood)


def chi2_at(target: Target, x: np.ndarray) -> tuple[float, float]:
    """chi2 at a mode, and the number of points less the number of parameters that the data constrain."""
    chi2 = target.likelihood.chi2(target.points(x[None]).prediction)[0]
    return float(chi2), max(len(target.likelihood.data) - constrained_parameters(target, x), 1.0)


def _observations(data: Comparison) -> Observations:
    changes = np.flatnonzero(np.diff(data.bands.kept.ravel(), prepend=False, append=False))
    runs = tuple((first, end) for first, end in changes.reshape(-1, 2).tolist())
    return Observations(data.likelihood.data, data.root, data.survey.sc is not None, runs)


def _with_amplitudes(
    survey: Survey, bands: Bands, P: np.ndarray, C_photo: np.ndarray | None, C_cross: np.ndarray | None
) -> Fitted:
    """The best start, its amplitudes kept off zero. With CZ alone, C' = Cx^2 / (spec x spec)."""
    floor = 0.1 * bands.weights @ bands.template
    cross = None if C_cross is None else np.maximum(C_cross[0], floor)
    if C_photo is not None:
        return Fitted(P, np.maximum(C_photo[0], floor), cross)
    assert cross is not None
    typical = np.median(cross, axis=0)
    ratio = 1.0
    if survey.spec_auto is not None:
        auto = np.nan_to_num(np.einsum("kkd->kd", survey.spec_auto)) @ bands.weights.T
        ratio = float(np.clip(typical.sum() / max(np.median(auto, axis=0).sum(), 1e-300), 0.2, 5))
    return Fitted(P, np.tile(typical * ratio, (survey.n_shells, 1)), cross)
