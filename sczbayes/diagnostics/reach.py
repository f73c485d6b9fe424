"""The redshifts that no data constrain, and whether lensing shows galaxies there."""

import numpy as np
from scipy import special

from ..data.bands import by_probe
from ..survey import Survey
from ..survey.rough_nz import overlaps
from .banded_data import BandedData
from .checks import FALSE_ALARM, Check, Predict, check, score_test

LEAST_SIGMA = 3.0  # spectra that would not show a whole bin this clearly constrain no part of it
LEAST_DENSITY = 0.1  # of a bin's peak: where it is denser, SC measures the other bins against it


def unreached_ranges(
    data: BandedData, P: np.ndarray, predict: Predict
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Ranges (n, 2) of redshift: those unconstrained in every bin, and those of each tomographic bin.

    Data reach a redshift through spectra there, or through SC with a bin whose core lies there.
    """
    survey, edges = data.survey, data.survey.z_edges
    slices = np.zeros((0, 2)) if survey.cz is None else survey.spec_edges
    limits = np.tile(edges[[0, -1]], (survey.n_photo, 1)) if survey.z_range is None else survey.z_range
    # Pieces of redshift, each wholly inside or outside of any shell, slice or z_range.
    cuts = np.unique(np.r_[edges, slices.ravel(), limits.ravel()].clip(edges[0], edges[-1]).round(6))
    z = (cuts[1:] + cuts[:-1]) / 2
    shell = np.searchsorted(edges, z).clip(1, survey.n_shells) - 1

    density = P / np.diff(edges)[:, None]
    cores = (density > LEAST_DENSITY * density.max(axis=0))[shell]  # (piece, photo)
    reached = cores @ np.isfinite(survey.sc).any(axis=2) if survey.sc is not None else np.zeros_like(cores)
    if survey.cz is not None:
        inside = (slices[:, 0] < z[:, None]) & (z[:, None] < slices[:, 1])
        reached |= np.einsum("ns,nsj->nj", inside, _information(data, predict)[shell]) > LEAST_SIGMA**2
    unreached = ~reached & (limits[:, 0] < z[:, None]) & (z[:, None] < limits[:, 1])
    nowhere = unreached.any(axis=1) & ~reached.any(axis=1)
    by_bin = (unreached @ (survey.merge_weights > 0)).T
    return _joined(survey, cuts, nowhere), [_joined(survey, cuts, own) for own in by_bin]


def _information(data: BandedData, predict: Predict) -> np.ndarray:
    """(shell, row, photo) the chi2 of a CZ pair's signal, if all its bin lay in one shell."""
    survey, bands, n = data.survey, data.bands, data.bands.n_measured
    weight = bands.kept[:n] / np.where(bands.kept, np.einsum("pbb->pb", bands.blocks), 1)[:n]
    signals = (predict(np.outer(shell, np.ones(survey.n_photo)))[:n] for shell in np.eye(survey.n_shells))
    return np.array([by_probe(survey, np.sum(weight * signal**2, axis=1))[1] for signal in signals])


def _joined(survey: Survey, cuts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """(n, 2) the runs of chosen pieces, but for slivers of less than half a shell."""
    ranges = cuts[np.flatnonzero(np.diff(chosen, prepend=False, append=False))].reshape(-1, 2)
    return ranges[(overlaps(ranges, survey.z_edges) / np.diff(survey.z_edges)).sum(axis=1) > 0.5]


def tolerable_shares(ranges: np.ndarray, mean_z: np.ndarray | float, error: np.ndarray | float) -> np.ndarray:
    """The share of a bin that would move its mean by its error, at the far end of `ranges`. At most 1."""
    lever = np.abs(np.subtract.outer(mean_z, np.ravel(ranges))).max(axis=-1, initial=1e-12)
    return np.minimum(error / lever, 1)


def lensed_islands(
    data: BandedData, P: np.ndarray, predict: Predict, prediction: np.ndarray, ranges: np.ndarray
) -> Check:
    """A score test for more galaxies in the furthest unreached range, which nearer matter would lens."""
    survey, step = data.survey, 1e-4
    if not len(ranges) or not (behind := np.flatnonzero(survey.z_mid @ P < ranges[-1, 0])).size:
        return check(True, "No unreached redshifts lie behind the bins.")
    island, base = overlaps(ranges[-1:], survey.z_edges)[0], predict(P)
    changes = (step * np.outer(island / island.sum(), np.eye(survey.n_photo)[j]) for j in behind)
    patterns = np.array([(predict(P + change) - base)[data.bands.kept] / step for change in changes])
    sigma, error = score_test(data, patterns, prediction)
    worst, where = sigma.argmax(), f"z = {ranges[-1, 0]:.3g}-{ranges[-1, 1]:.3g}"
    if len(sigma) * special.ndtr(-sigma[worst]) >= FALSE_ALARM:
        message = (
            f"Lensing shows no more galaxies at {where} than the fit has (at most {sigma[worst]:.1f} sigma)."
        )
        return check(True, message, sigma=sigma[worst])
    message = (
        f"Lensing suggests that photo-z bin {behind[worst] + 1} has far more galaxies at {where} than the "
        f"fit gives it ({sigma[worst]:.1f} sigma; roughly {min(sigma[worst] * error[worst], 1):.0%} of the "
        "bin). Its mean would then be too low. Add spectra or colours there, or check its slope."
    )
    return check(False, message, sigma=sigma[worst])
