"""Running what a study still lacks: first its simulations, then its fits."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from ..errors import InputError
from ..parallel.cluster import WorkerDied, connect, run_tasks
from ..parallel.processors import usable_cores
from ..simulation.ensemble import write_arrays
from .plan import Case
from .records import failure, fit_and_score, write_record
from .sources import SimulatedSource, simulate_one

Pending = Mapping[str, tuple[Case, int]]  # by key: the case and its realisation


def run_pending(
    pending: Pending, directory: Path, scheduler: Any, workers: int | None, progress: bool
) -> None:
    simulations = _missing_simulations(pending)
    count = min(workers or len(usable_cores()), max(len(pending), len(simulations)))
    with connect(scheduler, count) as client:
        if progress and not client.nthreads():
            tqdm.write("The scheduler has no workers yet. Waiting for some.")
        quiet = not (progress and simulations)
        with tqdm(total=len(simulations), desc="simulating", unit="sky", disable=quiet) as bar:
            for path, arrays in run_tasks(client, simulate_one, simulations.items()):
                if isinstance(arrays, WorkerDied):
                    raise InputError(f"a simulation failed: {arrays}. Raise pixel_deg, or use fewer workers.")
                write_arrays(path, arrays)
                bar.update()
        _run_fits(client, pending, directory, progress)


def _missing_simulations(pending: Pending) -> dict[Path, tuple[Any, ...]]:
    trials: dict[SimulatedSource, set[int]] = {}
    for case, index in pending.values():
        if isinstance(case.source, SimulatedSource):
            trials.setdefault(case.source, set()).add(index)
    return {
        path: task
        for source, wanted in trials.items()
        for path, task in source.missing(sorted(wanted)).items()
    }


def _run_fits(client: Any, pending: Pending, directory: Path, progress: bool) -> None:
    bar, failed = tqdm(total=len(pending), desc="fitting", unit="fit", disable=not progress), []

    def finish(key: str, outcome: Any) -> None:
        case, index = pending[key]
        record = failure(outcome) if isinstance(outcome, Exception) else outcome
        labels = {"survey": case.survey, "method": case.method, "realisation": index + 1}
        write_record(directory, key, labels | {"code": case.code} | record)
        if record["status"] == "failed":
            failed.append(key)
            bar.set_postfix(failed=len(failed), refresh=False)
        bar.update()

    def tasks() -> Iterator[tuple[str, tuple[Any, ...]]]:
        for key, (case, index) in pending.items():
            try:
                survey = case.source.survey(index)
            except InputError as error:
                finish(key, error)
            else:
                yield key, (survey, case.fit_keywords(index))

    with bar:
        for key, outcome in run_tasks(client, fit_and_score, tasks()):
            finish(key, outcome)
