"""Where the work on chunks of rows and pieces of the sky runs: on threads here, or on a Dask cluster."""

import operator
import os
import shutil
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ..io.atomic import check_writable
from ..parallel.cluster import WorkerDied, connect, run_tasks

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    scratch: Path  # an absolute folder for rows, which lasts for one run
    cores: int = 1
    client: Any = None  # of Dask
    share_scratch: bool = False  # whether the client's workers can use that folder

    def new_path(self) -> Path:
        """A stem for the files of one step."""
        return self.scratch / uuid.uuid4().hex[:12]

    def on_disk(
        self, function: Callable[[Any], T], items: Iterable[Any], reads: Iterable[Path] = ()
    ) -> list[T]:
        """The results, in order, of work on the scratch folder. The cluster does it if it sees the files."""
        remote = self.share_scratch
        if remote and (sizes := {str(path.absolute()): path.stat().st_size for path in reads}):
            remote = all(self.client.run(_sees, sizes).values())
        results = dict(self.as_finished(function, enumerate(items), remote))
        return [results[n] for n in range(len(results))]

    def as_finished(
        self, function: Callable[[Any], T], tasks: Iterable[tuple[Any, Any]], remote: bool
    ) -> Generator[tuple[Any, T], None, None]:
        """From (tag, item) to (tag, result). The function may be heavy: it travels to each worker once."""
        if remote:
            [sent] = self.client.scatter([function], broadcast=True, hash=False)
            calls = ((tag, (sent, item)) for tag, item in tasks)
            with closing(run_tasks(self.client, operator.call, calls)) as results:  # type: ignore[type-var]
                for tag, result in results:
                    if isinstance(result, WorkerDied):
                        raise result
                    yield tag, result
        elif self.cores == 1:
            yield from ((tag, function(item)) for tag, item in tasks)
        else:
            pool = ThreadPoolExecutor(self.cores)
            try:
                running = {pool.submit(function, item): tag for tag, item in tasks}
                for future in as_completed(running):
                    yield running.pop(future), future.result()
            finally:
                pool.shutdown(cancel_futures=True)


def _can_write(folder: str) -> bool:
    return os.access(folder, os.W_OK)


def _sees(sizes: dict[str, int]) -> bool:
    return all(os.access(name, os.R_OK) and os.path.getsize(name) == size for name, size in sizes.items())


@contextmanager
def open_workers(folder: Path, scheduler: Any, cores: int) -> Iterator[Workers]:
    """With a scratch folder inside `folder`. That of a run that was killed is removed."""
    check_writable(folder)
    for stale in folder.glob(".rows-*"):
        shutil.rmtree(stale, ignore_errors=True)
    scratch = folder.absolute() / f".rows-{uuid.uuid4().hex[:8]}"
    scratch.mkdir(parents=True)
    try:
        cluster = nullcontext() if scheduler is None else connect(scheduler, workers=1)
        with cluster as client, threadpool_limits(1, "blas"):
            if client is not None:
                client.wait_for_workers(1)
            shared = client is not None and all(client.run(_can_write, str(scratch)).values())
            yield Workers(scratch, cores, client, shared)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            folder.rmdir()  # only if nothing was stored
