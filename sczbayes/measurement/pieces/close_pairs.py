"""Exact counts in one piece. One search of two catalogues counts all their pairs of samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .cells import chord
from .layout import Piece
from .loops import add_close_pairs
from .plan import Entries
from .sorted_rows import Batch, SortedRows, SortedSample

STRIP_POINTS = 10  # in a square as high as a strip: narrower strips cost more to visit than they save
CELLS_PER_SQUARE = 5
GUESSES = 4096


@dataclass(frozen=True)
class _Search:
    """What is wanted of two catalogues. The arrays but `edges` are (entry,)."""

    first: int
    second: int
    places: np.ndarray  # among the level's entries
    labels: tuple[np.ndarray, np.ndarray]
    edges: np.ndarray  # increasing squared chords: those of all the entries' bins
    low: np.ndarray  # places in `edges`
    high: np.ndarray


@dataclass(frozen=True)
class _Gridded:
    """Points sorted into a grid, in the projection along a piece's last axis. No distance grows in it."""

    points: np.ndarray  # (point, 4): x, y, z, weight
    label: np.ndarray
    zone: np.ndarray  # the place of its patch among the piece's
    starts: np.ndarray
    grid: tuple[float, float, float, float, int, int]


class ClosePairs:
    def __init__(self, entries: Entries, samples: list[SortedSample], catalogues: list[SortedRows]) -> None:
        catalogue, label = np.array([(catalogues.index(sample.rows), sample.label) for sample in samples]).T
        self.size, self.reach = len(entries), float(chord(entries.high.max()))
        # Searches start from the shorter catalogue.
        rank = np.argsort(np.argsort([*map(len, catalogues)], kind="stable"))[catalogue]
        turned = rank[entries.first] > rank[entries.second]
        a, b = np.where(turned, [entries.second, entries.first], [entries.first, entries.second])
        self.searches = []
        for first, second in np.unique([catalogue[a], catalogue[b]], axis=1).T.tolist():
            places = np.flatnonzero((catalogue[a] == first) & (catalogue[b] == second))
            ends = chord(np.array([entries.low[places], entries.high[places]])) ** 2
            edges, labels = np.unique(ends), (label[a[places]], label[b[places]])
            self.searches.append(_Search(first, second, places, labels, edges, *edges.searchsorted(ends)))

    def shape(self, piece: Piece) -> tuple[int, ...]:
        return len(piece.patches), self.size

    def add(self, piece: Piece, result: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> None:
        """To the level's (2, patch, entry) pairs inside patches and straddling them."""
        own = piece.patches == piece.patch
        counts[0, piece.patch] += result[own][0]
        counts[1, piece.patch] += result[~own].sum(axis=0)
        counts[1, piece.patches[~own]] += result[~own]

    def __call__(self, task: tuple[Piece, list[SortedRows]]) -> np.ndarray:
        """(patch, entry) the pairs of the core with each of the piece's patches."""
        piece, catalogues = task
        result = np.zeros(self.shape(piece))
        inner = [list(rows.read(piece.cells, piece.axes)) for rows in catalogues]
        cores = [_joined([_where(b, b.patch == piece.patch) for b in batches]) for batches in inner]
        if not (occupied := [core.xyz[:, :2].T for core in cores if len(core.xyz)]):
            return result
        low = np.min([[axis.min() for axis in plane] for plane in occupied], axis=0) - 1.001 * self.reach
        high = np.max([[axis.max() for axis in plane] for plane in occupied], axis=0) + 1.001 * self.reach
        gridded = [_gridded(core, low, high, piece) for core in cores]

        def margins(n: int) -> Iterator[_Gridded]:
            rest = [_where(batch, batch.patch != piece.patch) for batch in inner[n]]
            for batch in catalogues[n].read(piece.near, piece.axes):
                yield _gridded(_joined([batch, *rest]), low, high, piece)
                rest = []
            if rest:
                yield _gridded(_joined(rest), low, high, piece)

        for n, rows in enumerate(catalogues):
            searches = [search for search in self.searches if search.second == n]
            for others in chain([gridded[n]], margins(n)) if searches else ():
                for search in searches:
                    shape = catalogues[search.first].n_labels, rows.n_labels, len(piece.patches)
                    result[:, search.places] += _count(search, gridded[search.first], others, shape)
        return result


def _where(batch: Batch, chosen: np.ndarray) -> Batch:
    rows = np.flatnonzero(chosen)
    return Batch(*(values.take(rows, axis=0) for values in vars(batch).values()))


def _joined(batches: list[Batch]) -> Batch:
    empty = Batch(np.zeros((0, 3)), np.zeros(0), np.zeros(0, np.int16), np.zeros(0, np.int16))
    return Batch(*map(np.concatenate, zip(*(vars(b).values() for b in [empty, *batches]), strict=True)))


def _gridded(batch: Batch, low: np.ndarray, high: np.ndarray, piece: Piece) -> _Gridded:
    """Of the points inside the box."""
    (x, y, _), extent = batch.xyz.T, high - low
    rows = np.flatnonzero((x > low[0]) & (x < high[0]) & (y > low[1]) & (y < high[1]))
    height = float(np.sqrt(STRIP_POINTS * extent.prod() / max(len(rows), 1)))
    width = height / CELLS_PER_SQUARE
    nx, ny = int(extent[0] / width) + 1, int(extent[1] / height) + 1
    cell = ((y[rows] - low[1]) / height).astype(int) * nx + ((x[rows] - low[0]) / width).astype(int)
    rows = np.sort(cell << 32 | rows) & (2**32 - 1)
    starts = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=nx * ny))])
    points = np.column_stack([batch.xyz.take(rows, axis=0), batch.weight[rows]])
    zone = piece.patches.searchsorted(batch.patch[rows])
    grid = (float(low[0]), float(low[1]), width, height, nx, ny)
    return _Gridded(points, batch.label[rows].astype(int), zone, starts, grid)


def _count(search: _Search, core: _Gridded, others: _Gridded, shape: tuple[int, int, int]) -> np.ndarray:
    """(patch, entry). `shape` is the labels of the first catalogue, those of the second, and the patches."""
    edges, once = search.edges, core is others
    guesses = edges.searchsorted(edges[-1] * (np.arange(GUESSES) - 0.001) / (GUESSES - 2), "right")
    counts = np.zeros((*shape, len(edges) + 1))
    columns = ((others.label * shape[2] + others.zone) * (len(edges) + 1)).astype(np.uint32)
    add_close_pairs(
        *(core.points, core.label, others.points, columns, others.starts, others.grid),
        *(np.append(edges, np.inf), guesses.astype(np.uint32), once, counts.reshape(shape[0], -1)),
    )
    counts[..., 0] = 0  # nearer than any edge, as a point is to itself
    within, (a, b) = np.cumsum(counts, axis=-1), search.labels

    def between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (within[a, b, :, search.high] - within[a, b, :, search.low]).T

    if search.first != search.second:
        return between(a, b)
    # A pair that reaches into the margin is met again from the other piece.
    return (between(a, b) + (a != b) * between(b, a)) * (1 if once else 0.5)
