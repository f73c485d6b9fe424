"""The matter table: angular spectra of density, redshift-space distortion and convergence between windows.

The line of sight is cut into cells, thin enough that the power spectrum and the lensing kernel hardly change
within one. Every field of every window is a weighted sum of cells. The cells' spectra keep the modes along
the line of sight, and are sums of positive semi-definite terms, so the table is positive semi-definite too.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .binning import ELL
from .cosmology import MAX_REDSHIFT, Cosmology
from .power import matter_power
from .quadrature import NODES, WEIGHTS

DENSITY, DISTORTION, CONVERGENCE = range(3)

_CELL_DEPTH = 0.12  # the most that a cell spans in ln z
_LOG_K = np.linspace(np.log(1e-5), np.log(1e4), 700)  # 1/Mpc
# Line-of-sight wavenumbers between which the spectrum is taken as linear; closest at the baryon wiggles.
_K_PARALLEL = np.r_[
    0,
    np.geomspace(2e-4, 3e-3, 10, endpoint=False),
    np.geomspace(3e-3, 0.03, 18, endpoint=False),
    np.geomspace(0.03, 0.3, 30, endpoint=False),
    np.geomspace(0.3, 3, 14, endpoint=False),
    np.geomspace(3, 300, 10),
]


def field_spectra(cosmology: Cosmology, windows: ArrayLike) -> np.ndarray:
    """(ELL, 3, n, 3, n): spectra between the fields of `windows` (n, 2), top-hats in z that may overlap.

    A window's galaxy overdensity is bias * DENSITY + DISTORTION + 2 (slope - 1) * CONVERGENCE.
    """
    windows = _checked(windows)
    edges = _cell_edges(windows)
    z, n = (edges[1:] + edges[:-1]) / 2, len(windows)
    share = ((windows[:, :1] < z) & (z < windows[:, 1:])) * np.diff(edges) / np.diff(windows)  # (n, cell)
    on_density = np.concatenate([share, share @ _cell_lensing(cosmology, edges)])
    density_rows = np.r_[:n, 2 * n : 3 * n]

    table = np.empty((len(ELL), 3 * n, 3 * n))
    for spectra, cells in zip(table, _cell_spectra(cosmology, edges), strict=True):
        half = np.empty((3 * n, 2, len(z)))  # the windows' fields against the cells' fields
        half[density_rows] = (on_density @ cells[DENSITY]).reshape(2 * n, 2, -1)
        half[n : 2 * n] = (share @ cells[DISTORTION]).reshape(n, 2, -1)
        spectra[density_rows] = on_density @ half[:, DENSITY].T
        spectra[n : 2 * n] = share @ half[:, DISTORTION].T
        spectra[:] = (spectra + spectra.T) / 2
    return table.reshape(len(ELL), 3, n, 3, n)


def lensing_kernel(cosmology: Cosmology, z: np.ndarray) -> np.ndarray:
    """Convergence per unit density contrast and unit redshift at `z`, for a source infinitely far away."""
    depth = cosmology.distance(z) / cosmology.hubble_distance
    return 1.5 * cosmology.omega_m * (1 + z) * depth / cosmology.expansion(z)


def _checked(windows: ArrayLike) -> np.ndarray:
    """Rounded, so that edges which differ by rounding alone make no cell."""
    windows = np.asarray(windows, float).round(7)
    if windows.ndim != 2 or windows.shape[1] != 2 or not len(windows):
        raise InputError(f"windows: found shape {windows.shape}. Give rows of a lowest and a highest z.")
    if not (windows.min() >= 0 and windows.max() <= MAX_REDSHIFT and np.all(np.diff(windows) > 0)):
        raise InputError(
            f"z_edges: the theory needs rising edges from 0 to {MAX_REDSHIFT:g}. Drop the other shells."
        )
    return windows


def _cell_edges(windows: np.ndarray) -> np.ndarray:
    """(cell + 1,) from z = 0, with every window's edges among them."""
    walls = np.unique(np.r_[0, windows.ravel()])
    offset = max(0.003, 0.3 * windows.min())  # matter in front of all windows only lenses, and smoothly
    edges = [walls[:1]]
    for near, far in zip(walls[:-1] + offset, walls[1:] + offset, strict=True):
        count = int(np.ceil(np.log(far / near) / _CELL_DEPTH))
        edges.append(np.geomspace(near, far, count + 1)[1:] - offset)
    return np.concatenate(edges)


def _cell_lensing(cosmology: Cosmology, edges: np.ndarray) -> np.ndarray:
    """(source, lens): the mean convergence of one cell per unit density contrast of another."""
    width = np.diff(edges)
    z = edges[:-1, None] + width[:, None] * NODES
    chi, kernel = cosmology.distance(z), lensing_kernel(cosmology, z) * width[:, None] * WEIGHTS
    in_front = kernel.sum(1) - np.outer((1 / chi) @ WEIGHTS, (kernel * chi).sum(1))
    within = np.einsum("cl,cls,s->c", kernel, (1 - chi[:, :, None] / chi[:, None, :]).clip(0), WEIGHTS)
    return np.tril(in_front, -1) + np.diag(within)


def _cell_spectra(cosmology: Cosmology, edges: np.ndarray) -> np.ndarray:
    """(ELL, 2, cell, 2 cell): spectra between the density and the distortion of the cells.

    Each is the sum over `_K_PARALLEL` of the two cells' amplitudes times their weight at that wavenumber.
    """
    z, n_cells = (edges[1:] + edges[:-1]) / 2, len(edges) - 1
    log_power = np.log(matter_power(cosmology, z, np.exp(_LOG_K)))
    amplitude = np.empty((len(ELL), n_cells, 2, len(_K_PARALLEL)))
    for cell, (chi, rate) in enumerate(zip(cosmology.distance(z), cosmology.growth_rate(z), strict=True)):
        k_squared = _K_PARALLEL**2 + (ELL[:, None] / chi) ** 2
        density = np.exp(np.interp(np.log(k_squared) / 2, _LOG_K, log_power[cell]) / 2) / chi
        amplitude[:, cell, DENSITY] = density
        amplitude[:, cell, DISTORTION] = density * rate * _K_PARALLEL**2 / k_squared

    weights = _mode_weights(cosmology.distance(edges))
    spectra = np.empty((len(ELL), 2, n_cells, 2, n_cells))
    for at_ell, rows in zip(spectra, amplitude, strict=True):
        at_ell[:] = _pair_sums(rows, weights)
    return spectra.reshape(len(ELL), 2, n_cells, 2 * n_cells)


def _pair_sums(amplitude: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(2, cell, 2, cell) from amplitudes (cell, 2, k) and weights (cell, cell, k)."""
    sums = np.empty((2, len(weights), 2, len(weights)))
    sums[0, :, 0], sums[0, :, 1] = (amplitude @ (weights * amplitude[:, 0]).swapaxes(1, 2)).transpose(1, 2, 0)
    sums[1, :, 0] = sums[0, :, 1].T
    sums[1, :, 1] = np.einsum("ak,abk,bk->ab", amplitude[:, 1], weights, amplitude[:, 1])
    return sums


def _mode_weights(walls: np.ndarray) -> np.ndarray:
    """(cell, cell, k) for cells between the distances `walls`.

    The integral over k > 0 of Re(W_a conj(W_b)) / pi, where W is the Fourier transform of a cell, times
    the triangle that is 1 at one of `_K_PARALLEL` and 0 at its neighbours. It is a second difference over
    the walls of the same integral of (1 - cos k r) / k^2, which in turn is a second difference over k.
    """
    from scipy.special import sici

    near, far = np.triu_indices(len(walls), 1)
    r = (walls[far] - walls[near])[:, None]
    x = r * _K_PARALLEL[1:]
    sine, cosine = sici(x)
    twice_integrated = x * sine + np.cos(x) - 1 + cosine - np.log(x) - np.euler_gamma
    slopes = np.diff(twice_integrated, prepend=0) / np.diff(_K_PARALLEL)
    between = np.zeros((len(walls), len(walls), len(_K_PARALLEL)))
    between[near, far] = between[far, near] = np.diff(slopes, prepend=0, append=r * np.pi / 2)
    depth = np.diff(walls)
    return np.diff(np.diff(between, axis=0), axis=1) / (-np.pi * np.outer(depth, depth))[:, :, None]
