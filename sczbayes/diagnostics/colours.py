"""Whether the n(z) from colours and the one from clustering agree."""

import numpy as np
from scipy import special

from ..survey import Survey
from .checks import FALSE_ALARM, Check, check

# Clustering alone is a Gaussian approximation, whose errors are good to about this share.
APPROXIMATION = 0.2


def colour_tension(survey: Survey, colours: np.ndarray, clustering: np.ndarray) -> Check:
    """Compare each photo-z bin's mean and width, between two sets of draws of P (draw, shell, photo)."""
    (mean_a, error_a), (mean_b, error_b) = (_moments(survey, P) for P in (colours, clustering))
    sigma = (mean_a - mean_b) / np.hypot(error_a, (1 + APPROXIMATION) * error_b)
    limit = -special.ndtri(FALSE_ALARM / 2 / sigma.size)
    figures = {"mean_sigma": sigma[0], "width_sigma": sigma[1], "mean_difference": (mean_a - mean_b)[0]}
    if not (np.abs(sigma) > limit).any():
        message = (
            f"Colours and clustering agree in every bin (at most {np.abs(sigma).max():.1f} sigma apart)."
        )
        return check(True, message, **figures)
    findings = [
        f"bin {j + 1} is {abs(mean_a - mean_b)[kind, j]:.3f} {words[int(sigma[kind, j] > 0)]} by its colours "
        f"({abs(sigma[kind, j]):.1f} sigma)"
        for kind, words in enumerate((("lower", "higher"), ("narrower", "wider")))
        for j in np.flatnonzero(np.abs(sigma[kind]) > limit)
    ]
    message = (
        f"Colours and clustering are in tension: {'; '.join(findings[:8])}. The joint fit is a "
        "compromise that neither supports. Check the grid and the errors of [prior], or leave the "
        "colours out with --set scatter.colours=false."
    )
    return check(False, message, **figures)


def _moments(survey: Survey, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the width of each bin (2, photo), and their errors. The width leaves out far tails."""
    mean = survey.z_mid @ P
    distance = np.abs(survey.z_mid[:, None] - mean[:, None])
    typical = np.sum(P * distance, axis=1).mean(axis=0)
    width = np.sum(P * np.minimum(distance, 3 * typical), axis=1)
    # A shell's galaxies may lie anywhere within it, whatever an ensemble with no scatter in width says.
    return np.mean([mean, width], axis=1), np.hypot(
        np.std([mean, width], axis=1), np.outer([0, 0.1], typical)
    )
