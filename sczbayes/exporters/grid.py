"""n(z) on a fine uniform grid, on which a histogram and a curve through its centres have the same mean.

A fit's n(z) is flat within each shell. Pipelines read a table as points and integrate by trapezoids,
which on coarse or unequal shells moves the mean by far more than its error.
"""

import numpy as np

from ..errors import InputError

COARSEST_STEP = 0.005
CELLS_PER_SHELL = 4
MOST_CELLS = 20_000
# Pipelines shift n(z) on the file's own grid, and lose what falls off its end. This much empty grid above
# the last shell is eight times the errors of the mean redshifts of today's lensing surveys, or more.
PADDING = 0.2


def fine_grid(z_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Edges (cell + 1,) from z = 0, and the matrix (shell, cell) that carries densities onto them.

    Each shell keeps its galaxies and their mean redshift exactly. The first cell stays empty, as does
    the padding, so that no rule of integration treats a filled cell as an end point.
    """
    widths = np.diff(z_edges)
    step = COARSEST_STEP
    # A shell that reaches z = 0 loses the first cell; with 40 of them the tilt that mends this is slight.
    while step > widths.min() / CELLS_PER_SHELL or (z_edges[0] < step and step > widths[0] / 39.999):
        step /= 2
    n_cells = int(np.ceil((z_edges[-1] + PADDING) / step - 1e-6))
    if n_cells > MOST_CELLS or z_edges[0] < 0:
        raise InputError(
            f"z_edges: shells as thin as {widths.min():.3g} over {z_edges[0]:g} < z < {z_edges[-1]:g} do not "
            f"fit a uniform grid of {MOST_CELLS} cells from z = 0. Export as csv, which keeps the shells."
        )
    edges = step * np.arange(n_cells + 1)
    overlap = np.minimum(z_edges[1:, None], edges[1:]) - np.maximum(z_edges[:-1, None], edges[:-1])
    overlap[overlap < 1e-6 * step] = 0
    overlap[:, 0] = 0
    share = overlap / overlap.sum(axis=1, keepdims=True)

    # Where a shell's edges fall inside cells, a linear tilt puts its mean back at its centre.
    offset = centres(edges) - (share @ centres(edges))[:, None]
    slope = (centres(z_edges) - share @ centres(edges)) / (share * offset**2).sum(axis=1)
    return edges, share * (1 + slope[:, None] * offset) * widths[:, None] / step


def centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2
