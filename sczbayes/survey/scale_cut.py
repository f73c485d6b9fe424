"""A range of scales to keep, as users write it: "4-32 arcmin", "1.5- Mpc" or "100-600 ell"."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import InputError, suggestion
from ..theory import FIDUCIAL, Cosmology
from .pairs import same_scales
from .parts import Parts
from .scales import DEGREES_PER, LENGTH_UNITS, Scales, megaparsecs_per, megaparsecs_per_degree

_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)?"
_TEXT = re.compile(rf"\s*{_NUMBER}\s*[-–]\s*{_NUMBER}\s*(comoving|physical)?\s*([a-z/]+)\s*", re.IGNORECASE)
_UNITS = (*DEGREES_PER, "ell", *LENGTH_UNITS)
_TYPED = 1e-3  # a centre this close to a limit, relative to it, counts as inside
_HALF_TURN = 180.0  # a multipole stands for the angle 180 degrees / ell


@dataclass(frozen=True)
class ScaleCut:
    """It keeps the bins whose centres lie from `low` to `high`."""

    low: float
    high: float
    unit: str
    kind: str  # as in `Scales`

    @classmethod
    def parse(cls, text: object, r_kind: str = "comoving") -> Self:
        """`r_kind` holds for a length that is not said to be comoving or physical."""
        found = _TEXT.fullmatch(text) if isinstance(text, str) else None
        if not found or not (found[1] or found[2]):
            raise InputError(
                f'scales: cannot read {text!r:.60}. Write a range and its unit, like "4-32 arcmin", '
                '"1.5- Mpc" or "100-600 ell".'
            )
        unit = next((unit for unit in _UNITS if unit.lower() == found[4].lower()), None)
        if unit is None or (found[3] and unit not in LENGTH_UNITS):
            valid = LENGTH_UNITS if found[3] else _UNITS
            raise InputError(f"scales: the unit {found[4]!r} is not known. {suggestion(found[4], valid)}")
        low, high = float(found[1] or 0), float(found[2] or "inf")
        if not low < high:
            raise InputError(f"scales: {text!r} is no range. Write the smaller number first.")
        kind = "theta" if unit in DEGREES_PER else "ell" if unit == "ell" else (found[3] or r_kind).lower()
        return cls(low, high, unit, kind)

    def __str__(self) -> str:
        limits = "-".join(f"{limit:g}" if 0 < limit < np.inf else "" for limit in (self.low, self.high))
        return f"{limits} {self.kind} {self.unit}" if self.unit in LENGTH_UNITS else f"{limits} {self.unit}"

    def keeps(self, scales: Scales, z: np.ndarray, cosmology: Cosmology) -> np.ndarray:
        """(..., scale) for pairs at the redshifts `z` (...)."""
        centres = self.in_own_unit(scales, z, cosmology)
        return (self.low * (1 - _TYPED) <= centres) & (centres <= self.high * (1 + _TYPED))

    def in_own_unit(self, scales: Scales, z: np.ndarray, cosmology: Cosmology) -> np.ndarray:
        """(..., scale) the centres of `scales`, in the unit of the cut."""
        z = np.asarray(z, float)[..., None]
        degrees = np.ones(z.shape) * (_HALF_TURN / scales.centres if scales.kind == "ell" else scales.centres)
        if scales.is_separation:
            degrees = degrees / megaparsecs_per_degree(scales.kind, z, cosmology)
        if self.kind == "ell":
            return _HALF_TURN / degrees
        if self.kind == "theta":
            return degrees / DEGREES_PER[self.unit]
        lengths = degrees * megaparsecs_per_degree(self.kind, z, cosmology)
        return lengths / megaparsecs_per(self.unit, cosmology)


def within_scales(parts: Parts, text: str) -> Parts:
    """Scales that no pair keeps are dropped, and other points outside the range are marked as cut."""
    kinds = {own.kind for pairs in parts.pairs.values() for own in pairs.scales if own and own.is_separation}
    cut, notes = ScaleCut.parse(text, "physical" if kinds == {"physical"} else "comoving"), [*parts.notes]
    inside = _points_inside(parts, cut, notes)
    pairs = {probe: own.without(own.real & ~inside[probe]) for probe, own in parts.pairs.items()}
    inside = {probe: inside[probe] for probe in pairs if np.isfinite(pairs[probe].data).any()}
    empty, spectra = [probe.upper() for probe in pairs if probe not in inside], parts.spectra
    if spectra and "cz" in inside:
        rows = inside["cz"][:, 0]
        empty += np.array(spectra.labels(parts.photometry.z_edges))[~rows.any(axis=1)].tolist()
        if spectra.spec_auto is not None:
            spectra = replace(spectra, spec_auto=np.where(rows[:, None] & rows, spectra.spec_auto, np.nan))
    if empty:
        notes.append(f"No scale of {', '.join(empty)} lies within {cut}, so those data are not used.")

    # The pairs of one sample keep the same scales, and so do all samples if they had the same.
    anywhere = np.any([points.any(axis=(0, 1)) for points in inside.values()], axis=0)
    kept, together = {}, same_scales(parts.pairs)
    for probe, points in inside.items():
        used = np.array(
            [anywhere if together else points[rows].any((0, 1)) for rows, _ in pairs[probe].by_sample()]
        )
        kept[probe] = used[pairs[probe].sample] & (probe == "sc" or points.max(axis=(1, 2))[:, None])
    cuts = tuple(dict.fromkeys((*(parts.scale_cuts or ()), str(cut))))
    return replace(parts, pairs=pairs, spectra=spectra, scale_cuts=cuts, notes=tuple(notes)).select(kept)


def _points_inside(parts: Parts, cut: ScaleCut, notes: list[str]) -> dict[str, np.ndarray]:
    """A mask like each probe's data."""
    cosmology, middles = parts.knowledge.cosmology or FIDUCIAL, parts.photo_extent()[0]
    # Outliers let two bins meet at the nearer one, where an angle spans the least.
    z, names = {"sc": np.minimum.outer(middles, middles)}, {"sc": ["SC"]}
    if parts.spectra:
        z["cz"] = parts.spectra.spec_edges.mean(axis=1)[:, None]
        names["cz"] = [f"CZ of {name}" for name in parts.spectra.reference_names]
    inside, centres = {probe: pairs.real.copy() for probe, pairs in parts.pairs.items()}, []
    for probe, pairs in parts.pairs.items():
        for name, (rows, own) in zip(names[probe], pairs.by_sample(), strict=True):
            if own is None:
                notes.append(f"The {name} states no scales, so it was not cut to {cut}.")
                continue
            inside[probe][rows, :, : len(own)] = cut.keeps(own, z[probe][rows], cosmology)
            centres += [*cut.in_own_unit(own, z[probe][rows], cosmology).flat]
            if len(own) == 1 and own.low[0] > 0 and inside[probe][rows].any():
                ends = Scales(own.kind, [own.low[0], own.high[0] * (1 + 1e-9)])
                if not cut.keeps(ends, z[probe][rows], cosmology).all():
                    notes.append(f"The {name} is one average over scales that reach beyond {cut}.")
    if not centres:
        raise InputError(f"scales: {parts.name} does not state its scales. Give theta, ell or r.")
    if not any(np.isfinite(pairs.data[inside[probe]]).any() for probe, pairs in parts.pairs.items()):
        raise InputError(
            f"scales: no data lie within {cut}. Those of {parts.name} run from {min(centres):.3g} to "
            f"{max(centres):.3g} {cut.unit}."
        )
    return inside
