"""The inner loops, which Numba compiles once and keeps on disk. They release Python's lock."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import require

numba = require("numba", "measure")
unsigned = np.uint64  # as an index, it spares the check for counting from the end


def compiled(function: Callable[..., None]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**options)(function)


@compiled
def add_close_pairs(
    first: np.ndarray,
    rows: np.ndarray,
    second: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    grid: tuple[float, float, float, float, int, int],
    edges: np.ndarray,
    guesses: np.ndarray,
    once: bool,
    counts: np.ndarray,
) -> None:
    """Add each pair's weight to counts[row of first, column of second + the number of edges that it passes].

    Points are (x, y, z, weight). `second` is sorted into the cells of a grid in x and y, which begin at
    `starts`. `edges` are squared chords, and end in infinity. `guesses` says how many of them lie below
    evenly spaced values. With `once`, the two sets are the same and each pair is taken in one order.
    """
    left, bottom, width, height, nx, ny = grid
    limit, last = edges[len(edges) - 2], len(guesses) - 1.0
    reach, per_square = np.sqrt(limit), (last - 1) / limit
    for i in range(len(first)):
        x, y, z, weight = first[i, 0], first[i, 1], first[i, 2], first[i, 3]
        row = unsigned(rows[i])
        lowest = int((y - (0.0 if once else reach) - bottom) / height - 1e-6)
        for strip in range(max(lowest, 0), min(int((y + reach - bottom) / height) + 1, ny)):
            gap = max(abs(bottom + (strip + 0.5) * height - y) - height / 2, 0.0)
            half = np.sqrt(max(limit - gap * gap, 0.0))
            begin = starts[strip * nx + max(int((x - half - left) / width), 0)]
            end = starts[strip * nx + min(int((x + half - left) / width) + 1, nx)]
            for j in range(unsigned(max(begin, i + 1) if once else begin), unsigned(end)):
                dx, dy, dz = second[j, 0] - x, second[j, 1] - y, second[j, 2] - z
                square = dx * dx + dy * dy + dz * dz
                passed = unsigned(guesses[unsigned(np.int64(min(square * per_square, last)))])
                while square >= edges[passed]:
                    passed += unsigned(1)
                counts[row, unsigned(columns[j]) + passed] += weight * second[j, 3]


@compiled
def paint(
    maps: np.ndarray, layer: np.ndarray, x: np.ndarray, y: np.ndarray, weight: np.ndarray, nx: int
) -> None:
    """Share each weight among the four nearest nodes of maps[layer]. Positions are in pixels."""
    for n in range(len(x)):
        if layer[n] >= 0 and 0 <= x[n] < nx - 1 and 0 <= y[n] < maps.shape[1] - 1:
            k, i, j = layer[n], int(y[n]), int(x[n])
            above, right = weight[n] * (y[n] - i), x[n] - j
            maps[k, i, j] += (weight[n] - above) * (1 - right)
            maps[k, i, j + 1] += (weight[n] - above) * right
            maps[k, i + 1, j] += above * (1 - right)
            maps[k, i + 1, j + 1] += above * right


@compiled
def filter_modes(
    modes: np.ndarray, layers: np.ndarray, kernels: np.ndarray, rings: np.ndarray, product: np.ndarray
) -> None:
    """product = modes[layers] * kernels[rings], without the copies."""
    for n in range(len(layers)):
        layer, ring = unsigned(layers[n]), unsigned(rings[n])
        for k in range(product.shape[1]):
            product[n, k] = modes[layer, k] * kernels[ring, k]
