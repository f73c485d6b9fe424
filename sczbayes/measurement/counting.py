"""Count every pair of samples once: from the store, in this process, or on a Dask cluster."""

import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import require
from ..parallel.cluster import connect
from .pairs import Binning, count_pairs, forget_trees
from .sample import Sample, digest_of
from .store import Store

SPLIT_ROWS = 500_000  # larger samples are counted patch by patch, so that a kill loses little
COUNT_VERSION = 1  # part of every stored name; raise it when the meaning of a count changes
PairKey = tuple[str, str, Binning]
Counts = dict[PairKey, np.ndarray]


@dataclass(frozen=True)
class Task:
    name: str
    first: Sample
    second: Sample | None
    binning: Binning
    part: slice
    cost: float


Results = Generator[tuple[Task, np.ndarray], None, None]


def pair_key(a: Sample, b: Sample, binning: Binning) -> PairKey:
    return min(a.digest, b.digest), max(a.digest, b.digest), binning


def _tasks(first: Sample, second: Sample, binning: Binning) -> list[Task]:
    if not (first.gaps(second) < np.radians(binning.edges[-1])).any():
        return []  # as between two distant regions
    recipe = digest_of(np.array([*binning.edges, binning.bin_slop, COUNT_VERSION]))[:8]
    size = np.sqrt(len(first) * len(second)) / (2 if first is second else 1)
    n = len(first.radii) if max(len(first), len(second)) > SPLIT_ROWS else 1
    return [
        Task(
            f"{first.digest}-{second.digest}-{recipe}-{k}of{n}",
            first,
            None if first is second else second,
            binning,
            slice(k, None, n),
            size / n,
        )
        for k in range(n)
    ]


def count_all(
    wanted: list[tuple[Sample, Sample, Binning]], store: Store, *, scheduler: Any, cores: int, progress: bool
) -> Counts:
    """The counts of `count_pairs` for each pair of samples in its angular bins, by `pair_key`."""
    samples = {sample.digest: sample for a, b, _ in wanted for sample in (a, b)}
    keys = dict.fromkeys(pair_key(*entry) for entry in wanted)
    tasks = {key: _tasks(samples[key[0]], samples[key[1]], key[2]) for key in keys}

    def shape(binning: Binning) -> tuple[int, int, int]:
        return 2, len(wanted[0][0].radii), len(binning.edges) - 1

    everything = [task for parts in tasks.values() for task in parts]
    done = {t.name: found for t in everything if (found := store.get(t.name, shape(t.binning))) is not None}
    waiting = [task for task in everything if task.name not in done]
    waiting.sort(key=lambda task: (task.part.step, task.part.start))  # neighbours in turn share their trees
    if progress and done:
        tqdm.write(f"Reusing {len(done)} of {len(everything)} pair counts.", file=sys.stderr)
    results = _here(waiting, cores) if scheduler is None else _on_cluster(waiting, scheduler)
    bar = tqdm(
        total=sum(ceil(task.cost) for task in waiting),
        desc="Counting pairs",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        mininterval=0.2 if sys.stderr.isatty() else 10,
        disable=not progress or not waiting,
    )
    with bar, closing(results):
        for task, counts in results:
            store.put(task.name, counts)
            done[task.name] = counts
            bar.update(ceil(task.cost))
    return {
        key: sum((done[task.name] for task in parts), np.zeros(shape(key[2]))) for key, parts in tasks.items()
    }


def _here(tasks: list[Task], cores: int) -> Results:
    try:
        for task in tasks:
            yield task, count_pairs(task.first, task.second, task.binning, task.part, cores)
    finally:
        forget_trees()


def _on_cluster(tasks: list[Task], scheduler: Any) -> Results:
    """Samples travel to the workers and counts travel back, so no file system need be shared."""
    if not tasks:
        return
    distributed = require("distributed", "study")
    with connect(scheduler, workers=1) as client:
        futures: dict[Any, Task] = {}
        try:
            client.wait_for_workers(1)
            samples = list({task.first for task in tasks} | {task.second for task in tasks if task.second})
            remote = dict(zip(samples, client.scatter(samples, hash=False), strict=True))
            for task in tasks:
                arguments = (remote[task.first], task.second and remote[task.second], task.binning, task.part)
                futures[client.submit(count_pairs, *arguments, 1, pure=False, priority=-len(futures))] = task
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
            client.run(forget_trees, on_error="ignore")
        finally:
            client.cancel(list(futures))
