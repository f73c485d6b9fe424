"""Count every pair of samples once: from the store, in this process, or on a Dask cluster."""

import sys
from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from tqdm import tqdm

from ..cluster import connect
from ..errors import require
from .catalogue import Sample, digest_of
from .pairs import Binning, count_pairs, forget_trees
from .store import Store

SPLIT_ROWS = 500_000  # larger samples are counted patch by patch, so that a kill loses little
COUNT_VERSION = 1  # part of every stored name; raise it when the meaning of a count changes
PairKey = tuple[str, str]


@dataclass(frozen=True)
class Task:
    name: str
    first: Sample
    second: Sample | None
    part: slice
    cost: float


Results = Generator[tuple[Task, np.ndarray], None, None]


def pair_key(a: Sample, b: Sample) -> PairKey:
    return min(a.digest, b.digest), max(a.digest, b.digest)


def count_all(
    wanted: Iterable[tuple[Sample, Sample]],
    binning: Binning,
    store: Store,
    *,
    scheduler: Any,
    cores: int,
    progress: bool,
) -> dict[PairKey, np.ndarray]:
    """The counts of `count_pairs` for each pair of samples, by `pair_key`."""
    wanted = list(wanted)
    samples = {sample.digest: sample for pair in wanted for sample in pair}
    n_patches = len(wanted[0][0].starts) - 1
    shape = (2, n_patches, len(binning.edges) - 1)
    recipe = digest_of(np.array([*binning.edges, binning.bin_slop, COUNT_VERSION]))[:8]
    tasks: dict[PairKey, list[Task]] = {}
    for key in dict.fromkeys(pair_key(*pair) for pair in wanted):
        first, second = samples[key[0]], samples[key[1]]
        size = np.sqrt(len(first) * len(second)) / (2 if first is second else 1)
        n = n_patches if max(len(first), len(second)) > SPLIT_ROWS else 1
        tasks[key] = [
            Task(
                f"{key[0]}-{key[1]}-{recipe}-{k}of{n}",
                first,
                None if first is second else second,
                slice(k, None, n),
                size / n,
            )
            for k in range(n)
        ]

    everything = [task for parts in tasks.values() for task in parts]
    done = {task.name: found for task in everything if (found := store.get(task.name, shape)) is not None}
    waiting = [task for task in everything if task.name not in done]
    waiting.sort(
        key=lambda task: (task.part.step, task.part.start)
    )  # neighbours in turn, to share their trees
    if progress and done:
        tqdm.write(f"Reusing {len(done)} of {len(everything)} pair counts.", file=sys.stderr)
    results = (
        _here(waiting, binning, cores) if scheduler is None else _on_cluster(waiting, binning, scheduler)
    )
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
    return {key: np.sum([done[task.name] for task in parts], axis=0) for key, parts in tasks.items()}


def _here(tasks: list[Task], binning: Binning, cores: int) -> Results:
    try:
        for task in tasks:
            yield task, count_pairs(task.first, task.second, binning, task.part, cores)
    finally:
        forget_trees()


def _on_cluster(tasks: list[Task], binning: Binning, scheduler: Any) -> Results:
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
                arguments = (remote[task.first], task.second and remote[task.second], binning, task.part, 1)
                futures[client.submit(count_pairs, *arguments, pure=False, priority=-len(futures))] = task
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
            client.run(forget_trees, on_error="ignore")
        finally:
            client.cancel(list(futures))
