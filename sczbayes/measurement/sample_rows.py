"""From a sample's files to its galaxies in their bins, and the randoms that go with them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from .catalogue import NO_REDSHIFT, WITHOUT_REDSHIFT, Catalogue, bin_labels, number_bins
from .footprint import Footprint
from .mask import Mask, MaskFile, read_mask
from .matching import depends_on_bin
from .reading import check_repeats, read_rows
from .rows import Rows
from .sample_settings import SampleSettings
from .workers import Workers

FEWEST_OWN_RANDOMS = 20
REGION_GALAXIES = 2_000_000  # that outline the regions for randoms which name none


@dataclass(frozen=True)
class SampleRows:
    settings: SampleSettings
    n_bins: int
    galaxies: Rows
    randoms: Rows | None = (
        None  # without bins if they are pooled; their regions are numbered as the galaxies'
    )
    footprint: Footprint | None = None  # of the randoms


@dataclass
class SampleReader:
    workers: Workers
    notes: list[str]
    say: Callable[[str], None]
    exact: bool
    _footprints: dict[str, Footprint] = field(default_factory=dict)  # samples often share their randoms
    _masks: dict[object, Mask] = field(default_factory=dict)

    def read(self, sample: SampleSettings) -> SampleRows:
        galaxies, labels = self._galaxies(sample)
        n_bins, source = sample.n_bins or len(labels), sample.randoms
        if source is None:
            return SampleRows(sample, n_bins, galaxies)
        if isinstance(source, MaskFile):
            mask = self._mask(source)
            galaxies = mask.cut(galaxies, self.workers, self.notes)
            randoms: Rows = mask.randoms(len(galaxies))
            footprint = Footprint(randoms, mask.area_deg2)
        else:
            self.say(f"Reading {source.key}")
            randoms = read_rows(source, sample.edges, self.workers, self.notes, randoms=True)
            if randoms.binned and "bin" in source.columns:
                labels = labels or bin_labels(source, randoms.bins, sample.n_bins, self.notes)
                randoms = randoms.changed(partial(number_bins, labels=labels), self.workers)
            randoms = self._own_or_pooled(randoms, galaxies) if randoms.binned else randoms
            footprint = self._footprint(randoms)
        if galaxies.region_names:
            randoms = self._in_regions(randoms, galaxies)
        return SampleRows(sample, n_bins, galaxies, randoms, footprint)

    def _galaxies(self, sample: SampleSettings) -> tuple[Rows, tuple[int, ...]]:
        """With the labels of their bins, which are empty for bins in redshift."""
        source = sample.galaxies
        self.say(f"Reading {source.key}")
        galaxies, labels = read_rows(source, sample.edges, self.workers, self.notes, randoms=False), ()
        if "bin" in source.columns:
            labels = sample.labels or bin_labels(source, galaxies.bins, sample.n_bins, self.notes)  # type: ignore[assignment]
            galaxies = galaxies.changed(partial(_in_labelled_bins, labels), self.workers)
            if not len(galaxies):
                raise InputError(f"{source.key}: no row has one of the labels {list(labels)}. Check them.")
        check_repeats(galaxies, self.workers, self.notes)
        return galaxies, labels

    def _mask(self, file: MaskFile) -> Mask:
        key = file.source.paths, file.columns, file.nside, file.ordering
        if key not in self._masks:
            self.say(f"Reading {file.source.key}")
            self._masks[key] = read_mask(file)
        return replace(self._masks[key], file=file)

    def _footprint(self, randoms: Rows) -> Footprint:
        if randoms.digest not in self._footprints:
            self._footprints[randoms.digest] = Footprint(randoms)
        return self._footprints[randoms.digest]

    def _own_or_pooled(self, randoms: Rows, galaxies: Rows) -> Rows:
        """Bins that the user names are always used. A column that merely shares the galaxies' name is used
        if it matters, since dividing the randoms makes the counts noisier.
        """
        source, have, wanted = randoms.source, randoms.bins, galaxies.bins
        role = "z" if "z" in source.columns else "bin"
        column, stated = source.columns[role][0], role not in source.optional
        short = [k for k in sorted(wanted) if have[k] < min(wanted[k], FEWEST_OWN_RANDOMS)]
        if short:
            cause = (
                f"gives bin {short[0] + 1} only {have[short[0]]} randoms for {wanted[short[0]]:,} galaxies"
            )
            if stated:
                raise InputError(f"{source.key}: column '{column}' {cause}. Give randoms for every bin.")
        else:
            cause = "shows no change of the footprint from bin to bin"
        pooled = replace(randoms, binned=False)
        if not stated and (short or not depends_on_bin(randoms, self._footprint(pooled))):
            self.notes.append(
                f"The column '{column}' of the randoms in {source.short_name} {cause}, so it is unused and "
                f"all the randoms serve every bin. To give each bin its own, name it as {role} in a section "
                "[photo.randoms] or [spec.randoms]."
            )
            return pooled
        if lost := have[NO_REDSHIFT]:
            reason = WITHOUT_REDSHIFT if role == "z" else "without a bin label"
            self.notes.append(f"Dropped {lost:,} of {len(randoms):,} rows of {source.short_name} {reason}.")
        self.say(f"  each bin has its own randoms, by the column '{column}'")
        return randoms.changed(Catalogue.in_bins, self.workers) if min(have) < 0 else randoms

    def _in_regions(self, randoms: Rows, galaxies: Rows) -> Rows:
        """The randoms with the galaxies' numbers for the regions, and -1 in regions that have no galaxies.

        Randoms that name no region take that of the nearest galaxy.
        """
        names = galaxies.region_names
        if randoms.region_names:
            return randoms.changed(partial(_renumber_regions, names), self.workers)
        some = galaxies.whole() if self.exact else galaxies.subsample(REGION_GALAXIES)
        step = partial(_nearest_regions, cKDTree(some.directions()), some.numbers("region"), names)
        return randoms.changed(step, self.workers)


def _in_labelled_bins(labels: tuple[int, ...], galaxies: Catalogue) -> Catalogue:
    return number_bins(galaxies, labels).in_bins()


def _renumber_regions(names: tuple[str, ...], randoms: Catalogue) -> Catalogue:
    numbers = [names.index(name) if name in names else -1 for name in randoms.region_names]
    return replace(randoms, region=np.array(numbers, np.int8)[randoms.region], region_names=names)


def _nearest_regions(
    tree: cKDTree, regions: np.ndarray, names: tuple[str, ...], randoms: Catalogue
) -> Catalogue:
    return replace(
        randoms, region=regions[tree.query(randoms.directions())[1]].astype(np.int8), region_names=names
    )
