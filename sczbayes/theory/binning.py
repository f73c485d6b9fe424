"""Matrices that turn a spectrum tabulated at `ELL` into the w(theta) or C_ell of a survey's bins."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from .quadrature import NODES, WEIGHTS

# Flat-sky wavenumbers in 1/rad; the multipole l has l + 1/2. They lie closest where baryon wiggles can fall.
ELL = np.r_[
    np.geomspace(0.25, 4, 6, endpoint=False),
    np.geomspace(4, 25, 9, endpoint=False),
    np.geomspace(25, 1600, 42, endpoint=False),
    np.geomspace(1600, 8000, 7, endpoint=False),
    np.geomspace(8000, 1e6, 11),
]
ELL.flags.writeable = False
_LOG_ELL = np.log(ELL)


def interpolation_operator(wavenumber: ArrayLike) -> np.ndarray:
    """(..., ELL): a cubic spline to these flat-sky wavenumbers, constant beyond the ends of `ELL`."""
    ell = np.clip(wavenumber, ELL[0], ELL[-1])
    left = np.searchsorted(ELL[1:-1], ell)
    step = np.diff(_LOG_ELL)[left][..., None]
    t = (np.log(ell) - _LOG_ELL[left])[..., None] / step
    values, curvature = np.eye(len(ELL)), _spline_curvature()
    spline = sum(
        part * values[knot] + (part**3 - part) * step**2 / 6 * curvature[knot]
        for knot, part in ((left, 1 - t), (left + 1, t))
    )
    return spline * _typical_shape(ell)[..., None] / _typical_shape(ELL)


def multipole_operator(low: ArrayLike, high: ArrayLike, weight_power: float = 1.0) -> np.ndarray:
    """(d, ELL): the mean of C_l from `low` to `high` (d,), by default with each mode counted once."""
    wavenumber, weights = _bin_nodes(np.add(low, 0.5), np.add(high, 0.5), weight_power)
    return np.einsum("dn,dnl->dl", weights, interpolation_operator(wavenumber))


def angle_operator(low_deg: ArrayLike, high_deg: ArrayLike, weight_power: float = 1.0) -> np.ndarray:
    """(d, ELL): the mean of w(theta) from `low_deg` to `high_deg` (d,), weighted by theta^weight_power."""
    log_theta, transform = _hankel_transform()
    theta, weights = _bin_nodes(np.radians(low_deg), np.radians(high_deg), weight_power)
    weights = weights / np.sqrt(np.sinc(theta / np.pi))  # P_l(cos t) = sqrt(t / sin t) J0((l + 1/2) t)
    left, t = np.divmod(np.interp(np.log(theta), log_theta[:-1], np.arange(len(log_theta) - 1)), 1)
    rows, weights = np.c_[left, left + 1].astype(int), np.c_[weights * (1 - t), weights * t]
    return np.einsum("dn,dnl->dl", weights, transform[rows])


def _bin_nodes(low: np.ndarray, high: np.ndarray, weight_power: float) -> tuple[np.ndarray, np.ndarray]:
    """(d, node) points and weights of each bin's mean. A bin may be a single point, or start at zero."""
    low, high = np.atleast_1d(np.maximum(low, 1e-4 * high), high)
    points = low[:, None] * (high / low)[:, None] ** NODES
    weights = WEIGHTS * points ** (weight_power + 1)
    return points, weights / weights.sum(1, keepdims=True)


def _typical_shape(ell: np.ndarray) -> np.ndarray:
    """Spectra are divided by this before they are interpolated, so that few points follow their fall."""
    return (1 + ell / 3000) ** -2


@cache
def _spline_curvature() -> np.ndarray:
    """(ELL, ELL): from values to the second derivatives of their natural spline in ln(ell)."""
    step = np.diff(_LOG_ELL)
    bands = np.diag(2 * (step[:-1] + step[1:])) + np.diag(step[1:-1], 1) + np.diag(step[1:-1], -1)
    kinks = np.diff(np.diff(np.eye(len(ELL)), axis=0) / step[:, None], axis=0)
    return np.pad(np.linalg.solve(bands, 6 * kinks), ((1, 1), (0, 0)))


@cache
def _hankel_transform() -> tuple[np.ndarray, np.ndarray]:
    """ln(theta / rad), and (theta, ELL): the integral of ell C J0(ell theta) / 2 pi, by FFTLog."""
    from scipy.fft import fht

    log_ell, step = np.linspace(np.log(1e-6), np.log(1e9), 4096, retstep=True)
    ell = np.exp(log_ell)
    integrand = interpolation_operator(ell).T * ell * np.exp(-((ell / 5e5) ** 4)) / (2 * np.pi)
    return -log_ell[::-1], np.ascontiguousarray((fht(integrand, step, mu=0) * ell[::-1]).T)
