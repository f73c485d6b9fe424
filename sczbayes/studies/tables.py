"""A study's tidy tables and their summaries. A column NAME_se is the sampling error of NAME.

Realisations are independent, but the tomographic bins of one fit are not. So each error comes from the
scatter between fits, after averaging over a fit's bins.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..io.atomic import write_text
from ..outputs.spreadsheets import as_text
from ..results.quantities import MEAN, QUANTITIES, WIDTH
from .plan import Case
from .records import Record

_PER_FIT = (
    *("status", "l1", "rms_e_z", "P_coverage_68", "P_coverage_95", "converged", "good_fit"),
    *("chi2", "dof", "seconds", "cpu_seconds", "error"),
    *("P_coverage_68_nonzero", "failed_checks", "trusted"),
)
_SHAPE = [quantity for quantity in QUANTITIES if quantity is not MEAN]
_PER_BIN = {  # column: its name in a record
    "l1": "l1_per_bin",
    **{name: name for name in ("l1_over_sigma", "mean_z", "mean_z_error", "e_z", "e_z_error", "pull")},
    **{name: name for name in ("covered_68", "covered_95")},
    **{one.name + end: one.name + end for one in _SHAPE for end in ("", "_error", "_pull")},
}
Estimate = tuple[float, float]


@dataclass(frozen=True, eq=False)
class StudyResult:
    """The tables of a study, each also written as NAME.csv. A case is one survey with one method."""

    fits: pd.DataFrame  # a row per fit, failed ones included
    bins: pd.DataFrame  # a row per successful fit and tomographic bin
    summary: pd.DataFrame  # a row per case
    summary_bins: pd.DataFrame  # a row per case and tomographic bin

    def write(self, directory: Path) -> None:
        for field in fields(self):
            table = getattr(self, field.name).map(as_text)
            write_text(directory / f"{field.name}.csv", table.to_csv(index=False, lineterminator="\n"))


def tabulate(records: Mapping[Case, Sequence[tuple[str, Record]]]) -> StudyResult:
    """`records` holds each case's (key, record), in the order of its realisations."""
    scanned = dict.fromkeys(name for case in records for name in case.scanned)
    budgets = dict.fromkeys(name for own in records.values() for _, r in own for name in r.get("budgets", ()))
    fits, bins, summary, summary_bins = [], [], [], []
    for case, outcomes in records.items():
        labels = {"survey": case.survey, "method": case.method, **scanned, **case.scanned}
        done = {}
        for number, (key, record) in enumerate(outcomes, 1):
            scores = {name: record.get(name) for name in _PER_FIT}
            warned = " | ".join(record.get("warnings") or ())
            fits.append({**labels, "realisation": number, **scores, "warnings": warned, "key": key})
            if record["status"] == "ok":
                done[number] = record
        row = {**labels, "fits": len(done), "failed": len(outcomes) - len(done)}
        row["noise_free"] = case.noise_free
        row["unconverged"] = sum(record["converged"] is False for record in done.values())
        row["bad_fits"] = sum(r["good_fit"] is False and r["dof"] != 0 for r in done.values())  # 0: untested
        if done:
            per_bin = _per_bin(list(done.values()), _PER_BIN | {name: name for name in budgets})
            row |= _summarise_fits(list(done.values())) | _summarise_bins(per_bin)
            for index in range(per_bin["e_z"].shape[1]):
                one = {column: values[:, [index]] for column, values in per_bin.items()}
                averaged = (
                    "l1",
                    "l1_over_sigma",
                    "mean_z",
                    "mean_z_error",
                    *(shape.name for shape in _SHAPE),
                )
                accuracy = _columns({name: mean(one[name]) for name in averaged})
                summary_bins.append(
                    {**labels, "tomo_bin": index + 1, "fits": len(done), **accuracy, **_summarise_bins(one)}
                )
            for position, index in np.ndindex(per_bin["e_z"].shape):
                cells = {column: values[position, index] for column, values in per_bin.items()}
                bins.append({**labels, "realisation": list(done)[position], "tomo_bin": index + 1, **cells})
        summary.append(row)
    named = ["survey", "method", *scanned]
    return StudyResult(
        pd.DataFrame(fits),
        pd.DataFrame(bins, columns=[*named, "realisation", "tomo_bin", *_PER_BIN, *budgets]),
        pd.DataFrame(summary),
        pd.DataFrame(summary_bins, columns=None if summary_bins else [*named, "tomo_bin", "fits"]),
    )


def _per_bin(records: Sequence[Record], columns: Mapping[str, str]) -> dict[str, np.ndarray]:
    """(fit, bin) for each column; NaN where a method, or older code, gave none."""
    absent, flat = [np.nan] * len(records[0]["e_z"]), [one | one.get("budgets", {}) for one in records]
    return {
        column: np.array([one.get(name, absent) for one in flat], bool if "covered" in name else float)
        for column, name in columns.items()
    }


def _summarise_fits(records: Sequence[Record]) -> dict[str, Any]:
    def column(name: str) -> np.ndarray:
        return np.array([[record.get(name)] for record in records], float)  # NaN where older code gave none

    return {
        **_columns(
            {name: mean(column(name)) for name in ("l1", "P_coverage_68", "P_coverage_95", "seconds")}
        ),
        "median_seconds": float(np.median(column("seconds"))),
        **_columns({"trusted_rate": share(column("trusted"))}),
        "meets": ", ".join(sorted(set.intersection(*({*record.get("meets", ())} for record in records)))),
    }


def _summarise_bins(values: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Each array is (fit, bin)."""
    return _columns(
        {
            "rms_e_z": rms(values["e_z"]),
            "e_z_mean": mean(values["e_z"]),
            "e_z_scatter": scatter(values["e_z"]),
            "quoted_error": mean(values["e_z_error"]),
            "pull_mean": mean(values["pull"]),
            "pull_rms": rms(values["pull"]),
            "coverage_68": share(values["covered_68"]),
            "coverage_95": share(values["covered_95"]),
            **{one.error: mean(values[one.error]) for one in _SHAPE},
            **{f"{one.name}_pull_rms": rms(values[f"{one.name}_pull"]) for one in _SHAPE},
            **{
                f"worst_{one.error}": mean((values[one.error] / (1 + values["mean_z"])).max(1, keepdims=True))
                for one in (MEAN, WIDTH)
            },
            **{name: rms(errors) for name, errors in values.items() if "_from_" in name},
        }
    )


def _columns(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    return {
        name + end: x for name, pair in estimates.items() for end, x in zip(("", "_se"), pair, strict=True)
    }


def mean(values: np.ndarray) -> Estimate:
    with np.errstate(invalid="ignore"):  # a fit with no width has an infinite pull
        per_fit = values.mean(axis=1)
        error = per_fit.std(ddof=1) / np.sqrt(len(per_fit)) if len(per_fit) > 1 else np.nan
        return float(per_fit.mean()), float(error)


def rms(values: np.ndarray) -> Estimate:
    square, error = mean(values**2)
    return square**0.5, error / (2 * square**0.5) if square else 0.0


def scatter(values: np.ndarray) -> Estimate:
    """The standard deviation about each bin's own mean."""
    if (n := len(values)) < 2:
        return np.nan, np.nan
    spread, error = rms((values - values.mean(axis=0)) * np.sqrt(n / (n - 1)))
    return spread, max(error, spread / np.sqrt(2 * (n - 1) * values.shape[1]))  # few fits understate it


def share(hits: np.ndarray) -> Estimate:
    """Never surer than if all bins were independent, so that 10 hits out of 10 still have an error."""
    fraction, error = mean(hits)
    smoothed = (hits.sum() + 1) / (hits.size + 2)
    return fraction, float(np.fmax(error, np.sqrt(smoothed * (1 - smoothed) / hits.size)))
