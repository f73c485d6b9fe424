"""Probes measured at different scales, which files of single points lay out on the union of them."""

from typing import Any

import numpy as np

from ..survey import Survey
from ..survey.pair_order import joint_vector
from ..survey.scales import Scales


def with_own_scales(survey: Survey) -> Survey:
    """Give SC and CZ their own scales if these are disjoint or interleaved. Mere cuts stay masks."""
    if survey.probes != "sc+cz" or survey.sc_scales is None or not survey.shared_scales:
        return survey
    measured = {p: np.isfinite(getattr(survey, p)).any(axis=(0, 1)) for p in ("sc", "cz")}
    if survey.matter is not None or survey.scale_cuts or not _unrelated(measured["sc"], measured["cz"]):
        return survey

    changes: dict[str, Any] = {}
    for probe, kept in measured.items():
        changes[f"{probe}_scales"] = _part(survey.sc_scales, kept)
        names = [f"{probe}{form}" for form in ("", "_error", "_covariance", "_realisations")]
        for name in [*names, *(["spec_auto", "spec_auto_error"] if probe == "cz" else [])]:
            if (array := getattr(survey, name)) is not None and name not in survey.derived:
                array = array[..., kept]
                changes[name] = array[..., kept, :] if name.endswith("covariance") else array
        if f"{probe}_covariance" in changes:
            changes.pop(f"{probe}_error", None)
    if survey.covariance is not None:
        points = joint_vector(*(np.broadcast_to(measured[p], getattr(survey, p).shape) for p in measured))
        changes["covariance"] = survey.covariance[np.ix_(points, points)]
        changes["covariance_order"] = survey.covariance_order
    return survey.replace(**changes)


def _unrelated(first: np.ndarray, second: np.ndarray) -> bool:
    """Of two masks (d,): whether each has scales of its own, and they are not two cuts of one range."""
    if not ((first & ~second).any() and (second & ~first).any()):
        return False
    either = first | second
    has_gaps = any((np.diff(np.flatnonzero(mask[either])) > 1).any() for mask in (first, second))
    return has_gaps or not (first & second).any()


def _part(scales: Scales, kept: np.ndarray) -> Scales:
    if scales == Scales(scales.kind, scales.centres):  # the edges were only inferred, and from both probes
        return Scales(scales.kind, scales.centres[kept])
    return scales[kept]
