"""What the data say of a prior, and what would follow from moving it, from draws alone.

These are exact for a linear model with Gaussian priors, and first-order expansions for any other.
"""

import numpy as np

from ..survey import Survey

# Where the data remove less of a prior's variance than this, the difference is mostly Monte Carlo noise.
LEAST_SHARE = 0.1


def conflict(prior: np.ndarray, posterior: np.ndarray, floor: np.ndarray | float = 1e-150) -> np.ndarray:
    """(n,) how many sigma the data have moved each of n quantities, from draws (draw, n).

    Over the data that the prior predicts, the posterior's mean has the variance that the data remove.
    Moves as small as `floor` are of no interest.
    """
    variance = prior.var(axis=0)
    removed = np.maximum(variance - posterior.var(axis=0), LEAST_SHARE * variance)
    return (posterior.mean(axis=0) - prior.mean(axis=0)) / np.sqrt(removed + floor**2)


def clipped(draws: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """(draw, n) held within 3 robust sigma of the prior, whose rare far draws would swell its variance."""
    low, middle, high = np.percentile(prior, [16, 50, 84], axis=0)
    return draws.clip(middle - 1.5 * (high - low), middle + 1.5 * (high - low))


def shift_weights(covariance: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """(n,) the sum of n quantities by which the log prior changes if its centre moves by `shift` (n,)."""
    # The ridge keeps the noise of the draws out of directions that the prior hardly has.
    return np.linalg.solve(covariance + np.diag(0.02 * np.diag(covariance) + 1e-14), shift)


def response(mean_z: np.ndarray, posterior: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(tomo,) how far that shift moves the mean redshifts, from draws (draw, tomo) and (draw, n)."""
    return (mean_z - mean_z.mean(axis=0)).T @ (posterior @ weights) / len(mean_z)


def core_moments(survey: Survey, around: np.ndarray, P: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(draw, photo) twice: where the cores of P (draw, shell, photo) lie, and a number that grows with width.

    Both are blind to far tails, so their priors are nearly Gaussian. A shift of the n(z)
    `around` (shell, photo) by dz changes the first by dz / (1 + z).
    """
    z, edges = survey.z_mid[:, None], survey.z_edges
    low, centre, high = percentiles(survey, around, (0.16, 0.5, 0.84))
    reach = np.maximum(high - low, np.interp(centre, survey.z_mid, np.diff(edges)))
    lever = np.tanh((z - centre) / reach)
    slope = np.sum(around * (1 - lever**2), axis=0) / reach
    place = np.sum(P * lever, axis=1) / slope
    return place / (1 + centre), np.sum(P * np.tanh((z - centre - place[:, None]) / reach) ** 2, axis=1)


def percentiles(survey: Survey, P: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """(share, photo) the redshifts below which these shares of P (shell, photo) lie."""
    below = np.pad(np.cumsum(P.clip(0) + 1e-12, axis=0), ((1, 0), (0, 0)))
    return np.transpose([np.interp(shares, own / own[-1], survey.z_edges) for own in below.T])
