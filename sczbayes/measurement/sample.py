"""The samples of points that are counted, cut into jackknife patches."""

import hashlib
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .catalogue import Catalogue

CHUNK_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Sample:
    """One redshift bin, or one set of randoms, sorted by patch."""

    ra: np.ndarray  # radians
    dec: np.ndarray
    weight: np.ndarray | None
    starts: np.ndarray  # (patch + 1,) the first row of each patch
    sums: np.ndarray  # (2, patch) of the weights and of their squares
    centres: np.ndarray  # (patch, 3) of spheres that enclose the patches
    radii: np.ndarray  # (patch,), -inf where a patch is empty
    digest: str  # of the content: equal samples share their pair counts

    def __len__(self) -> int:
        return len(self.ra)

    @property
    def effective_size(self) -> float:
        return float(self.sums[0].sum() ** 2 / self.sums[1].sum())

    @property
    def occupied_patches(self) -> int:
        return int(np.count_nonzero(self.sums[0]))

    def gaps(self, other: "Sample") -> np.ndarray:
        """(patch, patch) lower limits on the chord between a point of this sample and one of the other."""
        between = np.linalg.norm(self.centres[:, None] - other.centres, axis=-1)
        return between - self.radii[:, None] - other.radii


def digest_of(*arrays: np.ndarray | None) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"-" if array is None else np.ascontiguousarray(array).data)
    return digest.hexdigest()[:24]


def nearest(catalogue: Catalogue, points: np.ndarray) -> np.ndarray:
    """(row,) which of the (point, 3) directions is nearest to each row."""
    tree, kind = cKDTree(points), np.min_scalar_type(len(points))
    chunks = (slice(start, start + CHUNK_ROWS) for start in range(0, len(catalogue), CHUNK_ROWS))
    return np.concatenate([tree.query(catalogue.directions(rows))[1].astype(kind) for rows in chunks])


def cut_sample(catalogue: Catalogue, patch: np.ndarray, n_patches: int, chosen: np.ndarray) -> Sample:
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
    return Sample(ra, dec, weight, starts, sums, centres, radii, digest_of(ra, dec, weight, starts))
