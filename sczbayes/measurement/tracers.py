"""From a sample's files to its bins of galaxies, each with its randoms, on the shared patches."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from .catalogue import NO_REDSHIFT, WITHOUT_REDSHIFT, Catalogue, bin_labels, number_bins, read_catalogue
from .correlation import Part, Tracer, jackknifed
from .footprint import Footprint, patch_centres
from .mask import MaskFile, read_mask
from .matching import PROBE_GALAXIES, check_match, check_patches, depends_on_bin
from .sample import Sample, cut_sample, digest_of, nearest
from .sample_settings import SampleSettings
from .store import Store

JACKKNIFE_PATCHES = 3  # the fewest that a bin must occupy
FEW_PATCHES = 10
FEWEST_OWN_RANDOMS = 20


@dataclass(frozen=True)
class Tracers:
    bins: dict[int, Tracer]  # from 0; a slice without enough spectra is absent
    footprint: Footprint | None  # of the randoms
    galaxies: Catalogue  # a subsample


@dataclass
class _Randoms:
    """A random catalogue, and what is worked out from it once for all the samples that share it."""

    catalogue: Catalogue
    footprint: Footprint
    patch: np.ndarray | None = None
    pooled: Sample | None = None


@dataclass
class Preparation:
    """Prepares samples in turn. The first must have randoms, as the patches are made on those."""

    n_patches: int
    store: Store
    notes: list[str]
    say: Callable[[str], None]
    _centres: np.ndarray | None = None
    _last: dict[object, _Randoms] = field(default_factory=dict)

    def tracers(self, sample: SampleSettings, may_skip_bins: bool) -> Tracers:
        galaxies, labels = self._galaxies(sample)
        n_bins = sample.n_bins or len(labels)
        randoms = None
        if sample.randoms is not None:
            galaxies, randoms = self._randoms(sample, galaxies, labels)
            if self._centres is None:
                self._centres = patch_centres(randoms.catalogue, self.n_patches, self.store)
        assert self._centres is not None
        patch = nearest(galaxies, self._centres)
        bins = {k: cut_sample(galaxies, patch, self.n_patches, galaxies.in_bin(k)) for k in range(n_bins)}
        some = galaxies.subsample(PROBE_GALAXIES)
        if randoms is None:
            bins = self._usable(sample, bins, may_skip_bins)
            return Tracers({k: Tracer(cut, ()) for k, cut in bins.items()}, None, some)

        footprint, pooled = randoms.footprint, randoms.catalogue.bin is None
        if galaxies.region is not None:
            randoms = replace(randoms, catalogue=_in_regions(randoms.catalogue, galaxies), pooled=None)
        regions = None if galaxies.region is None else _in_regions(footprint.randoms, galaxies).region
        check_match(sample.name, some, footprint, regions, pooled and not may_skip_bins, self.notes)
        bins = self._usable(sample, bins, may_skip_bins)
        parts = self._parts(galaxies, patch, randoms, list(bins))
        tracers = {k: Tracer(cut, parts[k]) for k, cut in bins.items()}
        check_patches(sample.name, list(tracers.values()), self.notes)
        return Tracers(tracers, footprint, some)

    def _galaxies(self, sample: SampleSettings) -> tuple[Catalogue, tuple[int, ...]]:
        """With the labels of their bins, which are empty for bins in redshift."""
        self.say(f"Reading {sample.galaxies.key}")
        galaxies = read_catalogue(sample.galaxies, sample.edges, self.notes, randoms=False)
        if "bin" not in sample.galaxies.columns:
            return galaxies, ()
        labels = sample.labels or bin_labels(galaxies, sample.n_bins, self.notes)
        galaxies = number_bins(galaxies, labels).in_bins()
        if not len(galaxies):
            raise InputError(
                f"{sample.galaxies.key}: no row has one of the labels {list(labels)}. Check them."
            )
        return galaxies, labels

    def _randoms(
        self, sample: SampleSettings, galaxies: Catalogue, labels: tuple[int, ...]
    ) -> tuple[Catalogue, _Randoms]:
        """The galaxies, cut to the mask if there is one, and their randoms. Pooled randoms have no bins."""
        source = sample.randoms
        assert source is not None
        if isinstance(source, MaskFile):
            self.say(f"Reading {source.source.key}")
            mask = read_mask(source)
            galaxies = mask.cut(galaxies, self.notes)
            drawn = mask.randoms(len(galaxies))
            return galaxies, _Randoms(drawn, Footprint(drawn, mask.area_deg2))

        self.say(f"Reading {source.key}")
        catalogue = read_catalogue(source, sample.edges, self.notes, randoms=True)
        if catalogue.bin is None:
            return galaxies, self._pooled(catalogue)
        if "bin" in source.columns:
            catalogue = number_bins(catalogue, labels or bin_labels(catalogue, sample.n_bins, self.notes))
        return galaxies, self._own_or_pooled(catalogue, galaxies)

    def _pooled(self, randoms: Catalogue) -> _Randoms:
        """The next sample often has the same randoms, so the last are kept."""
        key = (digest_of(randoms.ra, randoms.dec, randoms.weight, randoms.region), randoms.region_names)
        if key not in self._last:
            randoms = replace(randoms, bin=None)
            self._last = {key: _Randoms(randoms, Footprint(randoms))}
        return self._last[key]

    def _own_or_pooled(self, randoms: Catalogue, galaxies: Catalogue) -> _Randoms:
        """Bins that the user names are always used. A column that merely shares the galaxies' name is used
        if it matters, since dividing the randoms makes the counts noisier.
        """
        assert randoms.bin is not None and galaxies.bin is not None
        source, wanted = randoms.source, np.bincount(galaxies.bin)
        role = "z" if "z" in source.columns else "bin"
        column, stated = source.columns[role][0], role not in source.optional
        have = np.bincount(randoms.bin[randoms.bin >= 0], minlength=len(wanted))[: len(wanted)]
        short = np.flatnonzero(have < np.minimum(wanted, FEWEST_OWN_RANDOMS))
        if len(short):
            cause = (
                f"gives bin {short[0] + 1} only {have[short[0]]} randoms for {wanted[short[0]]:,} galaxies"
            )
            if stated:
                raise InputError(f"{source.key}: column '{column}' {cause}. Give randoms for every bin.")
        else:
            cause = "shows no change of the footprint from bin to bin"
        pooled = None if stated else self._pooled(randoms)
        if pooled and (len(short) or not depends_on_bin(randoms, pooled.footprint)):
            self.notes.append(
                f"The column '{column}' of the randoms in {source.short_name} {cause}, so it is unused and "
                f"all the randoms serve every bin. To give each bin its own, name it as {role} in a section "
                "[photo.randoms] or [spec.randoms]."
            )
            return pooled
        if lost := np.count_nonzero(randoms.bin == NO_REDSHIFT):
            reason = WITHOUT_REDSHIFT if role == "z" else "without a bin label"
            self.notes.append(f"Dropped {lost:,} of {len(randoms):,} rows of {source.short_name} {reason}.")
        self.say(f"  each bin has its own randoms, by the column '{column}'")
        self._last.clear()
        randoms = randoms.in_bins()
        return _Randoms(randoms, Footprint(randoms))

    def _parts(
        self, galaxies: Catalogue, patch: np.ndarray, randoms: _Randoms, bins: list[int]
    ) -> dict[int, tuple[Part, ...]]:
        """Each bin's randoms, region by region. Bins that pool their randoms share the same samples."""
        assert self._centres is not None
        catalogue, n = randoms.catalogue, self.n_patches
        if randoms.patch is None:
            randoms.patch = nearest(catalogue, self._centres)
        if catalogue.bin is None and galaxies.region is None:
            randoms.pooled = randoms.pooled or cut_sample(catalogue, randoms.patch, n, catalogue.in_bin(0))
            return dict.fromkeys(bins, (Part(randoms.pooled, np.ones(n + 1)),))

        n_regions = len(galaxies.region_names) or 1
        region = np.zeros(len(galaxies), int) if galaxies.region is None else galaxies.region.astype(int)
        cuts: dict[tuple[int | None, int], Sample] = {}
        parts: dict[int, tuple[Part, ...]] = dict.fromkeys(bins, ())
        for k in bins:
            rows, own = galaxies.in_bin(k), None if catalogue.bin is None else k
            sums = np.bincount(region[rows] * n + patch[rows], galaxies.weights()[rows], n_regions * n)
            totals = jackknifed(sums.reshape(n_regions, n))
            for r in np.flatnonzero(totals[:, 0]).tolist():
                if (own, r) not in cuts:
                    chosen = catalogue.in_bin(k)
                    chosen &= galaxies.region is None or catalogue.region == r
                    cuts[own, r] = cut_sample(catalogue, randoms.patch, n, chosen)
                if len(cuts[own, r]) < 2:
                    name = (galaxies.region_names or ["all"])[r]
                    raise InputError(
                        f"{catalogue.source.key}: region '{name}' has galaxies of bin {k + 1}, but no "
                        "randoms. Name the regions alike in both catalogues."
                    )
                parts[k] += (Part(cuts[own, r], totals[r] / totals.sum(axis=0)),)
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


def _in_regions(randoms: Catalogue, galaxies: Catalogue) -> Catalogue:
    """The randoms with the galaxies' numbers for the regions, and -1 in regions that have no galaxies.

    Randoms that name no region take that of the nearest galaxy.
    """
    assert galaxies.region is not None
    names = galaxies.region_names
    if randoms.region is None:
        region = galaxies.region[nearest(randoms, galaxies.directions())]
    else:
        numbers = [names.index(name) if name in names else -1 for name in randoms.region_names]
        region = np.array(numbers, np.int8)[randoms.region]
    return replace(randoms, region=region, region_names=names)
