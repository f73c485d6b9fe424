"""One fit of a study: running and scoring it on a worker, and its file on the client."""

import json
import time
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from ..fitting import fit
from ..io.atomic import lack_of_room, write_text
from ..metrics import score
from ..results.quantities import QUANTITIES
from ..results.requirements import requirements
from ..survey import Survey

Record = dict[str, Any]
_FROM_SUMMARY = ("converged", "good_fit", "trusted", "chi2", "dof", "warnings")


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
            "meets": _requirements_met(survey, summary),
            "budgets": {
                f"{quantity.name}_from_{source}": errors
                for quantity in QUANTITIES
                for source, errors in (summary.get(quantity.budget or "") or {}).items()
            },
        }
    except Exception as error:
        if lack_of_room(error):  # no fault of this fit, so it must not be stored as one
            raise
        return failure(error) | {"seconds": time.perf_counter() - wall}


def _requirements_met(survey: Survey, summary: dict[str, Any]) -> list[str]:
    """Those that a trusted fit meets in every bin, in the mean and in the width."""
    met: dict[str, bool] = {}
    for quantity in QUANTITIES if summary["trusted"] else ():
        worst = np.max(np.divide(summary[quantity.error], np.add(1, summary["mean_z"])))
        for name, limit in requirements(survey, quantity).items():
            met[name] = met.get(name, True) and worst <= limit
    return [name for name in met if met[name]]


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
