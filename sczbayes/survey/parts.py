"""A checked survey as its parts, and as the flat attributes that `Survey` shows."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .keywords import DEFAULTS
from .pair_order import OUR_ORDER
from .pairs import Errors, PairErrors, Pairs, same_scales
from .rough_nz import centre_and_width, cz_histograms
from .samples import Knowledge, Photometry, Spectra
from .selection import Selection

MASK_NOTE = "Masked "  # such notes are worked out from the data, and never handed on


@dataclass(frozen=True, kw_only=True, eq=False)
class Parts:
    photometry: Photometry
    spectra: Spectra | None  # with CZ
    pairs: Mapping[str, Pairs]  # "sc", "cz" or both, in that order
    errors: Errors
    knowledge: Knowledge
    triangle: str | None  # what was used of asymmetric SC
    scale_cuts: tuple[str, ...] | None  # the ranges that were kept, in words
    name: str
    notes: tuple[str, ...]  # what was mended

    @property
    def shared_scales(self) -> bool:
        first = next(iter(self.pairs.values())).scales[0]
        return same_scales(self.pairs) and not (first and first.is_separation)

    def photo_extent(self) -> tuple[np.ndarray, np.ndarray]:
        """(photo,) twice: each bin's middle and full width. Without edges, roughly, from colours or CZ."""
        z_edges, edges, known = self.photometry.z_edges, self.photometry.photo_edges, self.knowledge
        if edges is None and known.P_samples is not None:
            return centre_and_width(z_edges, known.P_samples.mean(axis=0))
        if edges is None and self.spectra is not None:
            cz, error = self.pairs["cz"], self.errors.of["cz"].error
            peaks = cz_histograms(cz.data, error, self.spectra.spec_edges, cz.sample, z_edges)
            return centre_and_width(z_edges, peaks)
        if edges is None and known.z_range is not None:
            return known.z_range.mean(axis=1), np.ptp(known.z_range, axis=1)
        if edges is None:  # SC alone says nothing of where bins lie, so they are taken to run in order
            edges = np.linspace(z_edges[0], z_edges[-1], self.photometry.n_photo + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges)

    def select(self, kept: Mapping[str, np.ndarray]) -> "Parts":
        """Only the probes named, each with the rows and scales of its mask (row, d)."""
        d = max(int(mask.sum(axis=1).max()) for mask in kept.values())
        chosen = {probe: Selection.where(kept[probe], d) for probe in self.pairs if probe in kept}
        return replace(
            self,
            spectra=self.spectra.select(chosen["cz"]) if self.spectra and "cz" in chosen else None,
            pairs={probe: self.pairs[probe].select(chosen[probe]) for probe in chosen},
            errors=self.errors.select(chosen, self.pairs),
            knowledge=self.knowledge.select(next(iter(chosen.values()))),
            triangle=self.triangle if "sc" in chosen else None,
        )

    def flat(self) -> dict[str, Any]:
        """A value for every keyword of `Survey`. Together they give these parts again."""
        values = DEFAULTS | {"cz_scales": ()}
        for part in filter(None, (self, self.photometry, self.spectra, self.errors, self.knowledge)):
            values |= {name: value for name, value in vars(part).items() if name in DEFAULTS}
        for probe, pairs in self.pairs.items():
            scales = pairs.scales[0] if probe == "sc" else pairs.scales
            own = vars(self.errors.of[probe]) | {"cut": pairs.cut, "scales": scales}
            values |= {probe: pairs.data} | {f"{probe}_{name}": value for name, value in own.items()}
        if self.shared_scales and (
            common := pairs.scales[0] if values["sc"] is None else values["sc_scales"]
        ):
            values |= {common.kind: common.centres, "theta_unit": "deg" if common.kind == "theta" else None}
        return values | {"covariance_order": None if self.errors.covariance is None else OUR_ORDER}

    @classmethod
    def of_flat(cls, values: Mapping[str, Any], derived: frozenset[str]) -> "Parts":
        """The inverse of `flat`. Nothing is checked."""

        def part(kind: Any, prefix: str = "", **own: Any) -> Any:
            return kind(**{f.name: values[prefix + f.name] for f in fields(kind) if f.name not in own}, **own)

        pairs = {}
        if (sc := values["sc"]) is not None:
            pairs["sc"] = Pairs(sc, (values["sc_scales"],), np.zeros(len(sc), int), values["sc_cut"])
        if values["cz"] is not None:
            pairs["cz"] = part(Pairs, "cz_", data=values["cz"], sample=values["spec_sample"])
        return part(
            cls,
            photometry=part(Photometry),
            spectra=part(Spectra) if "cz" in pairs else None,
            pairs=pairs,
            errors=part(
                Errors, of={probe: part(PairErrors, f"{probe}_") for probe in pairs}, derived=derived
            ),
            knowledge=part(Knowledge),
            notes=tuple(note for note in values["notes"] if not note.startswith(MASK_NOTE)),
        )
