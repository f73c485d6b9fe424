"""The Gaussian covariance across all pairs, from the fitted model, scaled to the user's own errors."""

from typing import NamedTuple

import numpy as np

from ..survey import Survey
from .bands import Bands, leading_band, pair_blocks, pair_fields
from .spectrum import SQUARE_DEGREE, scale_kernels


class Fitted(NamedTuple):
    """A point of the model."""

    P: np.ndarray  # (shell, photo)
    C_photo: np.ndarray  # (shell, band)
    C_cross: np.ndarray | None  # (spec, band)


def missing_keys(survey: Survey) -> list[str]:
    """What the survey file lacks for a Gaussian covariance."""
    needed = {
        "`theta` or `ell`": survey.ell if survey.theta is None else survey.theta,
        "`area_deg2`": survey.area_deg2,
        "`photo_counts`": survey.photo_counts,
        "`spec_counts`": True if survey.cz is None else survey.spec_counts,
    }
    return [key for key, value in needed.items() if value is None]


def gaussian_terms(survey: Survey, bands: Bands, fitted: Fitted) -> list[tuple[np.ndarray, np.ndarray]]:
    """Three (pair, pair) and (d, d) factors whose Kronecker products sum to the covariance.

    Cov(C_ab, C_cd) is S_ac S_bd + S_ad S_bc per mode, where S is signal plus shot noise, and all
    signals share one shape in scale.
    """
    unit = bands.weights @ bands.template
    amplitude = np.sqrt(fitted.C_photo @ unit / (unit @ unit))
    loadings, counts = fitted.P * amplitude[:, None], survey.photo_counts
    if fitted.C_cross is not None:
        own_shell = np.eye(survey.n_shells)[:, survey.spec_rows]
        spec_amplitude = fitted.C_cross @ unit / (unit @ unit) / amplitude[survey.spec_rows]
        loadings = np.hstack([loadings, own_shell * spec_amplitude])
        counts = np.concatenate([counts, survey.spec_counts])
    signal = loadings.T @ loadings
    noise = np.diag(float(survey.area_deg2 or 0) * SQUARE_DEGREE / np.maximum(counts, 1))
    a, b = pair_fields(survey)

    def wick(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return left[np.ix_(a, a)] * right[np.ix_(b, b)] + left[np.ix_(a, b)] * right[np.ix_(b, a)]

    across_pairs = wick(signal, signal), wick(signal, noise) + wick(noise, signal), wick(noise, noise)
    return list(zip(across_pairs, scale_kernels(survey, bands.template, bands.template_error), strict=True))


def scaled_gaussian(survey: Survey, bands: Bands, fitted: Fitted) -> tuple[np.ndarray, float]:
    """The banded covariance (pair, band, pair, band), and the user's typical variance over the formula's."""
    terms = gaussian_terms(survey, bands, fitted)
    across_pairs = np.array([pairs for pairs, _ in terms])
    across_scales = np.array([scales for _, scales in terms])
    across_bands = bands.weights @ across_scales @ bands.weights.T
    own = np.einsum("tpp,tab->pab", across_pairs, across_bands)

    root = np.linalg.cholesky(own)
    inverse_root = np.linalg.inv(root)
    users = _users_blocks(survey, bands, np.einsum("tpp,tab->pab", across_pairs, across_scales))
    ratios = inverse_root @ users @ inverse_root.swapaxes(1, 2)
    complete = np.asarray(bands.kept.all(axis=1))
    ratios = _smoothed(survey, ratios, complete)
    values, vectors = np.linalg.eigh(ratios)
    stretch = (vectors * np.sqrt(np.maximum(values, 1e-6))[:, None]) @ vectors.swapaxes(1, 2)
    rescale = root @ stretch @ inverse_root

    n_pairs, n_bands = bands.values.shape
    covariance = np.zeros((n_pairs, n_bands, n_pairs, n_bands))
    for pairs, kernel in zip(across_pairs, across_bands, strict=True):
        left, right = (rescale @ kernel).reshape(-1, n_bands), rescale.reshape(-1, n_bands)
        covariance += (left @ right.T).reshape(covariance.shape) * pairs[:, None, :, None]

    # Pairs that need unequal factors show that the formula is off, and then their errors cancel less
    # well than it says: weaken the correlations between pairs by the variance of those factors.
    log_factor = np.log(np.maximum(values, 1e-6)).mean(axis=1) / 2
    doubt = float(np.clip(log_factor.var(), 0.002, 0.5))
    covariance *= ((1 - doubt) + doubt * np.eye(n_pairs))[:, None, :, None]
    return covariance, float(np.exp(2 * np.median(log_factor)))


def _users_blocks(survey: Survey, bands: Bands, formula: np.ndarray) -> np.ndarray:
    """(pair, band, band). Where only errors are given, the formula (pair, d, d) supplies the correlations."""
    blocks, known = pair_blocks(survey)
    if known.all():
        return bands.blocks
    ratio = np.einsum("pdd->pd", blocks) / np.einsum("pdd->pd", formula)
    # Neighbouring scales are so alike that factors which differ between them would distort their
    # differences. So each pair gets one factor, raised only at scales where all pairs need clearly more.
    share = (ratio > 0) * (bands.weights[leading_band(bands)] + 1e-9)
    by_pair = np.sum(share * ratio, axis=1) / np.maximum(share.sum(axis=1), 1e-300)
    excess = np.divide(ratio, by_pair[:, None], out=np.zeros_like(ratio), where=ratio > 0)
    by_scale = excess.sum(axis=0) / np.maximum((ratio > 0).sum(axis=0), 1)
    factor = np.sqrt(np.outer(by_pair, np.maximum(by_scale / 1.2, 1)))
    completed = bands.compress_blocks(formula * factor[:, :, None] * factor[:, None, :])
    return np.where(known[:, None, None], bands.blocks, completed)


def _smoothed(survey: Survey, ratios: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Shrink each pair's ratio (pair, band, band) to the mean of its kind, as far as sampling noise goes."""
    first, second = pair_fields(survey)
    kinds = np.where(first >= survey.n_photo, 2, first != second)
    smooth = ratios.copy()
    for kind in np.unique(kinds):
        members = (kinds == kind) & complete
        mean = ratios[members].mean(axis=0) if members.any() else np.eye(ratios.shape[1])
        smooth[(kinds == kind) & ~complete] = mean
        if survey.n_realisations and members.sum() > 1:
            noise = (np.trace(mean) ** 2 + np.sum(mean**2)) / (survey.n_realisations - 1)
            scatter = ratios[members].var(axis=0, ddof=1).sum()
            smooth[members] = mean + (1 - noise / max(scatter, noise)) * (ratios[members] - mean)
    return smooth
