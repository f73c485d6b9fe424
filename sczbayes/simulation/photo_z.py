"""Families of photo-z errors, and the galaxies that they put in each shell and photo-z bin.

A family gives the probability that the photo-z is below `edge` for a galaxy at `z`. Features sit at fixed
fractions of the redshift range, so that every family keeps its character under any binning.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr, stdtr
from scipy.stats import exponnorm

from ..errors import InputError
from .settings import Simulation, centres


@dataclass(frozen=True)
class _Grid:
    """Arrays that broadcast to (true z, photo-z edge)."""

    z: np.ndarray  # true redshift: 0 to 1 over the shells
    edge: np.ndarray  # photo-z edge, on the same scale
    pull: np.ndarray  # (edge - z - offset) over the photo-z scatter


def _bump(x: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def _mild_tails(grid: _Grid) -> np.ndarray:
    return stdtr(6, grid.pull / 0.9)


def _lopsided(grid: _Grid) -> np.ndarray:
    """A sharp core with an exponential tail to high photo-z, longest at low redshift."""
    tail = 3.2 - 1.6 * np.clip(grid.z, 0, 1)
    return exponnorm.cdf(grid.pull, tail, loc=-0.7, scale=0.5)


def _pile_up(grid: _Grid) -> np.ndarray:
    """Up to 35% of the galaxies from a wide range of redshift get nearly the same photo-z."""
    drawn = 0.35 * _bump(grid.z, 0.52, 0.2)
    return (1 - drawn) * _mild_tails(grid) + drawn * ndtr((grid.edge - 0.44) / 0.015)


def _islands(grid: _Grid) -> np.ndarray:
    """Up to 7% of near galaxies are thrown far, and up to 12% of far ones near."""
    up, down = 0.07 * _bump(grid.z, 0.12, 0.07), 0.12 * _bump(grid.z, 0.82, 0.07)
    thrown = up * ndtr((grid.edge - 0.78) / 0.06) + down * ndtr((grid.edge - 0.2) / 0.06)
    return (1 - up - down) * _mild_tails(grid) + thrown


def _bimodal(grid: _Grid) -> np.ndarray:
    """A second solution, 3.5 scatters too low, takes 20% to 35% of the galaxies."""
    second = 0.2 + 0.15 * np.clip(grid.z, 0, 1)
    return (1 - second) * stdtr(8, (grid.pull - 0.3) / 0.6) + second * stdtr(8, (grid.pull + 3.2) / 0.6)


_FAMILIES: dict[str, Callable[[_Grid], np.ndarray]] = {
    "gaussian": lambda grid: ndtr(grid.pull),
    "heavy-tailed": lambda grid: stdtr(2.5, grid.pull / 0.85),
    "lopsided": _lopsided,
    "pile-up": _pile_up,
    "islands": _islands,
    "bumpy": _mild_tails,
    "bimodal": _bimodal,
}


def _parent_density(x: np.ndarray) -> np.ndarray:
    """dN/dz before the photo-z cut, against redshift scaled to run from 0 to 1 over the shells."""
    return _bump(x, 0.4, 0.3)


def _wiggles(x: np.ndarray) -> np.ndarray:
    return np.exp(0.4 * np.sin(2 * np.pi * x / 0.37 + 0.6) + 0.25 * np.sin(2 * np.pi * x / 0.23 + 2.1))


def expected_counts(settings: Simulation, shell_edges: np.ndarray) -> np.ndarray:
    """(shell, photo): the mean number of galaxies. `shell_edges` may reach past the survey's shells."""
    counts = _from_table(settings) if settings.photo_z == "table" else _from_family(settings, shell_edges)
    if not counts.sum() > 0:
        raise InputError("photo_edges: no galaxy falls in these bins. Make them overlap the shells.")
    counts = _with_second_peaks(settings, shell_edges, counts)
    return counts * settings.galaxies / counts.sum()


def _with_second_peaks(settings: Simulation, shell_edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Move a share of each bin's galaxies into a Gaussian peak: an island of outliers, or interlopers."""
    fraction = np.array(settings.peak_fraction)
    peak = np.diff(ndtr((shell_edges[:, None] - settings.peak_z) / settings.peak_width), axis=0)
    if np.any((peak.sum(0) < 0.01) & (fraction > 0)):
        raise InputError("peak_z: a peak lies outside the shells. Move it, or widen z_range.")
    return (1 - fraction) * counts + fraction * counts.sum(0) * peak / peak.sum(0).clip(0.01)


def _from_family(settings: Simulation, shell_edges: np.ndarray) -> np.ndarray:
    low, span = settings.shell_edges[0], np.ptp(settings.shell_edges)
    widths = np.diff(shell_edges)[:, None, None]
    z = shell_edges[:-1, None, None] + widths * centres(np.linspace(0, 1, 33))[:, None]  # (shell, step, 1)
    pull = (settings.bin_edges - z - settings.photo_offset * (1 + z)) / (settings.photo_sigma * (1 + z))
    grid = _Grid((z - low) / span, (settings.bin_edges - low) / span, pull)
    in_bin = np.diff(_FAMILIES[settings.photo_z](grid)).clip(0)
    parent = _parent_density(grid.z)
    if settings.parent_nz is not None:
        z0, rise, fall = settings.parent_nz
        parent = z**rise * np.exp(-((z / z0) ** fall))
    if settings.photo_z == "bumpy":
        parent = parent * _wiggles(grid.z)
    return (in_bin * parent * widths).sum(1)


def _from_table(settings: Simulation) -> np.ndarray:
    from ..io.arrays import read_array

    table = read_array(settings.table, Path(), "table")
    shape = (len(settings.shell_edges) - 1, len(settings.bin_edges) - 1)
    if table.shape != shape:
        raise InputError(
            f"table: {settings.table} has shape {table.shape}; the binning needs (shell, photo) = {shape}. "
            "Transpose it, or set the shells and photo-z bins to match."
        )
    if not (np.all(np.isfinite(table)) and table.min() >= 0 and table.sum(0).min() > 0):
        raise InputError(f"table: {settings.table} must be finite and not negative, with no empty column.")
    if not np.allclose(table.sum(0), 1, atol=0.02):
        return table
    # A scattering matrix says nothing of how full each photo-z bin is.
    scaled = (settings.bin_edges - settings.bin_edges[0]) / np.ptp(settings.bin_edges)
    return table / table.sum(0) * _parent_density(centres(scaled)) * np.diff(scaled)
