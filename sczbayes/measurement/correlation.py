"""w(theta) and its jackknife samples, from pair counts."""

from dataclasses import dataclass

import numpy as np

from .pairs import Binning
from .sample import Sample

# With fewer pairs expected by chance, the counts are not Gaussian and the jackknife error can collapse.
MIN_EXPECTED_PAIRS = 10

PairKey = tuple[str, str, Binning]
Wanted = list[tuple[Sample, Sample, Binning]]
Counts = dict[PairKey, np.ndarray]  # the `pair_shares` of two samples


@dataclass(frozen=True, eq=False)
class Part:
    """The randoms of one region, which stand for the galaxies' share of weight there."""

    sample: Sample
    share: np.ndarray  # (1 + patch,): with every patch, then without each in turn


@dataclass(frozen=True, eq=False)
class Tracer:
    galaxies: Sample
    randoms: tuple[Part, ...]  # empty without randoms
    place: tuple[str, int]  # its sample's key in the catalogues file, and its bin

    def terms(self) -> list[tuple[Part, ...]]:
        """The D and, if there are randoms, the R of the estimator."""
        whole = (Part(self.galaxies, np.ones(1 + self.galaxies.sums.shape[1])),)
        return [whole, self.randoms] if self.randoms else [whole]


def needed_counts(a: Tracer, b: Tracer) -> list[tuple[Sample, Sample]]:
    return [(p.sample, q.sample) for x in a.terms() for y in b.terms() for p in x for q in y]


def jackknifed(sums: np.ndarray) -> np.ndarray:
    """(..., patch) -> (..., 1 + patch): the total with every patch, then without each in turn."""
    return sums.sum(axis=-1, keepdims=True) - np.insert(sums, 0, 0, axis=-1)


def pair_key(a: Sample, b: Sample, binning: Binning) -> PairKey:
    return min(a.digest, b.digest), max(a.digest, b.digest), binning


def pair_shares(counts: np.ndarray, first: np.ndarray, second: np.ndarray | None) -> np.ndarray:
    """(1 + patch, d) the share of all pairs that falls in each angular bin, with the jackknife.

    `counts` (2, patch, d) has the pairs inside each patch, and those with exactly one member in it. `first`
    and `second` are the two samples' `sums`; without `second` the pairs are within `first`.
    """
    inside, straddling = counts
    n = len(inside)
    # Removing straddling pairs whole would count their noise twice. This is TreeCorr's "match" weight.
    removed = n / (2 + np.sqrt(2) * (n - 1))
    total = inside.sum(axis=0) + straddling.sum(axis=0) / 2
    weight, squares = jackknifed(first)
    possible = (weight**2 - squares) / 2 if second is None else weight * jackknifed(second[0])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.vstack([total, total - inside - removed * straddling]) / possible[:, None]


def _pair_fraction(a: Part, b: Part, binning: Binning, counts: Counts) -> np.ndarray:
    """(1 + patch, d) what two parts add to the share of all pairs that falls in each angular bin."""
    share = (a.share * b.share)[:, None]
    return np.where(share > 0, share * counts[pair_key(a.sample, b.sample, binning)], 0)


def correlation(a: Tracer, b: Tracer, binning: Binning, counts: Counts) -> np.ndarray:
    """(1 + patch, d): w(theta), then its jackknife samples. NaN where there are too few pairs.

    Landy-Szalay, (DD - DR - RD + RR) / RR; or Davis-Peebles, DD / DR - 1, if one tracer has no randoms.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        dd, *mixed, by_chance = (
            np.sum([_pair_fraction(p, q, binning, counts) for p in x for q in y], axis=0)
            for x in a.terms()
            for y in b.terms()
        )
        w = (dd - sum(mixed)) / by_chance + 1 if mixed else dd / by_chance - 1
    pairs = a.galaxies.effective_size * b.galaxies.effective_size / (2 if a.galaxies is b.galaxies else 1)
    sound = (by_chance[0] * pairs >= MIN_EXPECTED_PAIRS) & np.isfinite(w).all(axis=0)
    return np.where(sound, w, np.nan)
