"""Uniform grids for the smooth n(z), on which each draw keeps its mean redshift exactly."""

import numpy as np

from ..errors import InputError
from ..results.curves import middles

COARSEST_STEP = 0.005
CELLS_PER_SHELL = 4
MOST_CELLS = 20_000
# Pipelines shift n(z) on the file's own grid, and lose what falls off its end. This much empty grid above
# the last shell is eight times the errors of the mean redshifts of today's lensing surveys, or more.
PADDING = 0.2


def pipeline_grid(z_edges: np.ndarray) -> np.ndarray:
    """Edges (cell + 1,) from z = 0, for pipelines that read a table as points and integrate by trapezoids.

    Its first cell is left empty, as is the padding, so that a histogram and a curve through the cells'
    centres have the same integral and mean.
    """
    widths = np.diff(z_edges)
    step = COARSEST_STEP
    # A shell that reaches z = 0 loses the first cell; with 40 of them that matters little.
    while step > widths.min() / CELLS_PER_SHELL or (z_edges[0] < step and step > widths[0] / 39.999):
        step /= 2
    return step * np.arange(_count(z_edges, z_edges[-1] + PADDING, step) + 1)


def histogram_grid(z_edges: np.ndarray) -> np.ndarray:
    """Edges (cell + 1,) that span only the shells."""
    thinnest = np.diff(z_edges).min()
    step = thinnest / max(CELLS_PER_SHELL, np.ceil(thinnest / COARSEST_STEP - 1e-6))
    return np.linspace(z_edges[0], z_edges[-1], _count(z_edges, np.ptp(z_edges), step) + 1)


def _count(z_edges: np.ndarray, span: float, step: float) -> int:
    n_cells = int(np.ceil(span / step - 1e-6))
    if n_cells > MOST_CELLS or z_edges[0] < 0:
        raise InputError(
            f"z_edges: shells as thin as {np.diff(z_edges).min():.3g} over {z_edges[0]:g} < z < "
            f"{z_edges[-1]:g} do not fit a uniform grid of {MOST_CELLS} cells from z = 0. "
            "Export as csv, which keeps the shells."
        )
    return n_cells


def empty_first_cell(nz: np.ndarray, edges: np.ndarray, z_edges: np.ndarray) -> None:
    """Hand the galaxies of the first cell of `nz` (..., cell) to the rest of the first shell, in place."""
    rest = nz[..., 1 : np.searchsorted(edges, z_edges[1])]
    rest *= 1 + nz[..., :1] / rest.sum(axis=-1, keepdims=True).clip(1e-300)
    nz[..., 0] = 0


def with_means(nz: np.ndarray, edges: np.ndarray, mean_z: np.ndarray) -> np.ndarray:
    """`nz` (..., cell) with the means `mean_z` (...), when each cell's galaxies count as at its centre.

    Every cell hands a small share to its neighbour, unless that is empty.
    """
    z, shares = middles(edges), nz * np.diff(edges)
    shift = (mean_z - shares @ z)[..., None]
    lower, upper = shares[..., :-1], shares[..., 1:]
    flow = np.where(shift > 0, lower * (upper > 0), upper * (lower > 0))
    flow *= np.clip(shift / flow.sum(axis=-1, keepdims=True).clip(1e-100) / np.diff(z), -1, 1)
    lower -= flow
    upper += flow
    return shares / np.diff(edges)
