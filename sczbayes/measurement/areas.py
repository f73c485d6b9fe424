"""The area of the photo-z sample, and how much of it each reference sample covers."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..survey.validation.binning import FULL_SKY_DEG2
from .matching import VOID_GALAXIES, check_inside
from .tracers import Tracers

NEARLY_ALL = 0.95  # a share above this differs from 1 only by the noise at the footprints' edges


@dataclass(frozen=True)
class Overlap:
    area_deg2: float | None  # None if the randoms cannot tell
    share_of_spectra: float  # that lie in it


def photo_area(photo: Tracers, spectra: list[Tracers]) -> float | None:
    """Square degrees. Without randoms, from the share of the galaxies in the widest reference's footprint."""
    if photo.footprint:
        return photo.footprint.area_deg2
    widest = max((s.footprint for s in spectra if s.footprint), key=lambda one: one.area_deg2 or 0)
    share = float((widest.locate(photo.galaxies.directions()) >= 0).mean())
    if not widest.area_deg2 or not 0 < share < NEARLY_ALL:
        return widest.area_deg2
    return min(float(f"{widest.area_deg2 / share:.3g}"), FULL_SKY_DEG2)


def overlap(photometry: Tracers, area_deg2: float | None, spec: Tracers, notes: list[str]) -> Overlap:
    """`area_deg2` is that of the photo-z sample. One of the two samples has randoms."""
    if (photo := photometry.footprint) is None:
        assert spec.footprint is not None
        if (spec.footprint.locate(photometry.galaxies.directions()) < 0).all():
            raise _apart(spec)
        own = spec.footprint.area_deg2
        return Overlap(min(own, area_deg2) if own and area_deg2 else area_deg2, 1.0)
    if spec.footprint is photo:
        return Overlap(area_deg2, 1.0)
    inside = float((photo.locate(spec.galaxies.directions()) >= 0).mean())
    if spec.footprint is None:
        check_inside(spec.galaxies, 1 - inside, False, notes)
        # The spectra alone outline their footprint. Inside it, a cap that should hold one galaxy is empty
        # 1 / e of the time, so the caps that are far emptier lie outside.
        caps, share, inside = photo.empty_caps(spec.galaxies), 1.0, 1.0
        for _ in range(3):  # the galaxies are denser than first thought, by the share that they cover
            share = float(np.average(caps < VOID_GALAXIES / 4 * share, weights=photo.cell_areas))
    else:
        share = photo.share_inside(spec.footprint)
        if spec.footprint.area_deg2 and photo.area_deg2:  # both are upper limits
            share = min(
                share, spec.footprint.share_inside(photo) * spec.footprint.area_deg2 / photo.area_deg2
            )
    if not share or not inside:
        raise _apart(spec)
    area = area_deg2 if share > NEARLY_ALL or not area_deg2 else float(f"{area_deg2 * share:.3g}")
    return Overlap(area, 1.0 if inside > NEARLY_ALL else inside)


def _apart(spec: Tracers) -> InputError:
    return InputError(
        f"{spec.galaxies.source.key}: the sample lies outside the footprint of the photo-z sample. "
        "Give samples that overlap, and check ra, dec and unit."
    )
