"""Count every pair of samples exactly, with TreeCorr: from the store, here, or on a Dask cluster."""

import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from math import ceil
from typing import Any, cast

import numpy as np
from tqdm import tqdm

from ..errors import require
from .correlation import Counts, Wanted, pair_key, pair_shares
from .pairs import Binning, count_pairs, forget_trees
from .sample import Points
from .store import Store, digest_of
from .workers import Workers

SPLIT_ROWS = 500_000  # larger samples are counted patch by patch, so that a kill loses little
COUNT_VERSION = 1  # part of every stored name; raise it when the meaning of a count changes


@dataclass(frozen=True)
class Task:
    name: str
    first: Points
    second: Points | None
    binning: Binning
    part: slice
    cost: float


Results = Generator[tuple[Task, np.ndarray], None, None]


def progress_bar(total: int, shown: bool) -> tqdm:
    return tqdm(
        total=total,
        desc="Counting pairs",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        mininterval=0.2 if sys.stderr.isatty() else 10,
        disable=not shown or not total,
    )


def _tasks(first: Points, second: Points, binning: Binning) -> list[Task]:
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


def count_exactly(wanted: Wanted, store: Store, workers: Workers, progress: bool) -> Counts:
    """Of samples in memory."""
    samples = {sample.digest: cast(Points, sample) for a, b, _ in wanted for sample in (a, b)}
    keys = dict.fromkeys(pair_key(*entry) for entry in wanted)
    tasks = {key: _tasks(samples[key[0]], samples[key[1]], key[2]) for key in keys}

    def shape(binning: Binning) -> tuple[int, int, int]:
        return 2, wanted[0][0].sums.shape[1], len(binning.edges) - 1

    everything = [task for parts in tasks.values() for task in parts]
    done = {t.name: found for t in everything if (found := store.get(t.name, shape(t.binning))) is not None}
    waiting = [task for task in everything if task.name not in done]
    waiting.sort(key=lambda task: (task.part.step, task.part.start))  # neighbours in turn share their trees
    if progress and done:
        tqdm.write(f"Reusing {len(done)} of {len(everything)} pair counts.", file=sys.stderr)
    results = (
        _here(waiting, workers.cores) if workers.client is None else _on_cluster(waiting, workers.client)
    )
    with progress_bar(sum(ceil(task.cost) for task in waiting), progress) as bar, closing(results):
        for task, counts in results:
            store.put(task.name, counts)
            done[task.name] = counts
            bar.update(ceil(task.cost))
    return {
        (a, b, binning): pair_shares(
            sum((done[task.name] for task in parts), np.zeros(shape(binning))),
            samples[a].sums,
            None if a == b else samples[b].sums,
        )
        for (a, b, binning), parts in tasks.items()
    }


def _here(tasks: list[Task], cores: int) -> Results:
    try:
        for task in tasks:
            yield task, count_pairs(task.first, task.second, task.binning, task.part, cores)
    finally:
        forget_trees()


def _on_cluster(tasks: list[Task], client: Any) -> Results:
    """Samples travel to the workers and counts travel back, so no file system need be shared."""
    if not tasks:
        return
    distributed = require("distributed", "study")
    futures: dict[Any, Task] = {}
    try:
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
