"""The Gaussian covariance across all pairs, from the fitted model, scaled to the user's own errors."""

from typing import NamedTuple

import numpy as np

from ..survey import Survey
from .bands import Bands, leading_band


class Formula(NamedTuple):
    """A Gaussian covariance, before it is scaled to the user's errors."""

    joint: np.ndarray  # (pair, band, pair, band)
    own: np.ndarray  # (pair, d, d) within each pair


def missing_keys(survey: Survey) -> list[str]:
    """What the survey file lacks for a Gaussian covariance."""
    scales = [*([] if survey.sc is None else [survey.sc_scales]), *survey.cz_scales]
    needed = {
        "`theta` or `ell`": None if None in scales else scales,
        "`area_deg2`": survey.area_deg2,
        "`photo_counts`": survey.photo_counts,
        "`spec_counts`": True if survey.cz is None else survey.spec_counts,
        "correlations in place of `normalised` estimates": None if np.any(survey.spec_normalised) else True,
    }
    return [key for key, value in needed.items() if value is None]


def scaled_gaussian(survey: Survey, bands: Bands, formula: Formula) -> tuple[np.ndarray, float]:
    """The banded covariance (pair, band, pair, band), and the user's typical variance over the formula's."""
    n_pairs, n_bands = bands.values.shape
    own, is_auto = np.einsum("papb->pab", formula.joint), np.arange(n_pairs) >= bands.n_measured
    rescale, log_factor = np.zeros((n_pairs, n_bands, n_bands)), np.zeros(n_pairs)
    for group, weights in enumerate(bands.group_weights):
        n, members = int(weights.any(axis=1).sum()), bands.group == group
        for pairs in (np.flatnonzero(members & (is_auto == autos)) for autos in (False, True)):
            if not len(pairs):
                continue
            if is_auto[pairs[0]] and survey.spec_auto_error is None:
                log_factor[pairs] = np.median(log_factor[members & ~is_auto])
                rescale[pairs] = np.exp(log_factor[pairs[0]]) * np.eye(n_bands)
                continue
            root = np.linalg.cholesky(own[pairs, :n, :n])
            inverse_root = np.linalg.inv(root)
            users = _users_blocks(bands, pairs, formula.own[pairs])[:, :n, :n]
            ratios = _smoothed(survey, bands, pairs, inverse_root @ users @ inverse_root.swapaxes(1, 2))
            values, vectors = np.linalg.eigh(ratios)
            values = np.maximum(values, 1e-6)
            rescale[pairs, :n, :n] = root @ (vectors * np.sqrt(values)[:, None]) @ vectors.mT @ inverse_root
            log_factor[pairs] = np.log(values).mean(axis=1) / 2

    half = (rescale @ formula.joint.reshape(n_pairs, n_bands, -1)).reshape(n_pairs * n_bands, -1)
    covariance = (rescale @ half.T.reshape(n_pairs, n_bands, -1)).reshape(formula.joint.shape)
    # Pairs that need unequal factors show that the formula is off, and then their errors cancel less
    # well than it says: weaken the correlations between pairs by the variance of those factors.
    doubt = float(np.clip(log_factor[~is_auto].var(), 0.002, 0.5))
    covariance *= ((1 - doubt) + doubt * np.eye(n_pairs))[:, None, :, None]
    return covariance, float(np.exp(2 * np.median(log_factor[~is_auto])))


def _users_blocks(bands: Bands, pairs: np.ndarray, formula: np.ndarray) -> np.ndarray:
    """(pair, band, band). Where only errors are given, the formula (pair, d, d) supplies the correlations."""
    known, weights = bands.known[pairs], bands.pair_weights[pairs]
    if known.all():
        return bands.blocks[pairs]
    ratio = np.einsum("pdd->pd", bands.unbanded[pairs]) / np.maximum(np.einsum("pdd->pd", formula), 1e-300)
    # Neighbouring scales are so alike that factors which differ between them would distort their
    # differences. So each pair gets one factor, raised only at scales where all pairs need clearly more.
    share = (ratio > 0) * (bands.group_weights[bands.group[pairs], leading_band(bands)] + 1e-9)
    by_pair = np.sum(share * ratio, axis=1) / np.maximum(share.sum(axis=1), 1e-300)
    excess = np.divide(ratio, by_pair[:, None], out=np.zeros_like(ratio), where=ratio > 0)
    by_scale = excess.sum(axis=0) / np.maximum((ratio > 0).sum(axis=0), 1)
    factor = np.sqrt(np.outer(by_pair, np.maximum(by_scale / 1.2, 1)))
    completed = weights @ (formula * factor[:, :, None] * factor[:, None, :]) @ weights.mT
    return np.where(known[:, None, None], bands.blocks[pairs], completed)


def _smoothed(survey: Survey, bands: Bands, pairs: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Shrink each pair's ratio (pair, band, band) to the mean of its kind, as far as sampling noise goes."""
    first, second = bands.first[pairs], bands.second[pairs]
    complete = bands.kept[pairs, : ratios.shape[1]].all(axis=1)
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
