"""One fit of a study: running and scoring it on a worker, and its file on the client."""

import json
import time
import traceback
from pathlib import Path
from typing import Any

from ..fitting import fit
from ..io.atomic import write_text
from ..metrics import score
from ..survey import Survey

Record = dict[str, Any]
_FROM_SUMMARY = ("mean_z", "mean_z_error", "converged", "good_fit", "trusted", "chi2", "dof", "warnings")


def fit_and_score(survey: Survey, keywords: dict[str, Any]) -> Record:
    """A worker outlives its fits, so those of one shape share their compiled code."""
    wall, cpu = time.perf_counter(), time.process_time()
    try:
        result = fit(survey, cores=1, **keywords)
        times = {"seconds": time.perf_counter() - wall, "cpu_seconds": time.process_time() - cpu}
        summary = result.summary
        return {
            "status": "ok",
            **times,
            **{name: summary.get(name) for name in _FROM_SUMMARY},
            "failed_checks": " ".join(
                name for name, check in summary.get("checks", {}).items() if check["passed"] is False
            ),
            **score(result),
        }
    except Exception as error:
        return failure(error) | {"seconds": time.perf_counter() - wall}


def failure(error: BaseException) -> Record:
    return {
        "status": "failed",
        "error": f"{type(error).__name__}: {error}",
        "traceback": "".join(traceback.format_exception(error)),
    }


def read_record(directory: Path, key: str) -> Record | None:
    """None if the fit has not finished, or if a power cut left its file incomplete."""
    try:
        record = json.loads((directory / "fits" / f"{key}.json").read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    return record if isinstance(record, dict) and "status" in record else None


def require_record(directory: Path, key: str) -> Record:
    return read_record(directory, key) or failure(FileNotFoundError(f"fits/{key}.json was removed"))


def write_record(directory: Path, key: str, record: Record) -> None:
    write_text(directory / "fits" / f"{key}.json", json.dumps(record))
