"""Rows on disk in the order of their cells, so that a piece of the sky is quick to read."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np

from ..mask import DrawnRows
from ..rows import Rows
from ..sample import Cut, Grouping, Sample, nearest
from ..store import digest_of
from ..workers import Workers
from .cells import cells_of

STEPS = 2**31 - 1  # of a unit vector's components: positions are kept to 0.1 milliarcseconds
RECORD = np.dtype([("xyz", "i4", 3), ("weight", "f4"), ("label", "i2"), ("patch", "i2")])
BATCH_ROWS = 1_000_000
MERGED_CHUNKS = 64  # that are sorted together, so that a piece is not read in crumbs from every chunk
FEW_BLOCKS = 8
PATCH_SLOTS = 2**12  # a place on the sky is cell x PATCH_SLOTS + patch


@dataclass(frozen=True)
class Batch:
    xyz: np.ndarray  # (point, 3) along a piece's axes
    weight: np.ndarray
    label: np.ndarray
    patch: np.ndarray


@dataclass(frozen=True)
class Block:
    """A chunk's cells (row,) and records (row,): in a file one after the other, or in memory."""

    content: Path | tuple[np.ndarray, np.ndarray]
    size: int
    span: tuple[int, int]  # its first and last cell

    @classmethod
    def write(cls, cells: np.ndarray, records: np.ndarray, path: Path) -> "Block":
        with path.open("wb") as file:
            file.writelines([cells.data, records.view(np.uint8).data])
        return cls(path, len(cells), (int(cells.min(initial=2**30)), int(cells.max(initial=0))))

    def take(self, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows in the (2, run) ranges of cells."""
        if isinstance(self.content, Path):
            raw = np.asarray(np.memmap(self.content, np.uint8, "r"))
            cells, records = raw[: 4 * self.size].view(np.int32), raw[4 * self.size :].view(RECORD)
        else:
            cells, records = self.content
        start, stop = cells.searchsorted(runs)
        sizes = stop - start
        rows = np.arange(sizes.sum()) + np.repeat(start - (np.cumsum(sizes) - sizes), sizes)
        return cells.take(rows), records.take(rows)


@dataclass(frozen=True, eq=False)
class SortedRows:
    blocks: tuple[Block, ...]
    n_labels: int

    def __len__(self) -> int:
        return sum(block.size for block in self.blocks)

    def _parts(self, cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        if len(cells):
            first = np.flatnonzero(np.diff(cells, prepend=-2) > 1)
            runs = np.array([cells[first], cells[np.append(first[1:], 0) - 1] + 1], np.int32)
            low, high = int(cells[0]), int(cells[-1])
            yield from (b.take(runs) for b in self.blocks if b.span[0] <= high and b.span[1] >= low)

    def read(self, cells: np.ndarray, axes: np.ndarray) -> Iterator[Batch]:
        """The rows in these increasing cells."""
        waiting, size = [], 0
        for _, records in self._parts(cells):
            waiting.append(records.view(np.int32))  # far faster to join than records
            if (size := size + len(records)) >= BATCH_ROWS:
                yield _batch(waiting, axes)
                waiting, size = [], 0
        if size:
            yield _batch(waiting, axes)

    def in_memory(self, cells: np.ndarray) -> "SortedRows":
        """For a worker that cannot see the files."""
        parts = [part for part in self._parts(cells) if len(part[0])]
        return replace(self, blocks=tuple(Block(p, len(p[0]), (p[0][0], p[0][-1])) for p in parts))


def _batch(parts: list[np.ndarray], axes: np.ndarray) -> Batch:
    records = np.concatenate(parts).view(RECORD)
    xyz = records["xyz"].astype(float) @ (axes.T / STEPS)
    return Batch(xyz, records["weight"].astype(float), records["label"].copy(), records["patch"].copy())


@dataclass(frozen=True, eq=False)
class SortedSample(Sample):
    rows: SortedRows
    label: int
    places: np.ndarray  # (2, place): the places that all of `rows` occupy, and how many lie in each


@dataclass(frozen=True, eq=False)
class MaskSample(Sample):
    """Randoms that are not drawn unless they are needed. `sums` is only a rough guide."""

    drawn: DrawnRows


def _digest(rows: Rows, grouping: Grouping, centres: np.ndarray, label: int) -> str:
    return digest_of(np.array([rows.digest, repr(grouping), str(label)]), centres)


def sort_rows(rows: Rows, grouping: Grouping, centres: np.ndarray, workers: Workers) -> Cut:
    step = partial(_sort_chunk, rows, grouping, centres, workers.new_path())
    blocks, places, n = [], np.zeros((2, 0), int), len(rows.chunks)
    sums, weights = np.zeros((3, len(grouping), len(centres))), np.zeros(())
    for start in range(0, n, MERGED_CHUNKS):
        results = workers.on_disk(step, range(start, min(start + MERGED_CHUNKS, n)))
        sums, weights = sums + sum(r[1] for r in results), weights + sum(r[2] for r in results)
        filled = merged_places([result[3] for result in results])
        blocks += _in_bands([result[0] for result in results if result[0].size], filled, workers)
        places = merged_places([places, filled])
    kept = SortedRows(tuple(blocks), len(grouping))
    samples: list[Sample] = [
        SortedSample(int(sums[0, k].sum()), sums[1:, k], _digest(rows, grouping, centres, k), kept, k, places)
        for k in range(len(grouping))
    ]
    return Cut(samples, weights)


def _order(cells: np.ndarray) -> np.ndarray:
    """A stable argsort, several times faster than NumPy's."""
    return np.sort(cells.astype(np.int64) << 32 | np.arange(len(cells))) & (2**32 - 1)


def _in_bands(blocks: list[Block], places: np.ndarray, workers: Workers) -> list[Block]:
    """The same rows in blocks that each cover one band of the sky."""
    if len(blocks) <= FEW_BLOCKS:
        return blocks
    cells, band = places[0] // PATCH_SLOTS, np.cumsum(places[1]) // BATCH_ROWS
    starts = np.unique(cells[np.diff(band, prepend=-1) > 0]).tolist()
    bands = workers.on_disk(
        partial(_band, blocks, workers.new_path()), pairwise([*starts, int(cells[-1]) + 1])
    )
    for block in blocks:
        cast(Path, block.content).unlink()
    return bands


def _band(blocks: list[Block], stem: Path, span: tuple[int, int]) -> Block:
    parts = [block.take(np.array(span, np.int32)[:, None]) for block in blocks]
    cells = np.concatenate([part[0] for part in parts])
    records = np.concatenate([part[1].view(np.int32) for part in parts]).view(RECORD)
    order = _order(cells)
    return Block.write(cells[order], records.take(order), Path(f"{stem}-{span[0]}.sky"))


def merged_places(parts: list[np.ndarray]) -> np.ndarray:
    places, counts = np.concatenate(parts, axis=1)
    distinct = np.unique_counts(places).values
    return np.array([distinct, np.bincount(distinct.searchsorted(places), counts)], int)


def _sort_chunk(
    rows: Rows, grouping: Grouping, centres: np.ndarray, stem: Path, number: int
) -> tuple[Block, np.ndarray, np.ndarray, np.ndarray]:
    """With the (3, label, patch) sums of the weights' powers, `Cut.weights`, and the places."""
    part, path = rows.load(number), Path(f"{stem}-{number}.sky")
    cells = cells_of(part.ra, part.dec)
    kept = np.flatnonzero(grouping.labels(part) >= 0)
    order = kept[_order(cells[kept])]
    part, cells = part.select(order), cells[order]
    xyz, labels = part.directions(), grouping.labels(part)
    patch = nearest(xyz, centres)
    records = np.empty(len(part), RECORD)
    records["xyz"], records["weight"] = np.rint(xyz * STEPS), part.weights()
    records["label"], records["patch"] = labels, patch
    block = Block.write(cells, records, path)

    shape, weight = (len(grouping), len(centres)), records["weight"].astype(float)
    sums = [np.bincount(labels * shape[1] + patch, weight**n, np.prod(shape)) for n in range(3)]
    places = np.array(np.unique_counts(cells.astype(np.int64) * PATCH_SLOTS + patch))
    return block, np.reshape(sums, (3, *shape)), grouping.weights(part, patch, shape[1]), places
