"""Probes measured at different scales, which files of single points lay out on the union of them."""

import numpy as np

from ..survey import Survey
from ..survey.scales import Scales


def with_own_scales(survey: Survey) -> Survey:
    """Give SC and CZ their own scales if these are disjoint or interleaved. Mere cuts stay masks."""
    if survey.probes != "sc+cz" or survey.sc_scales is None or not survey.shared_scales:
        return survey
    measured = {p: np.isfinite(getattr(survey, p)).any(axis=(0, 1)) for p in ("sc", "cz")}
    if survey.matter is not None or survey.scale_cuts or not _unrelated(measured["sc"], measured["cz"]):
        return survey

    parts = survey.parts.select(
        {p: np.tile(kept, (len(getattr(survey, p)), 1)) for p, kept in measured.items()}
    )
    common, survey = survey.sc_scales, Survey.of_parts(parts)
    if common != Scales(common.kind, common.centres):
        return survey
    # The edges were only inferred, and from both probes.
    return survey.replace(
        **{f"{p}_scales": Scales(common.kind, common.centres[k]) for p, k in measured.items()}
    )


def _unrelated(first: np.ndarray, second: np.ndarray) -> bool:
    """Of two masks (d,): whether each has scales of its own, and they are not two cuts of one range."""
    if not ((first & ~second).any() and (second & ~first).any()):
        return False
    either = first | second
    has_gaps = any((np.diff(np.flatnonzero(mask[either])) > 1).any() for mask in (first, second))
    return has_gaps or not (first & second).any()
