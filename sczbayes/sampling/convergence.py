"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for all variables at once.

ArviZ gives the same numbers, but takes seconds to import and loops over variables in Python.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft, special

VALUES_AT_ONCE = 500_000  # the ranks and transforms take some twenty copies


class Mixing(NamedTuple):
    """The largest R-hat and the smallest ESS among a record's entries; or the limits on them."""

    r_hat: float
    ess: float

    @classmethod
    def of(cls, draws: np.ndarray) -> "Mixing":
        """From (chain, draw, ...). Entries that the model holds constant have nothing to mix."""
        flat = draws.reshape(*draws.shape[:2], -1)
        varies = np.ptp(flat, axis=(0, 1)) != 0
        entries = np.flatnonzero(varies | ~varies.any())
        parts = np.array_split(entries, min(len(entries), -(-flat.size // VALUES_AT_ONCE)))
        r_hat, ess = np.hstack([r_hat_and_ess(flat[:, :, part]) for part in parts])
        return cls(float(r_hat.max()), float(ess.min()))


class Convergence(NamedTuple):
    """Both are by the name of the record."""

    found: Mapping[str, Mixing]
    goals: Mapping[str, Mixing]

    @property
    def r_hat(self) -> float:
        return float(np.max([mixing.r_hat for mixing in self.found.values()]))

    @property
    def progress(self) -> float:
        """The share of the needed effective draws that is in hand."""
        return float(
            np.nan_to_num(np.min([self.found[name].ess / goal.ess for name, goal in self.goals.items()]))
        )

    @property
    def reached(self) -> bool:
        """False for a NaN R-hat, as every comparison with NaN is."""
        return self.progress >= 1 and all(
            self.found[name].r_hat < goal.r_hat for name, goal in self.goals.items()
        )


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(chain, draw, ...) -> two arrays (variable,). R-hat is NaN for a single chain."""
    n_chains, n_draws = draws.shape[:2]
    values = np.moveaxis(draws.reshape(n_chains, n_draws, -1), 2, 0)
    half = n_draws // 2
    halves = np.concatenate([values[..., :half], values[..., n_draws - half :]], axis=1)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.maximum(_r_hat(scores), _r_hat(folded))
        return r_hat if n_chains > 1 else r_hat * np.nan, _ess(scores)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """The normal quantile of each draw's rank within its variable; tied draws share their mean rank."""
    flat = values.reshape(len(values), -1)
    n = flat.shape[1]
    order = np.argsort(flat, axis=1)
    rises = np.diff(np.take_along_axis(flat, order, axis=1), axis=1) > 0
    places = np.arange(n)
    first = np.maximum.accumulate(np.pad(rises, ((0, 0), (1, 0))) * places, axis=1)
    last = np.minimum.accumulate(np.where(np.pad(rises, ((0, 0), (0, 1))), places, n - 1)[:, ::-1], axis=1)
    quantiles = special.ndtri((np.arange(2 * n - 1) / 2 + 1 - 3 / 8) / (n + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, quantiles[first + last[:, ::-1]], axis=1)
    return scores.reshape(values.shape)


def _r_hat(values: np.ndarray) -> np.ndarray:
    n = values.shape[2]
    within, between = values.var(axis=2, ddof=1).mean(axis=1), values.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((n - 1) / n + between / within)


def _ess(values: np.ndarray) -> np.ndarray:
    """From Geyer's initial monotone sequence of autocorrelations."""
    _, n_chains, n = values.shape
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(values - values.mean(axis=2, keepdims=True), length)
    autocovariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    total = autocovariance[:, :1] + values.mean(axis=2).var(axis=1, ddof=1)[:, None]
    rho = 1 - (autocovariance[:, :1] * n / (n - 1) - autocovariance) / total
    rho[:, 0] = 1
    n_pairs = max((n - 1) // 2, 1)
    even = rho[:, : 2 * n_pairs : 2]
    pairs = even + rho[:, 1 : 2 * n_pairs : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    positive[:, -1] = False
    following = np.take_along_axis(even, positive.sum(axis=1, keepdims=True), axis=1)[:, 0]
    time = -1 + 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1) + np.maximum(following, 0)
    return n_chains * n / np.maximum(time, 1 / np.log10(n_chains * n))
