"""Weighted pair counts between two samples, kept patch by patch."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import require
from ..survey.scales import Scales
from .sample import Points

ARC_BEYOND_DEG = 5.0  # below this, TreeCorr's faster chords are within 0.04% of the arcs

TREE_ROWS = 6_000_000  # points whose trees are kept for the next count
TOP_LEVELS = 5  # 32 cells a patch to share among threads; fixed, so that results do not depend on them


@dataclass(frozen=True)
class Binning:
    edges: tuple[float, ...]  # degrees
    bin_slop: float

    def runs(self) -> list[tuple[int, int, str]]:
        """TreeCorr's bins are even in theta or its logarithm, so other edges are split into such runs."""
        edges, runs, start = np.array(self.edges), [], 0
        while start < len(edges) - 1:
            stops = {"Log": _even_until(np.log(edges), start), "Linear": _even_until(edges, start)}
            spacing = max(stops, key=stops.__getitem__)
            runs.append((start, stops[spacing], spacing))
            start = stops[spacing]
        return runs

    def scales(self) -> Scales:
        """The centres are arithmetic means if all bins are equally wide, and geometric otherwise."""
        low, high = np.array(self.edges[:-1]), np.array(self.edges[1:])
        linear = self.runs() == [(0, len(low), "Linear")]
        return Scales("theta", (low + high) / 2 if linear else np.sqrt(low * high), low, high)


def _even_until(values: np.ndarray, start: int) -> int:
    """Edges typed with four digits still count as even."""
    for stop in range(len(values) - 1, start + 1, -1):
        even, step = np.linspace(values[start], values[stop], stop - start + 1, retstep=True)
        if np.abs(values[start : stop + 1] - even).max() < 2e-3 * step:
            return stop
    return start + 1


@contextmanager
def treecorr_on(threads: int) -> Iterator[Any]:
    """TreeCorr, capped at this many threads. Its catalogues otherwise take every core of the machine."""
    treecorr = require("treecorr", "measure")
    earlier = treecorr.util.max_omp_threads
    treecorr.set_max_omp_threads(threads)
    try:
        yield treecorr
    finally:
        treecorr.set_max_omp_threads(earlier)


class _Trees:
    """Patches as TreeCorr catalogues, which keep their trees. The least recently used make room."""

    def __init__(self) -> None:
        self.kept: dict[tuple[str, int], Any] = {}
        self.rows = 0
        self.lock = threading.Lock()  # the threads of a Dask worker share the trees

    def __call__(self, sample: Points, patch: int) -> Any:
        catalogue = self.kept.pop((sample.digest, patch), None)
        if catalogue is None:
            rows = slice(*sample.starts[patch : patch + 2])
            weight = None if sample.weight is None else sample.weight[rows]
            catalogue = require("treecorr", "measure").Catalog(
                ra=sample.ra[rows], dec=sample.dec[rows], w=weight, ra_units="rad", dec_units="rad"
            )
            self.rows += catalogue.ntot
            while self.kept and self.rows > TREE_ROWS:
                self.drop_oldest()
        self.kept[sample.digest, patch] = catalogue
        return catalogue

    def drop_oldest(self) -> None:
        catalogue = self.kept.pop(next(iter(self.kept)))
        self.rows -= catalogue.ntot
        catalogue.clear_cache()  # it refers to itself, so its tree would wait for the garbage collector


_tree = _Trees()


def forget_trees() -> None:
    with _tree.lock:
        while _tree.kept:
            _tree.drop_oldest()


def count_pairs(
    first: Points, second: Points | None, binning: Binning, part: slice, threads: int
) -> np.ndarray:
    """(2, patch, d): the pairs inside each patch, and those with exactly one member in it.

    Without `second`, each pair within `first` counts once. `part` picks patches of `first`; parts add up.
    """
    with _tree.lock, treecorr_on(threads) as treecorr:
        other = first if second is None else second
        gap = first.gaps(other)
        chosen = np.zeros(gap.shape, bool)
        chosen[part] = True
        if second is None:
            chosen = np.triu(chosen)

        counts = np.zeros((2, len(gap), len(binning.edges) - 1))
        for start, stop, spacing in binning.runs():
            counter = treecorr.NNCorrelation(
                min_sep=binning.edges[start],
                max_sep=binning.edges[stop],
                nbins=stop - start,
                bin_type=spacing,
                sep_units="deg",
                bin_slop=binning.bin_slop,
                angle_slop=1.0,  # counts have no direction, so cells that fit in one bin need no splitting
                metric="Arc" if binning.edges[-1] > ARC_BEYOND_DEG else "Euclidean",
                min_top=TOP_LEVELS,
                max_top=TOP_LEVELS,
                num_threads=threads,
                verbose=0,
            )
            for p, q in np.argwhere(chosen & (gap < np.radians(binning.edges[stop]))):
                counter.clear()
                if second is None and p == q:
                    counter.process_auto(_tree(first, p), corr_only=True)
                else:
                    counter.process_cross(_tree(first, p), _tree(other, q), corr_only=True)
                for patch in {p, q}:
                    counts[int(p != q), patch, start:stop] += counter.weight
    return counts
