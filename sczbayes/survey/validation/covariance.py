"""Tell rounding damage, which is mended, from real faults in a covariance."""

import numpy as np

from ...errors import InputError
from .values import described

# All on the scale of the correlation matrix.
RESOLVED = 1e-7  # smaller eigenvalues are lost in single precision
ROUNDING = 2e-3  # the most that printing with three or four digits can do to an entry
CLIFF = 100.0  # a spectrum that drops by this factor into the noise has really lost rank


class RankLoss(InputError):
    """A covariance that is singular beyond rounding."""


def symmetric_part(matrices: np.ndarray, key: str, notes: list[str]) -> np.ndarray:
    """(..., p, p) made exactly symmetric, with zero rows where the variance is zero or not finite."""
    variance = np.einsum("...ii->...i", matrices)
    if (variance < 0).any():
        raise InputError(f"{key}: the diagonal has negative variances. Check that this is a covariance.")
    usable = np.isfinite(variance) & (variance > 0)
    if not usable.all():
        matrices = np.where(usable[..., :, None] & usable[..., None, :], matrices, 0.0)
    if not np.isfinite(matrices).all():
        raise InputError(
            f"{key}: NaN or infinity off the diagonal. To mask a point, set its variance to NaN or zero."
        )
    if np.array_equal(matrices, matrices.swapaxes(-1, -2)):
        return matrices
    sigma = np.sqrt(np.where(usable, variance, 1.0))
    gap = matrices - matrices.swapaxes(-1, -2)
    gap /= sigma[..., :, None]
    gap /= sigma[..., None, :]
    worst = gap.max()
    if worst > 5 * ROUNDING:
        raise InputError(
            f"{key}: not symmetric; mirrored correlation coefficients differ by up to {worst:.2g}. "
            "Fill both triangles, and check the order of the axes."
        )
    if worst > 1e-12:
        notes.append(f"Rounding had left {described(key)} asymmetric by {worst:.1g}; it was made symmetric.")
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def _correlation(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correlation matrices, in which masked points are independent, and the standard deviations."""
    sigma = np.sqrt(np.einsum("...ii->...i", matrices))
    divisor = np.where(sigma > 0, sigma, 1.0)
    correlation = matrices / divisor[..., :, None]
    correlation /= divisor[..., None, :]
    np.einsum("...ii->...i", correlation)[...] = 1.0
    return correlation, sigma


def is_definite(matrices: np.ndarray) -> bool:
    correlation, _ = _correlation(matrices)
    np.einsum("...ii->...i", correlation)[...] -= RESOLVED
    try:
        np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return False
    return True


def mended(matrix: np.ndarray, key: str) -> tuple[np.ndarray, int]:
    """A symmetric matrix made positive definite, and how many of its eigenvalues were raised."""
    correlation, sigma = _correlation(matrix)
    values, vectors = np.linalg.eigh(correlation)
    size = int((sigma > 0).sum())
    if values[0] < -ROUNDING * min(np.sqrt(size), 10):
        raise InputError(
            f"{key}: not positive definite; its correlation matrix has the eigenvalue {values[0]:.2g}, too "
            "negative for rounding. Check the order of its rows, or give standard deviations as `error`."
        )
    noise = max(-3 * values[0], 2 * RESOLVED)
    lost = int((values < noise).sum())
    floor = values[lost]
    if lost > 1 and (floor > CLIFF * noise or 2 * lost > size):
        raise RankLoss(
            f"{key}: singular, with rank {size - lost} for {size} points. If it comes from too few mocks or "
            "patches, give [covariance] n_realisations; otherwise remove repeated points, or use a simpler "
            "form (--covariance block, or standard deviations as `error`)."
        )
    # A tiny floor would claim near-perfect knowledge of exactly the directions that were lost.
    lift = vectors[:, :lost] * np.sqrt(floor - values[:lost]) * sigma[:, None]
    return matrix + lift @ lift.T, lost


def mending_note(key: str, lost: int) -> str:
    return (
        f"Within rounding, {described(key)} was singular or indefinite (rank short by {lost}); "
        "the lost eigenvalues were "
        "raised to the smallest sound one. More digits, or more realisations, would avoid this."
    )


def checked_covariance(matrix: np.ndarray, key: str, notes: list[str] | None = None) -> np.ndarray:
    """A (p, p) covariance that is positive definite on its points of non-zero variance.

    Rounding damage is mended and described in `notes`; anything worse raises InputError, naming `key`.
    """
    notes = [] if notes is None else notes
    matrix = symmetric_part(np.asarray(matrix, float), key, notes)
    if not is_definite(matrix):
        matrix, lost = mended(matrix, key)
        notes.append(mending_note(key, lost))
    return matrix


def checked_blocks(blocks: np.ndarray, key: str, notes: list[str]) -> np.ndarray:
    """The same for symmetric per-pair covariances, (row, column, d, d)."""
    if is_definite(blocks):
        return blocks
    blocks, most_lost = blocks.copy(), 0
    for i, j in np.ndindex(blocks.shape[:2]):
        if not is_definite(blocks[i, j]):
            blocks[i, j], lost = mended(blocks[i, j], f"{key}: pair ({i + 1}, {j + 1})")
            most_lost = max(most_lost, lost)
    notes.append(mending_note(key, most_lost))
    return blocks
