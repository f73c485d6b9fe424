"""From a survey and a recipe to a posterior that is ready to sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from threading import Thread

import jax
import numpy as np

from ..data.bands import Bands, banded_survey, make_bands
from ..data.matter import build_matter
from ..diagnostics.banded_data import BandedData
from ..errors import InputError
from ..estimators.multiplicative import starting_points
from ..model import columns
from ..model.cosmology import cosmology_of
from ..model.term import Estimate, Inputs, Recipe, Term
from ..model.terms import build_terms
from ..model.user_terms import TermFunction, UserTerm
from ..sampling.geometry import Mapper, constrained_parameters, find_mode, reparameterised, typical_point
from ..sampling.hints import Values
from ..sampling.nuts import Transition
from ..sampling.target import Target, to_device
from ..survey import Survey
from .banding import Banding, Weights, inflated, observations
from .derivation import Derived, derive

N_STARTS = 8
MAX_POINTS = 12_000  # each dense matrix over them takes 1.2 GB
# A second mode this much higher in potential holds too little mass to give it chains.
RIVAL_GAP = 8.0
# The data's weight rises in these steps, so that the first descent settles the large features first.
ANNEALING = (0.03, 0.2, 1.0)


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    terms: tuple[Term, ...]
    data: BandedData
    derived: Derived
    target: Target
    modes: np.ndarray  # (mode, size), best first


def prepare(
    survey: Survey,
    recipe: Recipe,
    user_terms: Sequence[TermFunction],
    form: str,
    weights: Weights,
    seed: int,
    mapper: Mapper = map,
    compile_ahead: Transition | None = None,
) -> Problem:
    """Band the data, descend from the multiplicative update, and build the covariance from that fit."""
    inputs, estimates = inputs_of(survey, recipe, seed)
    banding, users = Banding.of(inputs, form, weights), tuple(map(UserTerm, user_terms))
    terms, data = build_terms(inputs), banding.first()
    starts = [_start(terms, P) for P in estimates]
    derived = derive(((*terms, *users), observations(data)), starts[0], data.likelihood, seed)
    target = derived.target
    if compile_ahead:
        Thread(target=target.compile_sampler, args=[compile_ahead]).start()

    def descend(start: Values) -> tuple[np.ndarray, float]:
        x = target.locate({**target.density.start, **start})
        for weight in ANNEALING:
            x, energy = find_mode(target.changed(likelihood=data.likelihood.weighted(weight)), x, 1.0)
        return x, energy

    rough = np.array([x for x, _ in sorted(mapper(descend, starts), key=lambda mode: mode[1])])
    points = target.points(rough, details=True)
    P, state = points.records["P"], jax.tree.map(lambda values: values[0], points.details.state)
    data = banding.final(state, constrained_parameters(target, rough[0]) if survey.n_realisations else 0.0)
    # Now that the cores of the bins are known, the priors can tell them from the tails.
    inputs = inputs._replace(start=inputs.start._replace(P=P[0]))
    terms = build_terms(inputs)
    target = with_constants(target, (*terms, *users), data)

    def settle(n: int) -> tuple[np.ndarray, float]:
        found = jax.tree.map(lambda values: values[n], points.values)
        return find_mode(
            target, target.locate({**found, **_start(terms, P[n]), columns.SITE: found[columns.SITE]})
        )

    distinct = np.abs(P[0] - P[1]).sum(axis=0).max() > 0.2
    found = sorted(mapper(settle, range(1 + distinct)), key=lambda mode: mode[1])
    modes = np.array([x for x, energy in found if energy < found[0][1] + RIVAL_GAP])

    if inputs.general and recipe["sampler"]["method"] == "laplace":
        modes = typical_point(target, modes[0])[None]

    # Looser errors let the prior pull the fit, which changes chi2 in turn.
    for _ in range(4 * recipe["likelihood"]["inflate_errors"]):
        chi2, dof = chi2_at(target, modes[0])
        data = inflated(data, max(1.0, data.inflation * chi2 / dof))
        target = with_constants(target, (*terms, *users), data)
        modes = find_mode(target, modes[0])[0][None]

    tuned = reparameterised(target, target.points(modes[:1]))
    derived = replace(derived, target=target)
    return Problem(inputs, terms, data, derived, tuned, tuned.position(target.points(modes)))


def inputs_of(survey: Survey, recipe: Recipe, seed: int) -> tuple[Inputs, np.ndarray]:
    """What the terms are built from, and two unlike estimates of P (2, shell, photo), the better first."""
    general = recipe["amplitudes"]["form"] == "general"
    if not general and survey.cz is not None and not survey.slices_are_shells:
        raise InputError(
            f"{survey.name}: the paper's equations need one reference, whose slices are "
            "the shells. Use the default model for [[cz]] and [cz] `z_edges`."
        )
    bands = make_bands(survey, recipe["likelihood"]["bands"], general)
    if bands.kept.size > MAX_POINTS:
        raise InputError(
            f"{survey.name}: {len(bands.weights)} bands make {bands.kept.size} points, and the limit is "
            f"{MAX_POINTS}. Use fewer with --set likelihood.bands=2."
        )
    neighbours, distortions = (recipe[name]["enabled"] for name in ("neighbours", "distortions"))
    matter = build_matter(survey, cosmology_of(survey, recipe), neighbours, distortions, positive=not general)
    P, C_photo, C_cross = starting_points(banded_survey(survey, bands), N_STARTS, seed)
    start = Estimate(P[0]) if general else _with_amplitudes(survey, bands, P[0], C_photo, C_cross)
    furthest = np.abs(P - P[0]).sum(axis=(1, 2)).argmax()
    return Inputs(survey, bands, recipe, start, matter), P[[0, furthest]]


def _start(terms: Sequence[Term], P: np.ndarray) -> Values:
    return {name: value for term in terms for name, value in term.start(P).items()}


def with_constants(target: Target, terms: Sequence[Term | UserTerm], data: BandedData) -> Target:
    """With other constants of the same shapes, which needs no compilation."""
    constants = to_device((tuple(terms), observations(data)))
    return target.changed(density=replace(target.density, constants=constants), likelihood=data.likelihood)


def chi2_at(target: Target, x: np.ndarray) -> tuple[float, float]:
    """chi2 at a mode, and the number of points less the number of parameters that the data constrain."""
    chi2 = target.likelihood.chi2(target.points(x[None]).prediction)[0]
    return float(chi2), max(len(target.likelihood.data) - constrained_parameters(target, x), 1.0)


def _with_amplitudes(
    survey: Survey, bands: Bands, P: np.ndarray, C_photo: np.ndarray | None, C_cross: np.ndarray | None
) -> Estimate:
    """The best start, its amplitudes kept off zero. With CZ alone, C' = Cx^2 / (spec x spec)."""
    floor = 0.1 * bands.weights @ bands.template
    cross = None if C_cross is None else np.maximum(C_cross[0], floor)
    if C_photo is not None:
        return Estimate(P, np.maximum(C_photo[0], floor), cross)
    assert cross is not None
    typical = np.median(cross, axis=0)
    ratio = 1.0
    if survey.spec_auto is not None:
        auto = np.nan_to_num(np.einsum("kkd->kd", survey.spec_auto)) @ bands.weights.T
        ratio = float(np.clip(typical.sum() / max(np.median(auto, axis=0).sum(), 1e-300), 0.2, 5))
    return Estimate(P, np.tile(typical * ratio, (survey.n_shells, 1)), cross)
