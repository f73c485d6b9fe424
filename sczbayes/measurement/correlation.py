"""w(theta) and its jackknife samples, from pair counts."""

from dataclasses import dataclass

import numpy as np

from .catalogue import Sample
from .counting import PairKey, pair_key

# With fewer pairs expected by chance, the counts are not Gaussian and the jackknife error can collapse.
MIN_EXPECTED_PAIRS = 10


@dataclass(frozen=True)
class Tracer:
    galaxies: Sample
    randoms: Sample | None


def needed_counts(a: Tracer, b: Tracer) -> list[tuple[Sample, Sample]]:
    return [(x, y) for x in (a.galaxies, a.randoms) for y in (b.galaxies, b.randoms) if x and y]


def _possible_pairs(a: Sample, b: Sample) -> np.ndarray:
    """(1 + patch,) the summed weight of all pairs: with every patch, then without each in turn."""

    def left(sums: np.ndarray) -> np.ndarray:
        return sums.sum() - np.concatenate([[0], sums])

    if a.digest == b.digest:
        return (left(a.sums[0]) ** 2 - left(a.sums[1])) / 2
    return left(a.sums[0]) * left(b.sums[0])


def _pair_fraction(a: Sample, b: Sample, counts: dict[PairKey, np.ndarray]) -> np.ndarray:
    """(1 + patch, d) the share of all pairs that falls in each angular bin."""
    inside, straddling = counts[pair_key(a, b)]
    n = len(inside)
    # Removing straddling pairs whole would count their noise twice. This is TreeCorr's "match" weight.
    share = n / (2 + np.sqrt(2) * (n - 1))
    total = inside.sum(axis=0) + straddling.sum(axis=0) / 2
    return np.vstack([total, total - inside - share * straddling]) / _possible_pairs(a, b)[:, None]


def correlation(a: Tracer, b: Tracer, counts: dict[PairKey, np.ndarray]) -> np.ndarray:
    """(1 + patch, d): w(theta), then its jackknife samples. NaN where there are too few pairs.

    Landy-Szalay, (DD - DR - RD + RR) / RR; or Davis-Peebles, DD / DR - 1, if one tracer has no randoms.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        dd, *mixed, by_chance = (_pair_fraction(x, y, counts) for x, y in needed_counts(a, b))
        w = (dd - sum(mixed)) / by_chance + 1 if mixed else dd / by_chance - 1
    pairs = a.galaxies.effective_size * b.galaxies.effective_size / (2 if a.galaxies is b.galaxies else 1)
    sound = (by_chance[0] * pairs >= MIN_EXPECTED_PAIRS) & np.isfinite(w).all(axis=0)
    return np.where(sound, w, np.nan)
