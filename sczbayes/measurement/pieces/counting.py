"""Count every pair of samples, level by level and piece by piece. Each piece's result is stored."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..correlation import Counts, Wanted, pair_key, pair_shares
from ..counting import progress_bar
from ..mask import DrawnRows
from ..rows import Rows
from ..sample import Cut, Grouping, Sample, nearest
from ..store import Store, digest_of
from ..workers import Workers
from .cells import CELL_SIDE
from .close_pairs import ClosePairs
from .layout import PIECE_ROWS, Piece, mask_places, pieces_of
from .maps import SPARE_PIXELS, RingMaps
from .plan import Entries, Level, Sizes, plan_levels
from .sorted_rows import PATCH_SLOTS, MaskSample, SortedRows, SortedSample, merged_places, sort_rows

PIECE_VERSION = 1  # part of every stored name; raise it when the meaning of a count changes


@dataclass(frozen=True)
class _Job:
    """One level, ready to be counted."""

    counter: ClosePairs | RingMaps
    catalogues: list[SortedRows]
    pieces: dict[str, Piece]  # by their names in the store
    samples: list[Sample]


@dataclass
class PieceCounter:
    centres: np.ndarray  # (patch, 3)
    store: Store
    workers: Workers
    say: Callable[[str], None]
    progress: bool

    def cut(self, rows: Rows, grouping: Grouping) -> Cut:
        if not isinstance(rows, DrawnRows):
            return sort_rows(rows, grouping, self.centres, self.workers)
        some, n = rows.load(0), len(self.centres)
        weights = grouping.weights(some, nearest(some.directions(), self.centres), n) * len(rows) / len(some)
        digest = digest_of(np.array(rows.digest), self.centres)
        return Cut([MaskSample(len(rows), weights[0, [0, 0]], digest, rows)], weights)

    def count(self, wanted: Wanted) -> Counts:
        """Of samples on disk."""
        wanted = list({pair_key(*entry): entry for entry in wanted[::-1]}.values())[::-1]
        samples = list({sample.digest: sample for a, b, _ in wanted for sample in (a, b)}.values())
        number = {sample.digest: n for n, sample in enumerate(samples)}
        widths = [len(binning.edges) - 1 for _, _, binning in wanted]
        entries = Entries(
            np.repeat([number[a.digest] for a, _, _ in wanted], widths),
            np.repeat([number[b.digest] for _, b, _ in wanted], widths),
            np.radians([edge for _, _, binning in wanted for edge in binning.edges[:-1]]),
            np.radians([edge for _, _, binning in wanted for edge in binning.edges[1:]]),
        )
        shares = np.zeros((1 + len(self.centres), len(entries)))
        for level in plan_levels(entries, self._sizes(samples)):
            shares[:, level.chosen] = self._shares(entries[level.chosen], level, samples)
        parts = np.split(shares, np.cumsum(widths)[:-1], axis=1)
        return {pair_key(*entry): part for entry, part in zip(wanted, parts, strict=True)}

    def _sizes(self, samples: list[Sample]) -> Sizes:
        holders = [s.rows if isinstance(s, SortedSample) else s for s in samples]
        distinct = list(dict.fromkeys(holders))
        cells = np.unique(_places([s for s in samples if isinstance(s, SortedSample)])[0] // PATCH_SLOTS)
        return Sizes(
            np.array([*map(distinct.index, holders)]),
            np.array([*map(len, distinct)], float),
            np.array([isinstance(holder, MaskSample) for holder in distinct]),
            len(cells) * CELL_SIDE**2,
            len(self.centres),
        )

    def _shares(self, entries: Entries, level: Level, samples: list[Sample]) -> np.ndarray:
        """(1 + patch, entry)."""
        low, high, pixel = np.degrees([entries.low.min(), entries.high.max(), level.pixel]) * 60
        how = f"on maps with pixels of {pixel:.2g} arcmin" if pixel else "exactly"
        self.say(f"Counting bins between {low:.3g} and {high:.3g} arcmin {how}")
        used = entries.samples
        entries = Entries(
            used.searchsorted(entries.first), used.searchsorted(entries.second), entries.low, entries.high
        )
        job = self._job(entries, level, [samples[n] for n in used])
        self._run(job)

        counts = np.zeros((2, len(self.centres), len(entries)))
        sums = np.array([sample.sums for sample in job.samples])
        sums[[isinstance(sample, MaskSample) for sample in job.samples]] = 0  # the pieces add up its area
        for name, piece in job.pieces.items():  # in order, so that resuming changes no digit
            result = self.store.get(name, job.counter.shape(piece))
            if result is None:
                raise OSError(f"{self.store.folder} lost a count during the run. Run the command again.")
            job.counter.add(piece, result, counts, sums)
        shares = np.empty((1 + len(self.centres), len(entries)))
        pair = entries.first * len(used) + entries.second
        order = np.argsort(pair, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(pair[order])) + 1):
            a, b = entries.first[chosen[0]], entries.second[chosen[0]]
            shares[:, chosen] = pair_shares(counts[..., chosen], sums[a], None if a == b else sums[b])
        return shares

    def _job(self, entries: Entries, level: Level, samples: list[Sample]) -> _Job:
        if not level.pixel:
            samples = [self._drawn(s) if isinstance(s, MaskSample) else s for s in samples]
        stored = [sample for sample in samples if isinstance(sample, SortedSample)]
        catalogues, places = list(dict.fromkeys(sample.rows for sample in stored)), _places(stored)
        counter: ClosePairs | RingMaps
        if level.pixel:
            counter = RingMaps(entries, level.pixel, samples, catalogues, self.centres)
            places = merged_places(
                [places, *(mask_places(mask, self.centres) for mask in counter.masks.values())]
            )
        else:
            counter = ClosePairs(entries, stored, catalogues)

        recipe = np.array([level.pixel, PIECE_VERSION]), np.array([sample.digest for sample in samples])
        stem = digest_of(*recipe, *vars(entries).values())
        reach = entries.high.max() + SPARE_PIXELS * level.pixel
        pieces = pieces_of(places, reach, level.side, np.inf if level.pixel else PIECE_ROWS)
        named = {f"piece-{stem}-{piece.patch}-{digest_of(piece.cells)[:12]}": piece for piece in pieces}
        return _Job(counter, catalogues, named, samples)

    def _drawn(self, sample: MaskSample) -> SortedSample:
        cut = sort_rows(sample.drawn, Grouping(1, 1, True), self.centres, self.workers)
        return cast(SortedSample, cut.samples[0])

    def _run(self, job: _Job) -> None:
        """Count and store the pieces that the store lacks."""
        waiting = {
            name: p for name, p in job.pieces.items() if self.store.get(name, job.counter.shape(p)) is None
        }
        if len(waiting) < len(job.pieces):
            self.say(f"Reusing {len(job.pieces) - len(waiting)} of {len(job.pieces)} pieces of the sky.")
        remote = self.workers.client is not None

        def tasks() -> Iterator[tuple[str, tuple[Piece, list[SortedRows]]]]:
            for name, piece in waiting.items():
                if remote and not self.workers.share_scratch:
                    cells = np.union1d(piece.cells, piece.near)
                    yield name, (piece, [rows.in_memory(cells) for rows in job.catalogues])
                else:
                    yield name, (piece, job.catalogues)

        results = self.workers.as_finished(job.counter, tasks(), remote)
        with progress_bar(len(waiting), self.progress) as bar, closing(results):
            for name, result in results:
                self.store.put(name, result)
                bar.update()


def _places(samples: list[SortedSample]) -> np.ndarray:
    return merged_places(
        [np.zeros((2, 0), int), *{sample.rows: sample.places for sample in samples}.values()]
    )
