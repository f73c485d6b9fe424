"""A periodic square of flat sky, whose Fourier modes are kept sorted into thin rings of |ell|.

Spectra are constant within a ring, so colouring noise and measuring every pair of maps each take one
small matrix product per ring. A mode's mean square is C_ell over the area; that is called power here.
"""

import numpy as np
from scipy import fft
from scipy.special import j1

from ..errors import InputError


def grid_size(area_deg2: float, pixel_deg: float) -> int:
    """The even number of pixels on a side, with small prime factors, nearest to the one asked for."""
    half = max(4, round(area_deg2**0.5 / pixel_deg / 2))
    sizes = fft.prev_fast_len(half, real=True), fft.next_fast_len(half, real=True)
    return 2 * min(sizes, key=lambda size: abs(size - half))


class Patch:
    def __init__(self, area_deg2: float, size: int) -> None:
        self.size = size
        self.side = np.radians(area_deg2**0.5)  # rad
        self.area = self.side**2  # sr
        radius = np.hypot(fft.fftfreq(size, 1 / size)[:, None], np.arange(size // 2 + 1)).ravel()
        self._ring = np.unique(np.rint(2 * radius), return_inverse=True)[1]  # ring 0 is the mean alone
        self._order = np.argsort(self._ring, kind="stable")
        self._unsort = np.argsort(self._order)
        # A real FFT stores one mode of each conjugate pair, but both in its first and last column.
        self._copies = np.tile(np.r_[1.0, np.full(size // 2 - 1, 2.0), 1.0], size)
        self.n_modes = np.bincount(self._ring, self._copies)  # (ring,)
        self.ell = self._ring_mean(radius) * 2 * np.pi / self.side  # (ring,)
        bounds = 2 * np.r_[0, np.cumsum(np.bincount(self._ring))]
        self._spans = [slice(start, stop) for start, stop in zip(bounds[:-1], bounds[1:], strict=True)]

    def _ring_mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._ring, values.ravel() * self._copies) / self.n_modes

    def white_noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, 2 mode): real and imaginary parts in turn, in ring order."""
        return rng.standard_normal((count, 2 * len(self._ring)), dtype=np.float32)

    def gaussian_maps(self, roots: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """(map, pixel) with power `roots @ roots.T` in each ring; `roots` is (ring, map, noise)."""
        roots = (roots * 0.5**0.5).astype(np.float32)
        parts = np.empty((roots.shape[1], noise.shape[1]), np.float32)
        for root, span in zip(roots, self._spans, strict=True):
            np.matmul(root, noise[:, span], out=parts[:, span])
        maps = np.empty((len(parts), self.size**2), np.float32)
        for row, modes in enumerate(parts.view(np.complex64)):
            grid = modes.take(self._unsort).reshape(self.size, -1)
            grid[:, [0, -1]] *= 2**0.5  # the inverse FFT keeps only the Hermitian half of these columns
            maps[row] = fft.irfft2(grid, norm="forward", overwrite_x=True).ravel()
        return maps

    def cross_power(self, maps: np.ndarray) -> np.ndarray:
        """(ring, map, map) from (map, pixel), each map divided by its own mean."""
        modes = np.empty((len(maps), len(self._ring)), np.complex64)
        for row, values in enumerate(maps):
            grid = fft.rfft2(values.reshape(self.size, -1).astype(np.float32, copy=False))
            grid *= 1 / grid[0, 0].real
            grid[:, [0, -1]] *= 0.5**0.5
            grid.take(self._order, out=modes[row], mode="clip")
        parts = modes.view(np.float32)
        sums = np.stack([parts[:, span] @ parts[:, span].T for span in self._spans])
        return sums * (2 / self.n_modes)[:, None, None]

    def log_field_power(self, power: np.ndarray) -> np.ndarray:
        """(ring,) of the Gaussian field whose exponential has this power: xi_G = ln(1 + xi)."""
        grid = power[self._ring].reshape(self.size, -1).astype(np.float32)
        correlation = fft.irfft2(grid, norm="forward")
        return self._ring_mean(fft.rfft2(np.log1p(correlation.clip(-0.99)), norm="forward").real)

    def angular_kernel(self, theta_edges_deg: np.ndarray) -> np.ndarray:
        """(d, ring): turns power into w(theta), averaged over each annulus."""
        side = np.degrees(self.side)
        if theta_edges_deg[0] < side / self.size or theta_edges_deg[-1] > side / 4:
            raise InputError(
                f"theta_edges: this patch resolves {side / self.size:.3g} to {side / 4:.3g} deg. "
                "Stay within that, or lower pixel_deg or raise area_deg2."
            )
        theta, ell = np.radians(theta_edges_deg)[:, None], self.ell[1:]
        mean_j0 = np.diff(2 * theta * j1(ell * theta) / ell, axis=0) / np.diff(theta**2, axis=0)
        return np.pad(mean_j0, ((0, 0), (1, 0))) * self.n_modes

    def band_kernel(self, ell_edges: np.ndarray) -> np.ndarray:
        """(d, ring): turns power into C_ell, averaged over the modes of each band."""
        weights = ((self.ell >= ell_edges[:-1, None]) & (self.ell < ell_edges[1:, None])) * self.n_modes
        nyquist = np.pi * self.size / self.side
        if ell_edges[-1] > nyquist or not weights.any(1).all():
            raise InputError(
                f"ell_edges: this patch has modes {self.ell[1]:.3g} apart, up to {nyquist:.0f}; every band "
                "needs some. Widen or drop bands, or lower pixel_deg or raise area_deg2."
            )
        return self.area * weights / weights.sum(1, keepdims=True)
