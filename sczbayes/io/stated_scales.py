"""Scales that other tools' files state for themselves, held to those of the survey file."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..survey import Survey
from ..survey.keywords import Keywords
from ..survey.scales import Scales
from ..survey.validation.scale_keys import common_scales, scales_of
from ..theory import FIDUCIAL, Cosmology
from .own_scales import with_own_scales
from .point_scales import WIDEST_SCALE

_TYPED = 0.02  # by how much a number in the survey file may differ from the other file's


def survey_with(given: dict[str, Any], in_files: dict[str, tuple[Any, str]]) -> Survey:
    """`in_files` holds a probe's scales as its files state them, and the section that names those files."""
    tables = {probe: given.get(f"{probe}_scales") for probe in in_files}
    given = given | {f"{probe}_scales": scales for probe, (scales, _) in in_files.items()}
    common = common_scales(Keywords(**given))
    others = [p for p in ("sc", "cz") if p in given and f"{p}_scales" not in given] + given.get(
        "references", []
    )
    if in_files and not others:
        given |= {"theta": None, "ell": None}
    for scales, _ in in_files.values() if others and not common else ():
        if (
            isinstance(scales, Scales) and not scales.is_separation
        ):  # arrays beside the files share their scales
            given |= {scales.kind: scales.centres, "theta_unit": "deg"}
    survey = with_own_scales(Survey(**given))

    cosmology = survey.cosmology or FIDUCIAL
    for probe, (_, source) in in_files.items():
        found = survey.parts.pairs[probe]
        z = survey.photo_mid if probe == "sc" else survey.spec_edges.mean(axis=1)
        rows = [(found.scales[n], middle) for n, middle in zip(found.sample, z, strict=True)]
        if table := tables[probe]:
            stated = scales_of(table, "deg", cosmology)
            has_edges = any(key.endswith("_edges") for key in table)
            if not all(own and stated and _agree(own, stated, has_edges, at, cosmology) for own, at in rows):
                raise InputError(
                    f"{probe}_scales: they differ from the scales in {source}. "
                    "Remove them, or check the units."
                )
            if has_edges or not any(own and own.has_own_edges for own in found.scales):
                survey = survey.replace(**{f"{probe}_scales": stated})
        elif common and not others and (probe == survey.probes[:2] or survey.shared_scales):
            _check_among(found.scales, common, source)
    return survey


def _check_among(found: tuple[Any, ...], stated: Scales, source: str) -> None:
    for own in found:
        near = np.isclose(own.centres[:, None], stated.centres, rtol=_TYPED, atol=0)
        if own.kind != stated.kind or not near.any(axis=1).all():
            raise InputError(
                f"{stated.kind}: it differs from the scales in {source}. Remove it, or check the units."
            )


def _agree(found: Scales, stated: Scales, has_edges: bool, z: float, cosmology: Cosmology) -> bool:
    tolerance = WIDEST_SCALE if found.is_separation or stated.is_separation else _TYPED
    file, ours = found.angular(z, cosmology), stated.angular(z, cosmology)
    if (file.kind, len(file)) != (ours.kind, len(ours)):
        return False
    if not has_edges:
        return np.allclose(file.centres, ours.centres, rtol=tolerance, atol=0)
    if found.has_own_edges:  # a window over whole multipoles may be quoted half a multipole off
        return np.allclose(
            [file.low, file.high], [ours.low, ours.high], rtol=tolerance, atol=file.kind == "ell"
        )
    return bool(((ours.low <= file.centres) & (file.centres <= ours.high)).all())
