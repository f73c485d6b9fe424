"""Comparisons of methods over many realisations with a known answer."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..io.lock import locked_folder

if TYPE_CHECKING:
    from .plan import Case
    from .tables import StudyResult


def run_study(
    study: str | Path | Mapping[str, Any],
    directory: str | Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    retry_failed: bool = False,
    keep_stale: bool = False,
    noise_free: bool = False,
    progress: bool = False,
) -> "StudyResult":
    """Run a study file, or a dict of the same form (docs/studies.md), and write its tables and figures.

    Fits that `directory` already holds are not redone, unless other code made them and `keep_stale` is off.
    `scheduler` is a Dask address or client; without it, `workers` local processes start (default: one per
    core), so a script needs `if __name__ == "__main__":`. `noise_free` sets the study's key of that name.
    """
    from ..io.toml_file import read_toml
    from .plan import plan_study

    if workers is not None and (scheduler is not None or not isinstance(workers, int) or workers < 1):
        raise InputError(
            "workers: give a whole number from 1, and only without a scheduler, which has its own."
        )
    if isinstance(study, Mapping):
        name, document, folder = "study", study, Path()
    else:
        name, document, folder = str(study), read_toml(study), Path(study).parent
    try:
        cases = plan_study(
            {**document, "noise_free": True} if noise_free else document, folder, Path(directory)
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    with locked_folder(Path(directory)):
        return _run(cases, Path(directory), workers, scheduler, retry_failed, keep_stale, progress)


def _run(
    cases: "list[Case]",
    directory: Path,
    workers: int | None,
    scheduler: Any,
    retry_failed: bool,
    keep_stale: bool,
    progress: bool,
) -> "StudyResult":
    from .records import read_record, require_record
    from .running import run_pending

    keys = {case: [case.key(index) for index in range(case.realisations)] for case in cases}
    fits = {key: (case, index) for case in cases for index, key in enumerate(keys[case])}
    pending, stale = {}, 0
    for key, (case, index) in fits.items():
        record = read_record(directory, key)
        if record is None or (retry_failed and record["status"] == "failed"):
            pending[key] = case, index
        elif record.get("code") != case.code:
            stale += 1
            if not keep_stale:
                pending[key] = case, index
    if stale:
        outcome = "They are kept" if keep_stale else "They run again; --keep-stale would keep them"
        print(f"{stale} stored fits were made by other code than is installed. {outcome}.", file=sys.stderr)
    if progress:
        print(
            f"{len(cases)} cases, {len(fits)} fits, {len(fits) - len(pending)} done before.", file=sys.stderr
        )
    if pending:
        run_pending(pending, directory, scheduler, workers, progress)

    from .figures import draw_study
    from .tables import tabulate

    result = tabulate({case: [(key, require_record(directory, key)) for key in keys[case]] for case in cases})
    result.write(directory)
    draw_study(result, directory)
    return result
