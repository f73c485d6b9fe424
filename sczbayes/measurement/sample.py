"""The samples of points that are counted, cut into jackknife patches."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .catalogue import Catalogue
from .rows import Rows
from .store import digest_of

FEW_CENTRES = 128  # up to which trying them all is faster than a tree
BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Sample:
    """One redshift bin, or one set of randoms."""

    size: int
    sums: np.ndarray  # (2, patch) of the weights and of their squares
    digest: str  # of the content: equal samples share their pair counts

    def __len__(self) -> int:
        return self.size

    @property
    def effective_size(self) -> float:
        return float(self.sums[0].sum() ** 2 / self.sums[1].sum())

    @property
    def occupied_patches(self) -> int:
        return int(np.count_nonzero(self.sums[0]))


@dataclass(frozen=True, eq=False)
class Points(Sample):
    """A sample in memory, sorted by patch."""

    ra: np.ndarray  # radians
    dec: np.ndarray
    weight: np.ndarray | None
    starts: np.ndarray  # (patch + 1,) the first row of each patch
    centres: np.ndarray  # (patch, 3) of spheres that enclose the patches
    radii: np.ndarray  # (patch,), -inf where a patch is empty

    def gaps(self, other: "Points") -> np.ndarray:
        """(patch, patch) lower limits on the chord between a point of this sample and one of the other."""
        between = np.linalg.norm(self.centres[:, None] - other.centres, axis=-1)
        return between - self.radii[:, None] - other.radii


@dataclass(frozen=True)
class Grouping:
    """How a catalogue is divided into samples: by bin, and its randoms by region too."""

    n_bins: int
    n_regions: int
    by_region: bool

    def __len__(self) -> int:
        return self.n_bins * (self.n_regions if self.by_region else 1)

    def labels(self, catalogue: Catalogue) -> np.ndarray:
        """(row,) each row's sample; negative for none."""
        bins, regions = catalogue.numbers("bin"), catalogue.numbers("region")
        labels = bins * self.n_regions + regions if self.by_region else bins
        return np.where((bins >= 0) & (bins < self.n_bins) & (regions >= 0), labels, -1)

    def weights(self, catalogue: Catalogue, patch: np.ndarray, n_patches: int) -> np.ndarray:
        """(bin, region, patch) the summed weights."""
        kept, shape = self.labels(catalogue) >= 0, (self.n_bins, self.n_regions, n_patches)
        place = (catalogue.numbers("bin") * self.n_regions + catalogue.numbers("region")) * n_patches + patch
        return np.bincount(place[kept], catalogue.weights()[kept], np.prod(shape)).reshape(shape)


@dataclass(frozen=True)
class Cut:
    samples: list[Sample]  # by the label of a Grouping
    weights: np.ndarray  # (bin, region, patch)


def nearest(directions: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(row,) which of the (centre, 3) points is nearest to each of the (row, 3) unit vectors."""
    if len(centres) > FEW_CENTRES:
        return cKDTree(centres).query(directions)[1]
    found, offsets = np.empty(len(directions), np.intp), (centres**2).sum(axis=1) / 2
    for start in range(0, len(found), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        found[rows] = (directions[rows] @ centres.T - offsets).argmax(axis=1)
    return found


def cut_in_memory(rows: Rows, grouping: Grouping, centres: np.ndarray) -> Cut:
    catalogue = rows.whole()
    patch = np.concatenate([nearest(rows.load(n).directions(), centres) for n in range(len(rows.chunks))])
    labels = grouping.labels(catalogue)
    samples = [_points(catalogue, patch, len(centres), labels == label) for label in range(len(grouping))]
    return Cut([*samples], grouping.weights(catalogue, patch, len(centres)))


def _points(catalogue: Catalogue, patch: np.ndarray, n_patches: int, chosen: np.ndarray) -> Points:
    """The rows where `chosen` is true. `patch` holds the patch of every row."""
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(patch[rows], kind="stable")]
    ra, dec, patch = catalogue.ra[rows], catalogue.dec[rows], patch[rows]
    weight = None if catalogue.weight is None else catalogue.weight[rows]
    starts = np.searchsorted(patch, np.arange(n_patches + 1))
    sums = np.array(
        [np.bincount(patch, None if weight is None else weight**n, n_patches) for n in (1, 2)], float
    )
    centres, radii = np.zeros((n_patches, 3)), np.full(n_patches, -np.inf)
    for p in np.flatnonzero(np.diff(starts)):
        points = catalogue.directions(rows[starts[p] : starts[p + 1]])
        centres[p] = points.mean(axis=0)
        radii[p] = np.linalg.norm(points - centres[p], axis=1).max()
    return Points(len(ra), sums, digest_of(ra, dec, weight, starts), ra, dec, weight, starts, centres, radii)
