"""What the randoms say about the footprint: its patches, its area, and whether the galaxies follow it."""

from math import gamma

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from .catalogue import Catalogue, Sample, digest_of
from .pairs import treecorr_on
from .store import Store

TREE_POINTS = 1_000_000
PROBE_POINTS = 50_000
CHUNK_ROWS = 1_000_000
DEG2_PER_SR = np.degrees(1.0) ** 2


def patch_centres(randoms: Catalogue, n_patches: int, store: Store) -> np.ndarray:
    """(patch, 3) by k-means."""
    if len(randoms) < 10 * n_patches:
        raise InputError(
            f"patches: {len(randoms):,} randoms are too few for {n_patches}. Use fewer, or more randoms."
        )
    points = randoms.some_directions(max(100_000, 200 * n_patches))
    name = f"patches-{digest_of(points, np.array(n_patches))}"
    centres = store.get(name, (n_patches, 3))
    if centres is None:
        ra, dec = np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])
        with treecorr_on(1) as treecorr:  # threads would change the last digits from run to run
            catalogue = treecorr.Catalog(ra=ra, dec=dec, ra_units="rad", dec_units="rad")
            _, centres = catalogue.getNField().run_kmeans(n_patches, rng=np.random.default_rng(0))
        store.put(name, centres)
    return centres


def assign_patches(catalogue: Catalogue, centres: np.ndarray) -> np.ndarray:
    """(row,) the nearest centre."""
    tree = cKDTree(centres)
    chunks = (slice(start, start + CHUNK_ROWS) for start in range(0, len(catalogue), CHUNK_ROWS))
    return np.concatenate([tree.query(catalogue.directions(rows))[1].astype(np.int16) for rows in chunks])


class Footprint:
    """The sky covered by a random catalogue, seen through the distances between its points."""

    def __init__(self, randoms: Catalogue) -> None:
        points = randoms.some_directions(TREE_POINTS)
        self._tree = cKDTree(points, balanced_tree=False)
        # The cap out to the k-th neighbour has the area pi chord^2, and holds k points on average.
        chords, _ = self._tree.query(points[:PROBE_POINTS], k=[5, 17])  # the first is the point itself
        near, far = np.pi * (chords**2).mean(axis=0) / [4, 16] * len(points)
        # Edges and holes add area in proportion to the mean radius of the cap: extrapolate to none.
        radius = [gamma(k + 1.5) / gamma(k + 1) for k in (4, 16)]
        area = near - (far - near) * radius[0] / (radius[1] - radius[0])
        self.area_deg2 = float(min(area, 4 * np.pi) * DEG2_PER_SR)
        self.area_is_sound = bool(near > 0 and 0.95 < far / near < 1.2)
        self._gap = 2 * float(np.median(chords[:, 0]))  # a cap of this radius holds about 15 points

    def fraction_outside(self, galaxies: Catalogue) -> float:
        """A lower limit: galaxies just beyond an edge are missed."""
        chords, _ = self._tree.query(galaxies.some_directions(PROBE_POINTS), distance_upper_bound=self._gap)
        return float(np.isinf(chords).mean())


def check_inside(galaxies: Catalogue, footprint: Footprint, own_randoms: bool, notes: list[str]) -> None:
    outside = footprint.fraction_outside(galaxies)
    if outside > (0.5 if own_randoms else 0.99):
        raise InputError(
            f"{galaxies.source.key}: {outside:.0%} of the galaxies lie outside the footprint of the randoms. "
            "Give matching randoms, and check ra, dec and unit."
        )
    if outside > 0.01:
        notes.append(
            f"At least {outside:.0%} of the galaxies of {galaxies.source.path.name} lie outside the "
            "footprint of the randoms. Apply one mask to both."
        )


def check_density(name: str, bins: list[Sample], randoms: Sample, notes: list[str]) -> None:
    """Patches with under half or over twice the expected galaxies are not clustering, but selection."""
    found = np.sum([sample.sums[0] for sample in bins], axis=0)
    expected = randoms.sums[0] * found.sum() / randoms.sums[0].sum()
    typical_weight = sum(sample.sums[1].sum() for sample in bins) / found.sum()
    odd = ((found < expected / 2) | (found > 2 * expected)) & (
        (found - expected) ** 2 > 16 * expected * typical_weight
    )
    if odd.any():
        notes.append(
            f"In {odd.sum()} of {len(odd)} patches the {name} sample has under half or over twice the "
            "density of "
            "its randoms, so they seem not to describe its selection. That biases its correlations."
        )
