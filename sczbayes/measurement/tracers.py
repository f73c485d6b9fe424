"""From a sample's rows to its bins of galaxies, each with its randoms, on the shared patches."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .catalogue import Catalogue
from .correlation import Part, Tracer, jackknifed
from .footprint import Footprint
from .matching import PROBE_GALAXIES, check_match, check_patches
from .rows import Rows
from .sample import Cut, Grouping, Sample
from .sample_rows import SampleRows
from .sample_settings import SampleSettings

JACKKNIFE_PATCHES = 3  # the fewest that a bin must occupy
FEW_PATCHES = 10


@dataclass(frozen=True)
class Tracers:
    bins: dict[int, Tracer]  # from 0; a slice without enough spectra is absent
    footprint: Footprint | None  # of the randoms
    galaxies: Catalogue  # a subsample


@dataclass
class Preparation:
    cut: Callable[[Rows, Grouping], Cut]
    notes: list[str]
    say: Callable[[str], None]
    _cuts: dict[tuple[str, Grouping], Cut] = field(default_factory=dict)  # samples often share their randoms

    def tracers(self, sample: SampleRows, may_skip_bins: bool) -> Tracers:
        settings, randoms, footprint = sample.settings, sample.randoms, sample.footprint
        some = sample.galaxies.subsample(PROBE_GALAXIES)
        if randoms is not None and footprint is not None:
            regions = randoms.select(footprint.rows).region if some.region_names else None
            each_bin = not randoms.binned and not may_skip_bins
            check_match(settings.name, some, footprint, regions, each_bin, self.notes)
        galaxies = self._cut(sample.galaxies, Grouping(sample.n_bins, len(some.region_names) or 1, False))
        bins = self._usable(settings, dict(enumerate(galaxies.samples)), may_skip_bins)
        if randoms is None:
            return Tracers({k: Tracer(cut, (), (settings.key, k)) for k, cut in bins.items()}, None, some)
        parts = self._parts(galaxies.weights, randoms, list(bins))
        tracers = {k: Tracer(cut, parts[k], (settings.key, k)) for k, cut in bins.items()}
        check_patches(settings.name, list(tracers.values()), self.notes)
        return Tracers(tracers, footprint, some)

    def _cut(self, rows: Rows, grouping: Grouping) -> Cut:
        key = rows.digest, grouping
        if key not in self._cuts:
            self._cuts[key] = self.cut(rows, grouping)
        rows.discard()
        return self._cuts[key]

    def _parts(self, galaxies: np.ndarray, randoms: Rows, bins: list[int]) -> dict[int, tuple[Part, ...]]:
        """Each bin's randoms, region by region, from the galaxies' weights (bin, region, patch).

        Bins that pool their randoms share the same samples.
        """
        n_bins, n_regions, _ = galaxies.shape
        samples = self._cut(randoms, Grouping(n_bins if randoms.binned else 1, n_regions, True)).samples
        parts: dict[int, tuple[Part, ...]] = dict.fromkeys(bins, ())
        for k in bins:
            totals = jackknifed(galaxies[k])
            for r in np.flatnonzero(totals[:, 0]).tolist():
                sample = samples[k * randoms.binned * n_regions + r]
                if len(sample) < 2:
                    name = (randoms.region_names or ["all"])[r]
                    raise InputError(
                        f"{randoms.source.key}: region '{name}' has galaxies of bin {k + 1}, but no "
                        "randoms. Name the regions alike in both catalogues."
                    )
                parts[k] += (Part(sample, totals[r] / totals.sum(axis=0)),)
        return parts

    def _usable(self, sample: SampleSettings, bins: dict[int, Sample], may_skip: bool) -> dict[int, Sample]:
        """A slice may go without spectra; a photo-z bin may not go without galaxies."""
        self.say(f"  galaxies per bin: {', '.join(f'{len(cut):,}' for cut in bins.values())}")
        usable = {k: cut for k, cut in bins.items() if cut.occupied_patches >= JACKKNIFE_PATCHES}
        empty = [k for k in bins if k not in usable]
        if empty and not (may_skip and usable):
            k = empty[0]
            span = "" if sample.edges is None else f" ({sample.edges[k]:g} to {sample.edges[k + 1]:g})"
            raise InputError(
                f"{sample.galaxies.key}: bin {k + 1}{span} has {len(bins[k])} galaxies in "
                f"{bins[k].occupied_patches} patches, and a jackknife needs {JACKKNIFE_PATCHES} patches. "
                "Change the edges or the labels, or raise patches."
            )
        if empty:
            self.notes.append(
                f"Slices of the {sample.name} sample with spectra in under {JACKKNIFE_PATCHES} patches have "
                f"no CZ data: {', '.join(str(k + 1) for k in empty)}."
            )
        fewest = min(cut.occupied_patches for cut in usable.values())
        if fewest < FEW_PATCHES:
            self.notes.append(
                f"A {sample.name} bin lies in only {fewest} patches, so its errors are rough. Raise patches."
            )
        return usable
