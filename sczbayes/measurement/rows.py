"""A catalogue of any length, kept on disk in chunks that fit in memory."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from .catalogue import ARRAYS, Catalogue
from .source import Source
from .store import digest_of
from .workers import Workers

CHUNK_ROWS = 1_000_000
Rowset = slice | np.ndarray


@dataclass(frozen=True)
class Chunk:
    path: Path
    size: int
    digests: tuple[str, str]  # of the bins, and of all else
    bins: dict[int, int]  # how many rows have each value of `bin`
    region_names: tuple[str, ...]  # as this chunk numbers them

    @classmethod
    def write(cls, catalogue: Catalogue, path: Path) -> "Chunk":
        arrays = {name: values for name in ARRAYS if (values := getattr(catalogue, name)) is not None}
        records = np.empty(len(catalogue), [(name, values.dtype) for name, values in arrays.items()])
        for name, values in arrays.items():
            records[name] = values
        np.save(path, records)
        labels, counts = np.unique(arrays.get("bin", np.zeros(0, int)), return_counts=True)
        names = np.array(catalogue.region_names, str)
        digests = (
            digest_of(catalogue.bin),
            digest_of(*map(arrays.get, ("ra", "dec", "weight", "region")), names),
        )
        bins = dict(zip(labels.tolist(), counts.tolist(), strict=True))
        return cls(path, len(catalogue), digests, bins, catalogue.region_names)


@dataclass(frozen=True, eq=False)
class Rows:
    source: Source
    chunks: tuple[Chunk, ...]
    binned: bool  # pooled randoms are not
    region_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return sum(chunk.size for chunk in self.chunks)

    @property
    def digest(self) -> str:
        return digest_of(np.array([chunk.digests[not self.binned :] for chunk in self.chunks], str))

    @property
    def bins(self) -> Counter[int]:
        """How many rows have each value of `bin`."""
        total: Counter[int] = Counter()
        for chunk in self.chunks:
            total.update(chunk.bins)
        return total

    def load(self, number: int, rows: Rowset = slice(None)) -> Catalogue:
        """Rows of one chunk."""
        chunk = self.chunks[number]
        records = np.load(chunk.path, mmap_mode="r")[rows]
        arrays = {
            name: np.array(records[name]) for name in records.dtype.names if self.binned or name != "bin"
        }
        if "region" in arrays:
            numbers = [*map(self.region_names.index, chunk.region_names), -1]
            arrays["region"] = np.array(numbers, np.int8)[arrays["region"]]
        return Catalogue(self.source, region_names=self.region_names, **arrays)

    def whole(self) -> Catalogue:
        return joined([self.load(number) for number in range(len(self.chunks))])

    def some_rows(self, at_most: int) -> np.ndarray:
        """A reproducible choice, in random order."""
        return np.random.default_rng(0).choice(len(self), min(len(self), at_most), replace=False)

    def subsample(self, at_most: int) -> Catalogue:
        return self.select(self.some_rows(at_most))

    def select(self, rows: np.ndarray) -> Catalogue:
        if len(self.chunks) == 1:
            return self.load(0, rows)
        order, starts = np.argsort(rows), np.cumsum([0, *(chunk.size for chunk in self.chunks)])
        parts = np.split(rows[order], np.searchsorted(rows[order], starts[1:-1]))
        return joined([self.load(n, part - starts[n]) for n, part in enumerate(parts)]).select(
            np.argsort(order)
        )

    def changed(self, change: Callable[[Catalogue], Catalogue], workers: Workers) -> "Rows":
        """The rows after a change to each chunk. They take the place of these on disk."""
        step = partial(_change, self, change, workers.new_path())
        chunks = workers.on_disk(step, range(len(self.chunks)))
        self.discard()
        return Rows(self.source, tuple(chunks), self.binned, chunks[0].region_names)

    def discard(self) -> None:
        for chunk in self.chunks:
            chunk.path.unlink(missing_ok=True)


def _change(rows: Rows, change: Callable[[Catalogue], Catalogue], stem: Path, number: int) -> Chunk:
    return Chunk.write(change(rows.load(number)), Path(f"{stem}-{number}.npy"))


def joined(parts: list[Catalogue]) -> Catalogue:
    if len(parts) == 1:
        return parts[0]
    names = [name for name in ARRAYS if getattr(parts[0], name) is not None]
    return replace(parts[-1], **{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})  # type: ignore[arg-type]
