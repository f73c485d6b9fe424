"""What a fit's mean redshifts hang on: each thing that data cannot test, and how wrong it may be."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..diagnostics.placement import open_ends
from ..diagnostics.prior_response import clipped, core_moments, response, shift_weights
from ..diagnostics.reach import tolerable_shares
from ..model.slopes import UNKNOWN, Slopes
from ..results.quantities import MEAN, measure
from ..sampling.hints import Values
from .caveats import uses_colours
from .problem import Problem

MOST_CONDITIONS = 3
# How wrong each thing can well be. A condition is listed if that would move a mean by more than its error.
ISLAND = 0.02  # of a bin, where no data reach: deep samples have several per cent far from their core
BEYOND_EDGES = 0.003  # of a bin: less, as the user chose z_edges to hold the sample
PHOTO_Z_BIAS = 0.04  # over 1 + z, also for an n(z) from colours
BIAS_SLOPE = 0.7  # in d ln b / d ln(1 + z): from a constant bias to nearly constant clustering
COUNT_SLOPE = 0.5  # in alpha: ways of measuring it disagree by up to this


class Condition(NamedTuple):
    weight: float  # the shift that it can well cause, in errors
    sentence: str


class Means(NamedTuple):
    draws: np.ndarray  # (draw, tomo)
    value: np.ndarray  # (tomo,)
    error: np.ndarray

    @classmethod
    def of(cls, problem: Problem, draws: Values) -> "Means":
        """With the error that the shells add, which a few hundred draws show well enough."""
        mean_z, some = draws["mean_z"], slice(None, None, max(len(draws["P"]) // 300, 1))
        within = 0.0
        if problem.inputs.general:
            smooth = measure(problem.data.survey, draws["P"][some], quantities=[MEAN])[MEAN.name]
            within = (smooth - mean_z[some]).std(axis=0)
        return cls(mean_z, mean_z.mean(axis=0), np.hypot(mean_z.std(axis=0), within) + 1e-12)


def conditions(
    problem: Problem, draws: Values, prior_P: np.ndarray, means: Means, unreached: list[np.ndarray]
) -> list[str]:
    """The weightiest first. `draws` are the posterior's (draw, ...), and `unreached` each bin's ranges."""
    found = [
        *_far_galaxies(problem, means, unreached),
        *_prior_place(problem, draws["P"], prior_P, means),
        *_bias_evolution(problem, draws["P"].mean(axis=0), means),
        *_count_slopes(problem, draws, means),
    ]
    return [one.sentence for one in sorted(found, reverse=True)[:MOST_CONDITIONS] if one.weight > 1]


def _far_galaxies(problem: Problem, means: Means, unreached: list[np.ndarray]) -> Iterator[Condition]:
    survey, options = problem.data.survey, []
    edges, ends = survey.z_edges[[0, -1]], open_ends(survey) @ (survey.merge_weights > 0)
    for tomo, (ranges, mean, error) in enumerate(zip(unreached, means.value, means.error, strict=True)):
        for low, high in ranges:
            share = float(tolerable_shares(np.array([low, high]), mean, error))
            place = f"at z = {low:.3g}-{high:.3g}"
            if (low > edges[0] + 1e-6) != (high < edges[1] - 1e-6):
                place = f"above z = {low:.3g}" if low > edges[0] + 1e-6 else f"below z = {high:.3g}"
            # The volume nearby is too small to hold many.
            likely = ISLAND * min(high / 0.3, 1) ** 3
            options.append((likely / share, share, tomo, f"{place}, which no data reach"))
        for edge, side in zip(edges[ends[:, tomo]], np.array(["below", "above"])[ends[:, tomo]], strict=True):
            share = float(tolerable_shares(edge, mean, error))
            options.append((BEYOND_EDGES / share, share, tomo, f"{side} z = {edge:.3g}, where z_edges end"))
    if options:
        weight, share, tomo, place = max(options)
        others = sorted({other + 1 for own, _, other, _ in options if own > 1 and other != tomo})
        sentence = (
            f"The mean of bin {tomo + 1} holds if under {_percent(share)} of it lies {place}, beside the "
            "tail that the prior gives it."
        )
        if others:
            most = max(max(one for one in options if one[2] == other - 1)[1] for other in others)
            bins = f"bin{'s' * (len(others) > 1)} {', '.join(map(str, others))}"
            sentence += (
                f" Such unseen galaxies would also move {bins}, at shares of {_percent(most)} or less."
            )
        yield Condition(weight, sentence)


def _prior_place(problem: Problem, P: np.ndarray, prior_P: np.ndarray, means: Means) -> Iterator[Condition]:
    survey, colours = problem.data.survey, uses_colours(problem)
    before, after = (core_moments(survey, P.mean(axis=0), draws)[0] for draws in (prior_P, P))
    weights = shift_weights(np.atleast_2d(np.cov(clipped(before, before).T)), np.ones(survey.n_photo))
    tomo, tolerance = _tightest(means, response(means.draws, after, weights))
    subject = "the n(z) from colours" if colours else "the photo-z"
    if survey.photo_edges is None and not colours:
        subject = "the places that were assumed for the bins"
    yield Condition(
        max(PHOTO_Z_BIAS / tolerance, 2.0 * (survey.cz is None)),  # without spectra, it always matters
        f"The means hold if {subject} are unbiased to {tolerance:.2g} (1 + z). A shift of that size in all "
        f"bins would move the mean of bin {tomo + 1} by its error.",
    )


def _bias_evolution(problem: Problem, P: np.ndarray, means: Means) -> Iterator[Condition]:
    """Clustering sees n(z) b(z), so a tilt of b moves a mean by its covariance with ln(1 + z)."""
    survey = problem.data.survey
    if uses_colours(problem):  # they measure n(z) without b(z)
        return
    z, x = survey.z_mid[:, None], np.log1p(survey.z_mid[:, None])
    tomo, tolerance = _tightest(
        means, np.sum(P * (z - z.T @ P) * (x - x.T @ P), axis=0) @ survey.merge_weights
    )
    yield Condition(
        BIAS_SLOPE / tolerance,
        f"The mean of bin {tomo + 1} holds if the galaxy bias evolves across it as the model has it, "
        f"to within a factor (1 + z)^{tolerance:.2g}. Clustering cannot tell that from a shift of n(z).",
    )


def _count_slopes(problem: Problem, draws: Values, means: Means) -> Iterator[Condition]:
    change, likely = np.zeros_like(means.value), COUNT_SLOPE
    for sample in ("photo", "spec"):
        given = getattr(problem.data.survey, f"{sample}_slopes")
        if given is not None and np.isfinite(given).any() and f"{sample}_slopes" in draws:
            if (root := Slopes.of(problem.inputs, sample).root) is None:
                continue
            weights = shift_weights(root @ root.T, 1.0 * np.isfinite(given))
            change += response(means.draws, draws[f"{sample}_slopes"], weights)
            likely = max(likely, UNKNOWN[sample][0] - np.nanmean(given))  # other conventions give low values
    tomo, tolerance = _tightest(means, change)
    yield Condition(
        likely / tolerance,
        f"The means hold if the magnification slopes are in the stated convention, and right to "
        f"{tolerance:.2g} in alpha. That error in all of them would move bin {tomo + 1}'s mean by its error.",
    )


def _tightest(means: Means, change: np.ndarray) -> tuple[int, float]:
    """The bin that a cause moves most, by `change` (tomo,) for each unit, and how much moves it 1 sigma."""
    tolerances = means.error / (np.abs(change) + 1e-12)
    return int(tolerances.argmin()), float(tolerances.min())


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
