"""How the density of each bin changes with the conditions, and whether chance could do as much."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..correlation import jackknifed
from ..mask import DrawnRows
from ..rows import Rows
from ..sample import Grouping, nearest
from ..workers import Workers
from .conditions import QUANTILES, Conditions, displaced

LEAST_VARIANCE = 0.01  # of a pattern within a bin's regions, for its slope to be fitted
DRAWN_CHUNKS = 30  # of a mask's randoms: more add no precision that matters
SIGN_FLIPS = 4000


@dataclass(frozen=True)
class Moments:
    """Weighted sums over a catalogue. The axes before these are (bin, region), and the last is the patch."""

    products: np.ndarray  # (1 + pattern, 1 + pattern) of 1 and the patterns
    counts: np.ndarray  # (map, quantile)

    def spread_like(self, galaxies: "Moments") -> "Moments":
        """These randoms for galaxies that have none, which are taken to follow them within each patch."""
        products, counts = self.products.sum(axis=(0, 1)), self.counts.sum(axis=(0, 1))
        scale = _ratio(galaxies.products[:, :, :1, :1], products[0, 0])
        return Moments(scale * products, scale * counts)


def moments(
    rows: Rows, grouping: Grouping, conditions: Conditions, centres: np.ndarray, workers: Workers, lag: float
) -> Moments:
    """Of the conditions at `lag` radians from each row."""
    numbers = range(len(rows.chunks))[: DRAWN_CHUNKS if isinstance(rows, DrawnRows) else None]
    parts = workers.on_disk(partial(_chunk_moments, rows, grouping, conditions, centres, lag), numbers)
    return Moments(*(np.moveaxis(np.sum(sums, axis=0), 2, -1) for sums in zip(*parts, strict=True)))


def _chunk_moments(
    rows: Rows, grouping: Grouping, conditions: Conditions, centres: np.ndarray, lag: float, number: int
) -> tuple[np.ndarray, np.ndarray]:
    part, shape = rows.load(number), (grouping.n_bins, grouping.n_regions, len(centres))
    part = part.select(grouping.labels(part) >= 0)
    n = len(conditions.to_patterns) + 1
    products, counts = (
        np.zeros((np.prod(shape), n, n)),
        np.zeros((len(conditions.names), np.prod(shape), QUANTILES)),
    )
    groups = np.ravel_multi_index(
        (part.numbers("bin"), part.numbers("region"), nearest(part.directions(), centres)), shape
    )
    rng = np.random.default_rng([len(rows), number])
    # In batches, as there may be many maps.
    for batch in np.array_split(np.argsort(groups), 1 + len(groups) // 100_000) if len(groups) else ():
        group, weight, values = (
            groups[batch],
            part.select(batch).weights(),
            conditions.at(displaced(part.directions(batch), lag, rng)),
        )
        terms = np.vstack([np.ones(len(batch)), conditions.patterns(values)]) * np.sqrt(weight)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        for g, block in zip(group[starts], np.split(terms, starts[1:], axis=1), strict=True):
            products[g] += block @ block.T
        for total, edges, row in zip(counts, conditions.edges, values, strict=True):
            total += np.bincount(group * QUANTILES + edges.searchsorted(row), weight, total.size).reshape(
                total.shape
            )
    return products.reshape(*shape, n, n), counts.swapaxes(0, 1).reshape(*shape, -1, QUANTILES)


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a / np.where(b > 0, b, np.inf)


def _deviations(samples: np.ndarray) -> np.ndarray:
    """(bin, 1 + patch, ...) -> (bin, patch, ...), whose squares add up to the jackknife's variance."""
    n = samples.shape[1] - 1
    return (samples[:, 1:] - samples[:, 1:].mean(axis=1, keepdims=True)) * np.sqrt((n - 1) / n)


@dataclass(frozen=True)
class Estimate:
    value: np.ndarray  # (bin, ...)
    deviations: np.ndarray  # (bin, patch, ...)

    @classmethod
    def of(cls, samples: np.ndarray) -> "Estimate":
        return cls(samples[:, 0], _deviations(samples))

    @property
    def error(self) -> np.ndarray:
        return np.sqrt((self.deviations**2).sum(axis=1))

    def chances(self) -> tuple[float, np.ndarray]:
        """How often chance puts the values as far from zero: all together, and (bin,) each bin's.

        The measure is the sum of their squares over their variances. Flipping the sign of each patch's
        deviations at random gives its distribution, with all correlations and with few patches.
        """
        n_bins, n = self.deviations.shape[:2]
        units = _ratio(self.deviations, self.error[:, None]).reshape(n_bins, n, -1)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (SIGN_FLIPS, n))
        squares = ((signs @ unit) ** 2 for unit in units)
        flipped = np.array([(square * (n - 1) / (n - square).clip(1e-9)).sum(axis=1) for square in squares])
        found = (_ratio(self.value, self.error) ** 2).reshape(n_bins, -1).sum(axis=1)
        return float(np.mean(flipped.sum(axis=0) >= found.sum())), np.mean(flipped >= found[:, None], axis=1)


@dataclass(frozen=True)
class LinearFit:
    """Each bin's density is 1 + slopes . (patterns - middle), with each region normalised by itself."""

    slopes: Estimate  # (bin, pattern)
    excess: Estimate  # (bin, pattern) the mean over the galaxies, less that over the randoms
    middle: np.ndarray  # (bin, pattern)
    covariance: np.ndarray  # (bin, pattern, pattern) of the patterns, where the bin lies


def fit_slopes(galaxies: Moments, randoms: Moments) -> LinearFit:
    # (bin, region, 1 + patch, 1 + pattern, 1 + pattern)
    found, even = (np.moveaxis(jackknifed(sums.products), -1, 2) for sums in (galaxies, randoms))
    share = _ratio(found[..., :1, :1], found[..., :1, :1].sum(axis=1, keepdims=True))
    found, even = _ratio(found, found[..., :1, :1]), _ratio(even, even[..., :1, :1])
    excess = (share * (found - even)[..., 1:, :1]).sum(axis=1)
    covariance = (share * (even[..., 1:, 1:] - even[..., 1:, :1] * even[..., :1, 1:])).sum(axis=1)
    variances, vectors = np.linalg.eigh(covariance)
    along = vectors.mT @ excess / np.where(variances > LEAST_VARIANCE, variances, np.inf)[..., None]
    middle = (share * even[..., 1:, :1]).sum(axis=1)
    return LinearFit(
        Estimate.of((vectors @ along)[..., 0]),
        Estimate.of(excess[..., 0]),
        middle[:, 0, :, 0],
        covariance[:, 0],
    )


def binned_trends(galaxies: Moments, randoms: Moments, levels: np.ndarray) -> tuple[Estimate, Estimate]:
    """(bin, map, quantile) the density over its mean, less 1; and what a straight line leaves of that."""
    found, even = (np.moveaxis(jackknifed(sums.counts), -1, 2) for sums in (galaxies, randoms))
    expected = (_ratio(even, even.sum(axis=-1, keepdims=True)) * found.sum(axis=-1, keepdims=True)).sum(
        axis=1
    )
    trend, weight = (
        _ratio(found.sum(axis=1) - expected, expected),
        _ratio(expected, expected.sum(-1, keepdims=True)),
    )
    x = levels - (weight * levels).sum(axis=-1, keepdims=True)
    slope = _ratio(
        (weight * x * trend).sum(axis=-1, keepdims=True), (weight * x**2).sum(axis=-1, keepdims=True)
    )
    curved = (np.count_nonzero(weight[:, :1], axis=-1) > 2)[..., None] & (weight > 0)
    return Estimate.of(trend), Estimate.of((trend - slope * x) * curved)
