"""What comparison.json holds: each fit's numbers, its shift from the base, and the verdict on them all."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import norm

from ..errors import InputError
from ..results.quantities import QUANTITIES
from ..results.record import FitRecord, strict_json
from ..results.verdict import judge
from .shifts import NoShiftError, Sampled, shift_error

Summary = dict[str, Any]
FALSE_ALARM = 0.01  # the most that chance should make a whole comparison inconsistent


def summarise(
    fits: Mapping[str, FitRecord], changes: Mapping[str, str], skipped: Mapping[str, str]
) -> Summary:
    """The first fit is the base. `changes` describes fits, and `skipped` says why others are missing."""
    _check_bins(fits)
    entries = [_entry(name, fit, changes.get(name)) for name, fit in fits.items()]
    base, *others = entries
    for entry, errors in zip(entries, _errors(fits), strict=True):
        entry |= {"shift": entry["mean_z"] - base["mean_z"], **errors}

    threshold = norm.isf(FALSE_ALARM / 2 / (max(len(others), 1) * len(base["mean_z"])))
    for entry in entries:
        # Shared noise only lowers the error of a shift, so quadrature is the lenient test.
        quadrature = np.hypot(entry["mean_z_error"], base["mean_z_error"])
        error = quadrature if entry["no_shift_error"] else entry["shift_error"]
        entry["sigma"] = np.divide(abs(entry["shift"]), error, out=0 * error, where=error > 0)
        entry["consistent"] = not np.any(entry["sigma"] > threshold)
    summary = {
        "consistent": all(entry["consistent"] for entry in entries),
        "verdict": _verdict(base, others, threshold),
        "warnings": _warnings(base, others),
        "threshold": threshold,
        "fits": entries,
        "skipped": dict(skipped),
    }
    return json.loads(strict_json(summary))


def _check_bins(fits: Mapping[str, FitRecord]) -> None:
    def ranges(fit: FitRecord) -> np.ndarray:
        edges, groups = fit.survey.photo_edges, fit.survey.tomography
        return np.array([[np.nan] * 2 if edges is None else edges[[min(g) - 1, max(g)]] for g in groups])

    (base, first), *others = ((name, ranges(fit)) for name, fit in fits.items())
    for name, own in others:
        if own.shape != first.shape or np.any(np.abs(own - first) > 1e-6):
            raise InputError(
                f"'{name}' reports other tomographic bins ({len(own)}) than '{base}' ({len(first)}). "
                "Compare fits whose `photo_edges` and `tomography` give the same bins."
            )


def _entry(name: str, fit: FitRecord, change: str | None) -> Summary:
    summary = fit.summary
    return {
        "name": name,
        "description": change or f"Method {summary['method']}, {str(fit.settings['probes']).upper()}",
        "method": summary["method"],
        "trusted": summary["trusted"],
        "verdict": judge(fit).headline,
        **{key: np.array(summary[key], float) for one in QUANTITIES for key in (one.name, one.error)},
    }


def _errors(fits: Mapping[str, FitRecord]) -> list[Summary]:
    base, *others = fits.values()
    zero = np.zeros(len(base.survey.tomography))
    found: list[Any] = [(zero, zero, None)]
    sampled = None
    for fit in others:
        try:
            sampled = sampled or Sampled.of(base, "the base")
            found.append((*shift_error(sampled, Sampled.of(fit, "that fit")), None))
        except NoShiftError as reason:
            found.append((zero + np.nan, zero + np.nan, str(reason)))
    return [dict(zip(("shift_error", "expected_shift", "no_shift_error"), one, strict=True)) for one in found]


def _verdict(base: Summary, others: list[Summary], threshold: float) -> str:
    if not others:
        return "There is no other fit, so nothing was tested."
    sigma = np.nan_to_num([entry["sigma"] for entry in others])
    row, column = np.unravel_index(sigma.argmax(), sigma.shape)
    worst = (
        f"'{others[row]['name']}' moves bin {column + 1} by {others[row]['shift'][column]:+.2g}, "
        f"or {sigma.max():.1f} sigma"
    )
    chance = f"chance allows {threshold:.1f} among {sigma.size} shift{'s' * (sigma.size > 1)}"
    if failed := [entry["name"] for entry in others if not entry["consistent"]]:
        more = [name for name in failed if name != others[row]["name"]]
        return f"The fits DISAGREE: {worst}, where {chance}." + f" So do: {_listed(more)}." * bool(more)
    lenient = " by a lenient test" * any(entry["no_shift_error"] for entry in others)
    return f"No shift is significant{lenient}. At most, {worst}, where {chance}."


def _warnings(base: Summary, others: list[Summary]) -> list[str]:
    warnings = []
    if not base["trusted"]:
        warnings.append(f"The base fit, '{base['name']}', is not trusted. {base['verdict']}")
    if doubted := [entry["name"] for entry in others if not entry["trusted"]]:
        warnings.append(f"These fits are not trusted: {_listed(doubted)}.")
    for reason in dict.fromkeys(filter(None, (entry["no_shift_error"] for entry in others))):
        names = _listed([entry["name"] for entry in others if entry["no_shift_error"] == reason])
        warnings.append(
            f"The error of the shift cannot be given for {names}: {reason}. The two errors in quadrature "
            "stand in for it, which can miss a disagreement between fits that share data."
        )
    for entry in others:
        if np.any(large := np.abs(entry["expected_shift"]) > base["mean_z_error"] / 2):
            warnings.append(
                f"'{entry['name']}' lacks a term that the base needs in bin "
                f"{', '.join(map(str, np.flatnonzero(large) + 1))}. The base predicts a shift from that, and "
                "the shift's error includes it."
            )
    return warnings


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
