"""Whether the n(z) from colours and the one from clustering agree."""

import numpy as np
from scipy import special

from ..survey import Survey
from .checks import FALSE_ALARM, Check, check
from .prior_response import clipped, conflict, core_moments, shift_weights

# Of the variance. Shifting a histogram changes it this much, though the ensemble has no scatter in width.
SMALLEST_WIDENING = 0.02
NOTABLE = 0.02  # a probability
WORDS = (("lower", "higher"), ("narrower", "wider"))


def colour_tension(
    survey: Survey, prior: np.ndarray, posterior: np.ndarray, alone: np.ndarray
) -> tuple[Check, list[str]]:
    """Has clustering moved the bins' places or widths further than their colours allow, each or together?

    The arrays are draws of P (draw, shell, photo): from the colours, from both, and from clustering alone.
    A common shift that is too slight to fail the check is returned as a warning.
    """
    by_bin, together = np.zeros((2, survey.n_photo)), np.zeros(2)
    moments = (core_moments(survey, prior.mean(axis=0), P) for P in (prior, posterior))
    for kind, (before, after) in enumerate(zip(*moments, strict=True)):
        floor = (1e-9, SMALLEST_WIDENING)[kind] * np.abs(before).mean(axis=0)
        by_bin[kind] = -conflict(before, after, floor)
        before, after = clipped(before, before), clipped(after, before)
        weights = shift_weights(np.atleast_2d(np.cov(before.T)), before.std(axis=0))
        together[kind] = -conflict(before @ weights, after @ weights, floor @ weights)
    difference = survey.z_mid @ (prior.mean(axis=0) - alone.mean(axis=0))
    figures = {"mean_sigma": by_bin[0], "width_sigma": by_bin[1], "mean_difference": difference}
    figures |= {"common_mean_sigma": together[0], "common_width_sigma": together[1]}

    # A common shift, the likeliest fault, gets half of the false alarms.
    limit = -special.ndtri(FALSE_ALARM / 4 / (by_bin.size + 1))
    limits = -special.ndtri(FALSE_ALARM / 4), limit
    findings = [
        f"all bins together are {words[int(sigma > 0)]} by their colours ({abs(sigma):.1f} sigma)"
        for words, sigma, most in zip(WORDS, together, limits, strict=True)
        if abs(sigma) > most and survey.n_photo > 1
    ]
    findings += [
        f"bin {j + 1} is {f'{abs(difference[j]):.3f} ' * (kind == 0)}{WORDS[kind][int(by_bin[kind, j] > 0)]} "
        f"by its colours ({abs(by_bin[kind, j]):.1f} sigma)"
        for kind, j in np.argwhere(np.abs(by_bin) > limit).tolist()
    ]
    if not findings and 2 * special.ndtr(-abs(together[0])) < NOTABLE:
        message = (
            f"All bins together are {WORDS[0][int(together[0] > 0)]} by their colours than by clustering "
            f"({abs(together[0]):.1f} sigma). That may be chance, or a common bias of the colours."
        )
        return check(True, message, **figures), [message]
    if not findings:
        message = (
            f"Colours and clustering agree in every bin (at most {np.abs(by_bin).max():.1f} sigma apart), "
            f"and in all together ({np.abs(together).max():.1f} sigma)."
        )
        return check(True, message, **figures), []
    message = (
        f"Colours and clustering are in tension: {'; '.join(findings[:8])}. The joint fit is a "
        "compromise that neither supports. Check the grid and the errors of [prior], and the redshifts of "
        "the reference's slices, or leave the colours out with --set scatter.colours=false."
    )
    return check(False, message, **figures), []
