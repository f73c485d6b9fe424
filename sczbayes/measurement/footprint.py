"""What the randoms say about the footprint: its patches, its area, and its overlap with another."""

from math import gamma

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from ..survey.validation.binning import FULL_SKY_DEG2
from .catalogue import Catalogue
from .pairs import treecorr_on
from .rows import Rows
from .store import Store, digest_of

TREE_POINTS = 1_000_000
PROBE_POINTS = 50_000
DEG2_PER_SR = np.degrees(1.0) ** 2
GRID_EVIDENCE = 40  # close neighbours that random points would have, and a grid lacks


def patch_centres(randoms: Rows, n_patches: int, store: Store) -> np.ndarray:
    """(patch, 3) by k-means."""
    if len(randoms) < 10 * n_patches:
        raise InputError(
            f"patches: {len(randoms):,} randoms are too few for {n_patches}. Use fewer, or more randoms."
        )
    points = randoms.subsample(max(100_000, 200 * n_patches)).directions()
    name = f"patches-{digest_of(points, np.array(n_patches))}"
    centres = store.get(name, (n_patches, 3))
    if centres is None:
        ra, dec = np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])
        with treecorr_on(1) as treecorr:  # threads would change the last digits from run to run
            catalogue = treecorr.Catalog(ra=ra, dec=dec, ra_units="rad", dec_units="rad")
            _, centres = catalogue.getNField().run_kmeans(n_patches, rng=np.random.default_rng(0))
        store.put(name, centres)
    return centres


class Footprint:
    """The sky covered by a random catalogue, seen through the distances between its points."""

    def __init__(self, randoms: Rows, area_deg2: float | None = None) -> None:
        self.rows = randoms.some_rows(TREE_POINTS)  # those of the catalogue that are looked at
        self.randoms = randoms.select(self.rows)
        chords = self._find_neighbours()
        if (chords[:, 0] == 0).mean() > 0.005:  # positions that are used again, at another redshift
            _, first = np.unique(self.randoms.ra + 1j * self.randoms.dec, return_index=True)
            self.rows = self.rows[np.sort(first)]
            self.randoms = randoms.select(self.rows)
            chords = self._find_neighbours()
        if not np.isfinite(chords).all():
            raise InputError(f"{randoms.source.key}: it has under 17 distinct positions. Give more randoms.")
        # The cap out to the k-th neighbour has the area pi chord^2, and holds k points on average.
        self.cell_areas = np.pi * chords[:, 2] ** 2 / 16  # (probe,) steradians for each random
        self.area_deg2 = area_deg2 or self._area(chords)  # None if it cannot be told
        self._gap = 2 * float(np.median(chords[:, 1]))  # a cap of this radius holds about 15 points
        closest = chords[chords[:, 0] > 0, 0].min(initial=2)
        regular = (np.pi * closest**2 / self.cell_areas).sum() > GRID_EVIDENCE
        self.grid_step_deg = float(np.degrees(closest)) if regular else 0.0

    def _find_neighbours(self) -> np.ndarray:
        """(probe, 3) the chords from some of the randoms to their 1st, 4th and 16th neighbours."""
        self.tree = cKDTree(self.randoms.directions(), balanced_tree=False)
        self.probes = self.tree.indices[self.tree.indices < PROBE_POINTS]  # in the tree's order, for speed
        return self.tree.query(self.tree.data[self.probes], k=[2, 5, 17])[0]

    def _area(self, chords: np.ndarray) -> float | None:
        near, far = np.pi * (chords[:, 1:] ** 2).mean(axis=0) / [4, 16] * len(self.randoms)
        if not (near > 0 and 0.95 < far / near < 1.2):
            return None
        # Edges and holes add area in proportion to the mean radius of the cap: extrapolate to none.
        radius = [gamma(k + 1.5) / gamma(k + 1) for k in (4, 16)]
        area = near - (far - near) * radius[0] / (radius[1] - radius[0])
        return min(float(f"{area * DEG2_PER_SR:.3g}"), FULL_SKY_DEG2)

    def locate(self, points: np.ndarray) -> np.ndarray:
        """(point,) the nearest random, or -1 outside the footprint. Points just beyond an edge pass."""
        chords, found = self.tree.query(points, distance_upper_bound=self._gap)
        return np.where(np.isinf(chords), -1, found)

    def share_inside(self, other: "Footprint") -> float:
        """The part of this area that lies in the other: an upper limit, by the width of the other's edge."""
        if other is self:
            return 1.0
        return float(np.average(other.locate(self.tree.data[self.probes]) >= 0, weights=self.cell_areas))

    def empty_caps(self, galaxies: Catalogue) -> np.ndarray:
        """(probe,) how many of the galaxies should lie nearer to each probe than the nearest does."""
        chords, _ = cKDTree(galaxies.directions(), balanced_tree=False).query(self.tree.data[self.probes])
        return np.pi * chords**2 / self.cell_areas * len(galaxies) / len(self.randoms)
