"""Whether the data would rather read the magnification slopes in another convention."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import special

from ..diagnostics.checks import FALSE_ALARM, Check, check
from ..diagnostics.prior_response import conflict, shift_weights
from ..io.file_keywords import SLOPE_CONVENTIONS
from ..model.slopes import UNKNOWN
from ..model.terms.magnification import Magnification
from ..sampling.geometry import find_mode
from ..sampling.hints import Values
from .problem import Problem, with_constants

# In ln(odds) between two readings: enough by the draws' rough estimate to fit again, and enough to be told.
SUSPICIOUS, NOTABLE = 2.0, 3.0
MOST_UNUSUAL = 1.3  # for each sample, so that odd slopes are never told without the data's support
MOST_REFITS = 5
SAMPLES = {"photo": "the photometric slopes", "spec": "the reference's slopes"}

Reading = tuple[str, tuple[str, ...]]  # a convention, and the samples whose slopes are in it


def slope_convention(problem: Problem, draws: Values) -> tuple[dict[str, Check], list[str]]:
    """The check, if the fit uses the survey's slopes, and a warning where the odds are too short to fail it.

    The odds are the ratio of the posterior's heights at its modes, times that of how usual such slopes are.
    """
    survey, recipe = problem.data.survey, problem.inputs.recipe["magnification"]
    lensing = next((term for term in problem.terms if isinstance(term, Magnification)), None)
    stated = {
        sample: slopes
        for sample in SAMPLES
        if (slopes := getattr(survey, f"{sample}_slopes")) is not None
        and np.isfinite(slopes).any()
        and recipe[f"{sample}_slopes"] is None
    }
    if lensing is None or not stated:
        return {}, []

    def energy(term: Magnification) -> float:
        terms = [term if one is lensing else one for one in problem.terms]
        users = problem.target.density.constants[0][len(terms) :]
        return find_mode(with_constants(problem.target, (*terms, *users), problem.data), problem.modes[0])[1]

    # Slopes from two papers may be in two conventions.
    given, others, usual, rough = tuple(stated), {}, {}, {}
    for reading in product(SLOPE_CONVENTIONS, dict.fromkeys([given, *((sample,) for sample in given)])):
        if reading[0] != "alpha":
            others[reading], usual[reading] = _reread(lensing, stated, reading)
            rough[reading] = max(_pull(lensing, others[reading], draws), 0) ** 2 / 2 + usual[reading]
    ranked = sorted(rough, key=lambda reading: (reading[1] != given, -rough[reading]))
    suspects = [reading for reading in ranked if rough[reading] > SUSPICIOUS][:MOST_REFITS]
    base = energy(lensing) if suspects else 0.0
    odds = {reading: base - energy(others[reading]) + usual[reading] for reading in suspects}
    # One convention for all slopes is the likelier mistake.
    odds = {reading: value - SUSPICIOUS * (reading[1] != given) for reading, value in odds.items()}

    # A true hypothesis loses to a rival by s^2 / 2 no more often than a normal variable exceeds s.
    most = max(odds.values(), default=-np.inf)
    if most > special.ndtri(FALSE_ALARM / len(rough)) ** 2 / 2:
        message = f"The data prefer, at about {np.sqrt(2 * most):.1f} sigma, to read {_advice(odds, given)}"
        return {"slope_convention": check(False, message, log_odds=most)}, []
    # Tails can stand in for missing lensing and so level the modes. The slopes' own drift still shows it.
    if most > NOTABLE or any(rough[one] > NOTABLE > -odds[one] for one in odds if one[1] == given):
        message = f"The data and the slopes' own size mildly prefer to read {_advice(odds, given)}"
        return {"slope_convention": check(True, message, log_odds=most)}, [message]
    return {"slope_convention": check(True, "The data prefer no other convention for the slopes.")}, []


def _reread(lensing: Magnification, stated: Values, reading: Reading) -> tuple[Magnification, float]:
    """The term with the slopes read in that way, and ln of how much more usual their level then is."""
    (factor, offset), changes, usual = SLOPE_CONVENTIONS[reading[0]], {}, 0.0
    for sample in reading[1]:
        own, before, after = getattr(lensing, sample), stated[sample], factor * stated[sample] + offset
        changes[sample] = own._replace(mean=np.where(np.isnan(after), own.mean, after))
        typical, width, _ = UNKNOWN[sample]
        # Student's law, with three degrees of freedom.
        surprise = 2 * np.log1p(((np.nanmean([before, after], axis=1) - typical) / width) ** 2 / 3)
        usual += min(surprise[0] - surprise[1] + np.log(factor), MOST_UNUSUAL)
    return replace(lensing, **changes), usual


def _pull(stated: Magnification, other: Magnification, draws: Values) -> float:
    """How many sigma the data have moved the slopes towards the other's. Fixed slopes cannot show that."""
    before, after, rng = np.zeros(4000), np.zeros(len(draws["P"])), np.random.default_rng(0)
    for sample in SAMPLES:
        own = getattr(stated, sample)
        if (shift := getattr(other, sample).mean - own.mean).any():
            if own.root is None:
                return np.inf
            weights = shift_weights(own.root @ own.root.T, shift)
            before += rng.normal(weights @ own.mean, np.linalg.norm(weights @ own.root), len(before))
            after += draws[f"{sample}_slopes"] @ weights
    return float(conflict(before, after))


def _advice(odds: dict[Reading, float], given: tuple[str, ...]) -> str:
    ranked = sorted(odds, key=lambda reading: -odds[reading])
    (convention, samples), most = ranked[0], odds[ranked[0]]
    rivals = [f'"{name}"' for name, own in ranked[1:] if own == samples and odds[name, own] > most - NOTABLE]
    whose, cure = "the magnification slopes", "name their convention in [magnification] `convention`"
    if samples != given:
        whose, cure = SAMPLES[samples[0]], "convert them, since [magnification] `convention` holds for all"
    return (
        f'{whose} in the convention "{convention}"'
        + f" (or, nearly as well, {' or '.join(rivals)})" * bool(rivals)
        + f", and not as alpha. Wrong slopes bias the means. Look up how they were defined, and {cure}."
    )
