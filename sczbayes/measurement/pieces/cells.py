"""Small cells of the sky, by which rows are found on disk, and the planes that pieces are projected on."""

import numpy as np

from ..catalogue import unit_vectors

N_BANDS = 720  # of declination, each cut into cells that are about square
CELL_SIDE = np.pi / N_BANDS  # radians
CELL_RADIUS = 0.8 * CELL_SIDE  # no point of a cell is further from its centre
_MIDDLES = (np.arange(N_BANDS) + 0.5) * CELL_SIDE - np.pi / 2
_COUNTS = np.ceil(2 * N_BANDS * np.cos(np.abs(_MIDDLES) - CELL_SIDE / 2)).astype(np.int32)
_STARTS = np.cumsum(_COUNTS, dtype=np.int32) - _COUNTS
N_CELLS = int(_COUNTS.sum())


def cells_of(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    band = np.clip(((dec + np.pi / 2) / CELL_SIDE).astype(np.int32), 0, N_BANDS - 1)
    count = _COUNTS[band]
    return _STARTS[band] + np.floor(ra / (2 * np.pi) * count).astype(np.int32) % count


def cell_centres(cells: np.ndarray) -> np.ndarray:
    """(cell, 3)."""
    band = np.searchsorted(_STARTS, cells, "right") - 1
    return unit_vectors(2 * np.pi * (cells - _STARTS[band] + 0.5) / _COUNTS[band], _MIDDLES[band])


def chord(angle: float | np.ndarray) -> np.ndarray:
    return 2 * np.sin(np.minimum(angle, np.pi) / 2)


def axes_about(points: np.ndarray) -> np.ndarray:
    """(3, 3): the last axis points at the middle of the points, and the others frame them tightly."""
    middle = points.mean(axis=0)
    middle = middle / np.linalg.norm(middle) if np.linalg.norm(middle) > 0.1 else points[0]
    east = np.cross([0, 0, 1] if abs(middle[2]) < 0.99 else [0, 1, 0], middle)
    east /= np.linalg.norm(east)
    north, turn = np.cross(middle, east), np.linspace(0, np.pi, 12, endpoint=False)[:, None]
    directions = np.cos(turn) * east + np.sin(turn) * north
    widths = np.ptp(directions @ points.T, axis=1) + CELL_SIDE
    best = (widths[:6] * widths[6:]).argmin()
    return np.array([directions[best], directions[best + 6], middle])


def stereographic(points: np.ndarray) -> np.ndarray:
    """(2, point) from (point, 3) along `axes_about`. It keeps circles round, at any size."""
    return 2 * points[:, :2].T / np.maximum(1 + points[:, 2], 1e-9)


def from_stereographic(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(point, 3) unit vectors, and the angle on the sky of a unit length in the plane."""
    scale = 1 / (1 + (x**2 + y**2) / 4)
    return np.column_stack([x * scale, y * scale, 2 * scale - 1]), scale
