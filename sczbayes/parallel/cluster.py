"""Dask: a local cluster of single-core workers, or the user's own, and a stream of tasks through it."""

import logging
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import InputError, require
from .processors import usable_cores

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
_LOCAL_CONFIG = {
    # Dask's setting makes the allocator hand every large array back to the kernel, which slows NumPy.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.allowed-failures": 1,
}


class WorkerDied(RuntimeError):
    """A task was running each time that a worker process ended."""


@contextmanager
def connect(scheduler: Any, workers: int) -> Iterator[Any]:
    """A client of `scheduler` (an address or a client), or else of `workers` new local processes."""
    distributed = require("distributed", "study")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
    elif scheduler is not None:
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"scheduler: cannot connect to {scheduler} ({error}). Give the address that "
                "`dask scheduler` prints, or leave it out to use this machine."
            ) from None
        with client:
            yield client
    else:
        with _local_cluster(workers) as cluster, distributed.Client(cluster, set_as_default=False) as client:
            client.register_worker_callbacks(partial(_pin_worker, cores=usable_cores()))
            client.register_worker_callbacks(_leave_interrupts_to_the_client)
            yield client


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    inherited = set(os.environ)
    try:
        with (
            dask.config.set(_LOCAL_CONFIG),
            TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host=_LOOPBACK,
                memory_limit=0,
                dashboard_address=None,
                scheduler_kwargs={
                    "dashboard_address": f"{_LOOPBACK}:0"
                },  # a health page is served regardless
                local_directory=scratch,
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:
        for name in set(os.environ) - inherited:  # Dask sets its workers' thread limits in this process
            del os.environ[name]


def _leave_interrupts_to_the_client() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and each would complain


def _pin_worker(dask_worker: Any, cores: list[int]) -> None:
    """Before JAX is imported, since it sizes its thread pools by the cores that it may use."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            for thread in os.listdir("/proc/self/task"):
                os.sched_setaffinity(int(thread), {cores[dask_worker.name % len(cores)]})


def run_tasks(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, tuple[Any, ...]]]
) -> Iterator[tuple[Any, Any]]:
    """From (tag, arguments) to (tag, result or `WorkerDied`), as each finishes.

    Only as many tasks are out as the cluster has threads. So few surveys are in memory at once, no task
    waits behind a slow one, and a worker's death is never blamed on a task that had not started.
    """
    from distributed import KilledWorker, wait
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    waiting = iter(tasks)
    running: dict[Any, Any] = {}
    try:
        while True:
            threads = max(1, sum(client.nthreads().values()))
            for tag, arguments in islice(waiting, max(0, threads - len(running))):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    running[client.submit(function, *arguments, pure=False)] = tag
            if not running:
                return
            with suppress(TimeoutError), client.as_current():  # wake now and then, to use workers that join
                wait(list(running), timeout=2, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = WorkerDied("its worker process died each time, perhaps out of memory")
                yield running.pop(future), outcome
    except (CancelledError, CommClosedError, ClosedClientError) as error:
        raise ConnectionError(f"lost the Dask scheduler ({type(error).__name__})") from error
    finally:
        for future in running:
            future.release()
