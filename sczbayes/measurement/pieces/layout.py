"""The pieces into which the sky is divided. Each lies in one jackknife patch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..catalogue import unit_vectors
from ..mask import Mask
from .cells import CELL_RADIUS, CELL_SIDE, N_CELLS, axes_about, cell_centres, chord, stereographic
from .sorted_rows import PATCH_SLOTS

PIECE_ROWS = 2_000_000  # that are held in memory for exact counts


@dataclass(frozen=True)
class Piece:
    """Its core is the points of one patch in some cells. Its margin is all others within reach of them."""

    patch: int
    cells: np.ndarray  # increasing
    near: np.ndarray  # increasing: the other cells within reach
    patches: np.ndarray  # increasing: all that have points in those cells, or in the core's
    axes: np.ndarray  # (3, 3)


def mask_places(mask: Mask, centres: np.ndarray) -> np.ndarray:
    """(2, place) all places that the mask may touch, with no rows in them."""
    coarse = mask.averaged(CELL_SIDE / 2)
    pixels = cKDTree(unit_vectors(*coarse.grid.positions(coarse.pixels)), balanced_tree=False)
    points, touching = cell_centres(np.arange(N_CELLS)), CELL_RADIUS + 1.1 * coarse.grid.pixel_area**0.5
    cells = np.flatnonzero(np.isfinite(pixels.query(points, distance_upper_bound=touching)[0]))
    tree, points = cKDTree(centres), points[cells]
    patches = tree.query_ball_point(points, tree.query(points)[0] + 2 * CELL_RADIUS)
    places = np.repeat(cells, [*map(len, patches)]) * PATCH_SLOTS + np.concatenate(patches)
    return np.array([places, np.zeros_like(places)])


def pieces_of(places: np.ndarray, reach: float, side: float, most_rows: float) -> Iterator[Piece]:
    """Pieces at most about `side` across, in radians like `reach`. `places` is (2, place), with the rows."""
    cells, patches = np.divmod(places[0], PATCH_SLOTS)
    points, bound = cell_centres(cells), chord(reach + 2 * CELL_RADIUS)
    waiting = [np.flatnonzero(patches == patch) for patch in np.unique(patches)[::-1]]
    while waiting:
        own = waiting.pop()
        axes = axes_about(points[own])
        plane = stereographic(points[own] @ axes.T)
        widths = np.ptp(plane, axis=1)
        # A round piece may be a little wider than a square one.
        too_wide = max(widths.max() / 1.4, np.sqrt(len(own)) * CELL_SIDE / 1.1) / side
        parts = int(np.ceil(max(too_wide, places[1, own].sum() / most_rows)))
        if parts > 1 and len(own) > 1:
            order = own[np.argsort(plane[widths.argmax()], kind="stable")]
            waiting += map(np.sort, np.split(order, [max(len(own) * (parts // 2) // parts, 1)]))
            continue
        radius = np.linalg.norm(points[own] - axes[2], axis=1).max()
        close = np.flatnonzero(points @ axes[2] >= 1 - (radius + bound) ** 2 / 2 - 1e-12)
        found = cKDTree(points[own]).query(points[close], distance_upper_bound=bound * (1 + 1e-9))[0]
        close = close[np.isfinite(found)]
        near = np.setdiff1d(cells[close], cells[own])
        yield Piece(int(patches[own[0]]), cells[own], near, np.unique(patches[close]), axes)
