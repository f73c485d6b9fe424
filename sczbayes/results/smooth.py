"""A fit's smooth n(z), as the exports and the figures show it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..survey import Survey
from .curves import Curves, bin_curves, common_edges, middles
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
    survey, fractions = result.survey, _fractions(result)
    edges, mean_z = common_edges(survey, fractions) if edges is None else edges, curve_means(result)
    chosen = np.arange(len(fractions))[draws]
    nz = np.empty((fractions.shape[-1], len(edges) - 1, len(chosen)))
    for tomo, densities in enumerate(nz):
        curves = bin_curves(survey, tomo, fractions[..., tomo], mean_z[:, tomo], draws=chosen)
        for block, values in _rebinned(curves, edges):
            densities[:, block] = values
    return SmoothNz(edges, nz.T)


def central_smooth_nz(result: FitRecord, edges: np.ndarray | None = None) -> SmoothNz:
    """The average of all curves, whose mean redshifts are those of the summary."""
    survey, fractions, weights = result.survey, _fractions(result), central_weights(result)
    edges = common_edges(survey, fractions) if edges is None else edges
    nz = np.zeros((len(edges) - 1, weights.shape[1]))
    for tomo, mean_z in enumerate(curve_means(result).T):
        for block, values in _rebinned(bin_curves(survey, tomo, fractions[..., tomo], mean_z), edges):
            nz[:, tomo] += values @ weights[block, tomo]
    return SmoothNz(edges, nz)


def smoothed(survey: Survey, fractions: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(draw, z, tomo) densities without ripples, for fractions (draw, shell, tomo) such as a reference's."""
    nz = np.empty((len(fractions), len(edges) - 1, fractions.shape[-1]))
    for tomo in range(nz.shape[-1]):
        for block, values in _rebinned(bin_curves(survey, tomo, fractions[..., tomo], ripples=False), edges):
            nz[block, :, tomo] = values.T
    return nz


def _fractions(result: FitRecord) -> np.ndarray:
    return flat_draws(result, "P") @ result.survey.merge_weights


def _rebinned(blocks: Iterator[Curves], edges: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Each block's place among the draws, and its densities (z, draw) between `edges`."""
    start = 0
    for curves in blocks:
        if not start:
            onto_edges = _rebinning(curves.edges, edges)
        stop = start + curves.shares.shape[1]
        yield slice(start, stop), onto_edges @ curves.shares
        start = stop


def _rebinning(cells: np.ndarray, edges: np.ndarray) -> csr_array:
    """(z, cell) from shares in `cells` to densities between `edges`."""
    cuts = np.union1d(cells, edges)
    inside = (middles(cuts) > max(cells[0], edges[0])) & (middles(cuts) < min(cells[-1], edges[-1]))
    inside &= np.diff(cuts) > 1e-14  # not two edges that differ only by rounding
    row, column = (np.searchsorted(grid, middles(cuts)[inside]) - 1 for grid in (edges, cells))
    weights = np.diff(cuts)[inside] / np.diff(cells)[column] / np.diff(edges)[row]
    return csr_array((weights, (row, column)), (len(edges) - 1, len(cells) - 1))
