"""Weight the samples that have `conditions`, and give back the clustering that their fits take by chance."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..catalogue import Catalogue
from ..correlation import Tracer
from ..pairs import Binning
from ..sample import Grouping
from ..sample_rows import SampleRows
from ..workers import Workers
from .conditions import Conditions, read_conditions
from .loss import Loss, lost
from .report import Findings, write_findings, write_weights
from .trends import LinearFit, Moments, binned_trends, fit_slopes, moments

# A fit to trends that are only chance removes real clustering. So the trends of the whole sample must be this
# unlikely by chance, and then those of a bin this unlikely, for the bin to be weighted.
SAMPLE_CHANCE, BIN_CHANCE = 0.01, 0.2
NULL_CHANCE = 0.01  # below it, the weighted sample still has trends
DENSITY_RANGE = (1 / 3, 3)  # a straight line is not to be trusted further
LAGS = np.array([0, 1 / 16, 1 / 4, 1 / 2, 1])  # over the largest angle: where the loss is worked out


@dataclass(frozen=True)
class _Weights:
    conditions: Conditions
    slopes: np.ndarray  # (bin, pattern); zero in a bin that is not weighted
    middle: np.ndarray  # (bin, pattern)

    def at(self, directions: np.ndarray) -> np.ndarray:
        """(bin, point)."""
        parts = np.array_split(directions, 1 + len(directions) // 100_000)
        change = np.hstack(
            [self.slopes @ self.conditions.patterns(self.conditions.at(part)) for part in parts]
        )
        return 1 / np.clip(
            1 + change - (self.slopes * self.middle).sum(axis=1, keepdims=True), *DENSITY_RANGE
        )

    def applied(self, galaxies: Catalogue) -> Catalogue:
        factor = self.at(galaxies.directions())[galaxies.bin, np.arange(len(galaxies))]
        return replace(galaxies, weight=galaxies.weights() * factor)


@dataclass
class Cleaner:
    centres: np.ndarray  # (patch, 3)
    largest_angle: float  # degrees
    folder: Path
    workers: Workers
    notes: list[str]
    say: Callable[[str], None]
    _losses: list[Loss] = field(default_factory=list)

    def cleaned(self, samples: list[SampleRows]) -> list[SampleRows]:
        """The photo-z sample comes first."""
        samples = list(samples)
        for n, sample in enumerate(samples):
            if sample.settings.conditions:
                samples[n] = self._clean(sample, samples[:1] if n else samples[1:])
        return samples

    def lost(self, a: Tracer, b: Tracer, binning: Binning) -> np.ndarray | float:
        """(1 + patch, d) to add to a correlation and its jackknife samples."""
        return lost(self._losses, a.place, b.place, binning.scales().centres)

    def _moments(self, sample: SampleRows, conditions: Conditions, randoms: bool, lag: float = 0) -> Moments:
        rows = sample.randoms if randoms else sample.galaxies
        assert rows is not None
        grouping = Grouping(sample.n_bins if rows.binned else 1, len(sample.galaxies.region_names) or 1, True)
        return moments(rows, grouping, conditions, self.centres, self.workers, lag)

    def _clean(self, sample: SampleRows, partners: list[SampleRows]) -> SampleRows:
        settings, footprint = sample.settings, sample.footprint
        assert footprint is not None
        self.say(f"Fitting the {settings.name} sample on its conditions")
        patch_width = np.sqrt(footprint.cell_areas.mean() * len(footprint.randoms) / len(self.centres))
        conditions = read_conditions(settings.conditions, footprint, patch_width / 3, self.notes)
        galaxies, randoms = (self._moments(sample, conditions, which) for which in (False, True))
        fit = fit_slopes(galaxies, randoms)
        chance, bin_chances = fit.slopes.chances()
        weighted = (chance < SAMPLE_CHANCE) & (bin_chances < BIN_CHANCE)
        weights = _Weights(conditions, fit.slopes.value * weighted[:, None], fit.middle)
        before, _ = binned_trends(galaxies, randoms, conditions.levels)
        if weighted.any():
            sample = replace(sample, galaxies=sample.galaxies.changed(weights.applied, self.workers))
            self._losses.append(self._loss(sample, partners, conditions, fit, randoms, weighted))
            galaxies = self._moments(sample, conditions, False)
        after, curvature = binned_trends(galaxies, randoms, conditions.levels)
        null_chance, null_bin_chances = curvature.chances()

        rms = np.sqrt(np.einsum("bk,bkl,bl->b", weights.slopes, fit.covariance, weights.slopes))
        findings = Findings(
            *(settings.name, conditions, before, after, weighted, rms),
            *(chance, bin_chances, null_chance, null_bin_chances),
        )
        write_findings(findings, self.folder)
        write_weights(findings, weights.at, footprint, self.folder)
        self.say(f"  {findings.in_words()}; see {findings.stem}.png")
        if null_chance < NULL_CHANCE:
            misfit = np.nan_to_num(curvature.value / curvature.error.clip(1e-12)) ** 2
            k, m = np.unravel_index(misfit.sum(axis=-1).argmax(), misfit.shape[:2])
            self.notes.append(
                f"The {settings.name} sample fails the null test of its cleaning: a curved trend is left, "
                f"most clearly in bin {k + 1} with {conditions.names[m]}. See {findings.stem}.png. "
                "Mask the worst conditions, or add the square of that map."
            )
        return sample

    def _loss(
        self,
        sample: SampleRows,
        partners: list[SampleRows],
        conditions: Conditions,
        fit: LinearFit,
        randoms: Moments,
        weighted: np.ndarray,
    ) -> Loss:
        """`sample` has its weights already, and `fit` is the one that gave them."""
        fits = {sample.settings.key: fit}
        for other in partners:
            galaxies = self._moments(other, conditions, False)
            own = (
                randoms.spread_like(galaxies)
                if other.randoms is None
                else self._moments(other, conditions, True)
            )
            fits[other.settings.key] = fit_slopes(galaxies, own)
        overlaps = {
            (key, k): deviations
            for key, one in fits.items()
            for k, deviations in enumerate(one.slopes.deviations @ one.covariance)
        }
        slopes = {
            (sample.settings.key, k): fit.slopes.deviations[k] for k in np.flatnonzero(weighted).tolist()
        }
        assert sample.footprint is not None
        lags = LAGS * self.largest_angle
        shared, correlation = [], []
        for lag in np.radians(lags):
            away = fit_slopes(*(self._moments(sample, conditions, which, lag) for which in (False, True)))
            on_maps = np.trace(away.covariance.sum(axis=0))  # a point that falls off the maps adds nothing
            shared.append((fit.slopes.deviations * away.excess.deviations).sum() / max(on_maps, 1e-9))
            correlation.append(conditions.correlation(sample.footprint, lag))
        maps = frozenset(path.resolve() for file in sample.settings.conditions for path in file.source.paths)
        return Loss(maps, slopes, overlaps, lags, np.divide(shared, shared[0]), np.array(correlation))
