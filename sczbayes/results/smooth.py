"""A fit's smooth n(z), as the exports and the figures show it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .curves import bin_curves, common_edges, middles
from .record import FitRecord, central_weights, curve_means, flat_draws


class SmoothNz(NamedTuple):
    edges: np.ndarray  # (z + 1,) of fine cells
    nz: np.ndarray  # (draw, z, tomo_bin) the average density in each, or (z, tomo_bin) for the central curve

    @property
    def z(self) -> np.ndarray:
        return middles(self.edges)


def smooth_nz(
    result: FitRecord, draws: np.ndarray | slice = slice(None), edges: np.ndarray | None = None
) -> SmoothNz:
    """The curves of the chosen draws, which are numbered with the chains laid end to end.

    Each is non-negative, and has its draw's share of galaxies in every shell and its draw's mean redshift. A
    draw always gives the same curve. By default the cells are tenths of the shells; `edges` gives others.
    """
    P = flat_draws(result, "P")
    edges, chosen = common_edges(result.survey, P) if edges is None else edges, np.arange(len(P))[draws]
    nz = np.empty((len(result.survey.tomography), len(edges) - 1, len(chosen)))
    for tomo, block, densities in _blocks(result, chosen, edges):
        nz[tomo, :, block] = densities
    return SmoothNz(edges, nz.T)


def central_smooth_nz(result: FitRecord, edges: np.ndarray | None = None) -> SmoothNz:
    """The average of all curves, whose mean redshifts are those of the summary."""
    edges = common_edges(result.survey, flat_draws(result, "P")) if edges is None else edges
    weights = central_weights(result)
    nz = np.zeros((len(edges) - 1, weights.shape[1]))
    for tomo, block, densities in _blocks(result, slice(None), edges):
        nz[:, tomo] += densities @ weights[block, tomo]
    return SmoothNz(edges, nz)


def _blocks(
    result: FitRecord, draws: np.ndarray | slice, edges: np.ndarray
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """A bin, some of the chosen draws, and their densities (z, draw)."""
    P = flat_draws(result, "P")
    for tomo, mean_z in enumerate(curve_means(result).T):
        start = 0
        for curves in bin_curves(result.survey, tomo, P, mean_z, draws=draws):
            if not start:
                onto_edges = _rebinning(curves.edges, edges)
            stop = start + curves.shares.shape[1]
            yield tomo, slice(start, stop), onto_edges @ curves.shares
            start = stop


def _rebinning(cells: np.ndarray, edges: np.ndarray) -> csr_array:
    """(z, cell) from shares in `cells` to densities between `edges`."""
    cuts = np.union1d(cells, edges)
    inside = (middles(cuts) > max(cells[0], edges[0])) & (middles(cuts) < min(cells[-1], edges[-1]))
    inside &= np.diff(cuts) > 1e-14  # not two edges that differ only by rounding
    row, column = (np.searchsorted(grid, middles(cuts)[inside]) - 1 for grid in (edges, cells))
    weights = np.diff(cuts)[inside] / np.diff(cells)[column] / np.diff(edges)[row]
    return csr_array((weights, (row, column)), (len(edges) - 1, len(cells) - 1))
