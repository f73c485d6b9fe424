"""From a survey and a recipe to a posterior that is ready to sample."""

from dataclasses import dataclass, replace
from threading import Thread

import numpy as np
from scipy import linalg

from ..data.bands import Bands, banded_survey, make_bands, pair_blocks
from ..data.covariance import Covariance, build_covariance, cholesky, choose_source
from ..data.gaussian import Fitted
from ..errors import InputError
from ..estimators.multiplicative import starting_points
from ..samples import stack_pairs
from ..survey import Survey
from .design import make_design
from .recipe import Recipe
from .sampling.chart import Layout, plain_chart, position
from .sampling.geometry import Mapper, find_mode, recharted
from .sampling.likelihood import Likelihood
from .sampling.target import Target

N_STARTS = 8
MAX_POINTS = 12_000  # each dense matrix over them takes 1.2 GB
# A second mode this much higher in potential holds too little mass to give it chains.
RIVAL_GAP = 8.0


@dataclass(frozen=True)
class Problem:
    survey: Survey
    recipe: Recipe
    bands: Bands
    covariance: Covariance  # with the weights and any inflation
    root: np.ndarray  # (point, point) its lower Cholesky factor
    inflation: float  # the fitted factor on variances
    target: Target
    modes: np.ndarray  # (mode, size), best first


def prepare(
    survey: Survey,
    recipe: Recipe,
    form: str,
    weights: tuple[np.ndarray | None, np.ndarray | None],
    seed: int,
    mapper: Mapper = map,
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
    design, shapes = make_design(survey, bands, recipe, start)
    layout = Layout(P.shape[1:], tuple(sorted(shapes.items())))
    point_weights = (stack_pairs(*weights) @ bands.weights.T)[bands.kept]
    n_parameters = min(layout.n_entries + 2 * survey.n_shells, bands.kept.sum() / 2)

    def weighed(
        source: str, fitted: Fitted, inflation: float = 1.0
    ) -> tuple[Covariance, np.ndarray, Likelihood]:
        covariance = build_covariance(survey, bands, source, fitted, n_parameters)
        factor = np.sqrt(inflation / point_weights)
        covariance = replace(covariance, matrix=covariance.matrix * factor * factor[:, None])
        root = cholesky(survey, covariance.matrix)
        return covariance, root, Likelihood.of(bands.values[bands.kept], root)

    # The first descent uses each pair's own errors, which need no model and give a gentler surface.
    rough_source = (
        "block"
        if source != "diagonal" and pair_blocks(survey)[1].any() and (survey.n_realisations or 99) > 15
        else "diagonal"
    )
    chart = plain_chart(layout, 0.1 / survey.n_shells)
    target = Target(layout, design, chart, weighed(rough_source, start)[2])
    if mapper is not map and recipe["sampler"]["method"] == "nuts":
        Thread(target=target.compile_sampler).start()
    furthest = np.abs(P - P[0]).sum(axis=(1, 2)).argmax()
    first = 0.99 * P[[0, furthest]] + 0.01 / survey.n_shells
    starts = position(
        layout,
        chart,
        first,
        {
            name: np.full((2, *shape), 1.0 * (name.endswith("_scale") and name != "kappa_scale"))
            for name, shape in shapes.items()
        },
        first,
    )
    found = sorted(mapper(lambda x: find_mode(target, x, 1.0), starts), key=lambda mode: mode[1])

    fitted = target.fitted(found[0][0])
    covariance, root, likelihood = weighed(source, fitted)
    points = target.points(np.array([x for x, _ in found]))
    distinct = np.abs(points.weights[0] - points.weights[1]).sum(axis=0).max() > 0.2
    target = target.changed(likelihood=likelihood)
    found = sorted(
        mapper(lambda mode: find_mode(target, mode[0]), found[: 1 + distinct]), key=lambda mode: mode[1]
    )
    modes = np.array([x for x, energy in found if energy < found[0][1] + RIVAL_GAP])

    inflation = 1.0
    if recipe["likelihood"]["inflate_errors"]:
        for _ in range(4):  # looser errors let the prior pull the fit, which changes chi2 in turn
            chi2, dof = chi2_at(target, modes[0])
            inflation = max(1.0, inflation * chi2 / dof)
            covariance, root, likelihood = weighed(source, fitted, inflation)
            target = target.changed(likelihood=likelihood)
            modes = find_mode(target, modes[0])[0][None]

    tuned = recharted(target, target.points(modes[:1]))
    return Problem(
        survey, recipe, bands, covariance, root, inflation, tuned, tuned.position(target.points(modes))
    )


def chi2_at(target: Target, x: np.ndarray) -> tuple[float, float]:
    """chi2 at a mode, and the number of points less the number of parameters that the data constrain."""
    free = np.ix_(*2 * [~target.layout.scale_mask()])
    curvature = target.curvature(x)
    values, vectors = linalg.eigh(curvature.prior[free])
    data = curvature.data[free]
    constrained = np.trace(np.linalg.solve(data + (vectors * np.abs(values)) @ vectors.T, data))
    chi2 = target.likelihood.chi2(target.points(x[None]).prediction)[0]
    return float(chi2), max(len(target.likelihood.data) - float(constrained), 1.0)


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
