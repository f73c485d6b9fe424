"""The correlations of a checked survey, with their scales and errors.

The last axis, `d`, is as long as the longest scales of the survey. Shorter ones are padded with NaN.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .pair_order import joint_vector, pair_numbers
from .scales import Scales
from .selection import Selection, padded


@dataclass(frozen=True, eq=False)
class Pairs:
    """One probe. Its rows are the photo-z bins for SC, and the slices for CZ."""

    data: np.ndarray  # (row, photo, d); NaN at masked points
    scales: tuple[Scales | None, ...]  # of SC, or of each reference sample; None where not stated
    sample: np.ndarray  # (row,) which of `scales` holds
    cut: np.ndarray | None = None  # like `data`: True where a point is left out on purpose

    def by_sample(self) -> Iterator[tuple[np.ndarray, Scales | None]]:
        """Each sample's rows, as a mask, and its scales."""
        return ((self.sample == n, scales) for n, scales in enumerate(self.scales))

    @property
    def real(self) -> np.ndarray:
        """Shaped like `data`: False at padding. Of unknown scales there are all, or one number a pair."""
        d = self.data.shape[-1]
        counts = [
            len(scales) if scales else 1 if np.isnan(self.data[rows, :, 1:]).all() else d
            for rows, scales in self.by_sample()
        ]
        return np.broadcast_to(np.arange(d) < np.take(counts, self.sample)[:, None, None], self.data.shape)

    def without(self, cut: np.ndarray) -> "Pairs":
        cut = cut if self.cut is None else cut | self.cut
        return replace(self, data=np.where(cut, np.nan, self.data), cut=cut)

    def padded(self, d: int) -> "Pairs":
        return replace(
            self, data=padded(self.data, d), cut=None if self.cut is None else padded(self.cut, d, 0)
        )

    def select(self, chosen: Selection) -> "Pairs":
        kept, first, sample = np.unique(self.sample[chosen.rows], return_index=True, return_inverse=True)
        places = [row[row >= 0] for row in chosen.places[first]]
        scales = tuple(
            own[at] if (own := self.scales[n]) else None for n, at in zip(kept, places, strict=True)
        )
        return Pairs(
            chosen.of(self.data), scales, sample, None if self.cut is None else chosen.of(self.cut, False)
        )


def same_scales(pairs: Mapping[str, Pairs]) -> bool:
    """Whether every probe and reference sample was measured in the same bins, known or not."""
    first, *others = (scales for probe in pairs.values() for scales in probe.scales)
    if first is None:
        return all(probe.real.all() for probe in pairs.values()) and not any(others)
    return all(other is not None and first.same_bins(other) for other in others)


def joined_points(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Arrays shaped like the probes' data, as one vector in the order of the joint covariance."""
    return joint_vector(arrays.get("sc"), arrays.get("cz"))


def pair_places(pairs: Mapping[str, Pairs], probe: str) -> np.ndarray:
    """(row, photo) the place of each of a probe's pairs in that vector, in units of d."""
    n_rows, n_photo, _ = pairs[probe].data.shape
    return pair_numbers(n_photo, n_rows, "sc" in pairs)[probe == "cz"]


@dataclass(frozen=True, eq=False)
class PairErrors:
    """Those of one probe. `error` is set whenever any form of error was given."""

    error: np.ndarray | None = None  # like the data: standard deviations, NaN where unusable
    covariance: np.ndarray | None = None  # (row, photo, d, d): positive definite on usable points, else zero
    realisations: np.ndarray | None = None  # (realisation, row, photo, d)

    def padded(self, d: int) -> "PairErrors":
        return PairErrors(
            None if self.error is None else padded(self.error, d),
            None if self.covariance is None else padded(self.covariance, d, 0, n_axes=2),
            None if self.realisations is None else padded(self.realisations, d),
        )

    def select(self, chosen: Selection) -> "PairErrors":
        return PairErrors(
            None if self.error is None else chosen.of(self.error),
            None if self.covariance is None else chosen.of_blocks(self.covariance),
            None if self.realisations is None else chosen.of(self.realisations),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Errors:
    of: Mapping[str, PairErrors]  # by probe
    covariance: np.ndarray | None  # joint, in the order of `joined_points`; symmetric, but maybe singular
    realisation_kind: str
    n_realisations: int | None
    derived: frozenset[str] = frozenset()  # the keywords of the forms that came from richer ones

    def select(self, chosen: Mapping[str, Selection], pairs: Mapping[str, Pairs]) -> "Errors":
        """`pairs` are those before the selection."""
        joint = self.covariance
        if joint is not None:
            d = next(iter(pairs.values())).data.shape[-1]
            numbers = {probe: pair_places(pairs, probe)[..., None] * d + np.arange(d) for probe in chosen}
            points = joined_points({probe: chosen[probe].of(numbers[probe], -1) for probe in chosen})
            joint = joint[np.ix_(points, points)]
            joint[points < 0] = joint[:, points < 0] = 0
        return replace(self, of={p: self.of[p].select(chosen[p]) for p in chosen}, covariance=joint)
