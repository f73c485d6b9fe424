"""Matter clustering in top-hat redshift shells, from a flat Lambda-CDM cosmology.

pyccl supplies distances and the Halofit power spectrum (Eisenstein-Hu transfer function). The projection
is flat-sky but keeps the modes along the line of sight, which the Limber approximation drops and which
matter for thin shells. Redshift-space distortions are left out.
"""

import atexit
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from .errors import InputError, check_keys, require

MICE = {"omega_m": 0.25, "omega_b": 0.044, "h": 0.7, "n_s": 0.95, "sigma8": 0.8}
_RANGES = {
    "omega_m": (0.1, 0.9),
    "omega_b": (0.01, 0.09),
    "h": (0.4, 1),
    "n_s": (0.7, 1.3),
    "sigma8": (0.4, 1.5),
}
MAX_REDSHIFT = 6.0
MIN_SHELL_WIDTH = 0.002
_LOG_ELL = np.linspace(np.log(0.1), np.log(1e6), 211)  # 30 a decade resolve the baryon wiggles
_LOG_K = np.linspace(np.log(1e-5), np.log(300.0), 600)  # 1/Mpc
_SPEED_OF_LIGHT = 299792.458  # km/s


def check_cosmology(cosmology: Any) -> dict[str, float]:
    """All five parameters, as floats."""
    example = ", ".join(f"{key} = {value}" for key, value in MICE.items())
    if not isinstance(cosmology, Mapping):
        raise InputError(f"cosmology: expected a table such as {{{example}}}, found {cosmology!r}.")
    check_keys("cosmology", cosmology, _RANGES)
    for key, (low, high) in _RANGES.items():
        if key not in cosmology:
            raise InputError(f"cosmology: '{key}' is missing. Give all five, such as {example}.")
        value = cosmology[key]
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            raise InputError(f"cosmology.{key}: found {value!r}. Give a number from {low} to {high}.")
    return {key: float(cosmology[key]) for key in _RANGES}


def matter_correlation(
    cosmology: Mapping[str, float], z_edges: Any, theta_deg: Any = None, ell: Any = None
) -> np.ndarray:
    """(shell, d): each shell's matter w(theta) or C_ell."""
    return _correlation(cosmology, z_edges, theta_deg, ell, apart=0)


def neighbour_correlation(
    cosmology: Mapping[str, float], z_edges: Any, theta_deg: Any = None, ell: Any = None
) -> np.ndarray:
    """(shell - 1, d): the matter w(theta) or C_ell between shells k and k + 1."""
    return _correlation(cosmology, z_edges, theta_deg, ell, apart=1)


def shell_spectra(cosmology: Mapping[str, float], z_edges: Any, wavenumber: Any) -> np.ndarray:
    """(n, shell, shell): matter spectra between all shells at flat-sky wavenumbers (n,), in 1/rad."""
    return _interpolate(_spectrum_table(_hashable(cosmology), _check_edges(z_edges)), wavenumber)


def lensing_weights(cosmology: Mapping[str, float], lens_edges: Any, z_source: Any) -> np.ndarray:
    """(source, lens): convergence per unit mean density contrast of each lens shell (Born approximation)."""
    cosmo = _ccl_cosmology(_hashable(cosmology))
    edges = np.asarray(lens_edges, float)
    steps = edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 17)  # (lens, step + 1)
    z = (steps[:, 1:] + steps[:, :-1]) / 2
    chi, source = _distance(cosmo, z), _distance(cosmo, z_source)[:, None, None]
    efficiency = chi * (1 + z) * np.clip(1 - chi / source, 0, None)
    strength = 1.5 * cosmology["omega_m"] * (100 * cosmology["h"] / _SPEED_OF_LIGHT) ** 2
    return strength * (efficiency * np.diff(_distance(cosmo, steps))).sum(-1)


def _correlation(
    cosmology: Mapping[str, float], z_edges: Any, theta_deg: Any, ell: Any, apart: int
) -> np.ndarray:
    if (theta_deg is None) == (ell is None):
        raise InputError("cosmology: the matter correlation needs the scales. Give either theta or ell.")
    name, scales, low, high = ("ell", ell, 0, 1e5) if theta_deg is None else ("theta", theta_deg, 1e-3, 30)
    scales = np.atleast_1d(np.asarray(scales, float))
    if not np.all((scales >= low) & (scales <= high)):
        raise InputError(
            f"{name}: the theory covers {low:g} to {high:g}{' deg' * (name == 'theta')}. "
            "Drop the other scales, or give the matter correlation as a file."
        )
    table = np.diagonal(_spectrum_table(_hashable(cosmology), _check_edges(z_edges)), apart, 1, 2)
    if table.size == 0:
        return np.empty((0, len(scales)))
    if theta_deg is None:
        return _interpolate(table, scales + 0.5).T
    return _hankel_transform(table, np.radians(scales))


def _hashable(cosmology: Mapping[str, float]) -> tuple[float, ...]:
    return tuple(check_cosmology(cosmology).values())


def _check_edges(z_edges: Any) -> tuple[float, ...]:
    edges = np.asarray(z_edges, float)
    if not (edges[0] >= 0 and edges[-1] <= MAX_REDSHIFT and np.all(np.diff(edges) > 0.999 * MIN_SHELL_WIDTH)):
        raise InputError(
            f"z_edges: the theory needs rising edges from 0 to {MAX_REDSHIFT:g}, "
            f"at least {MIN_SHELL_WIDTH} apart. Merge or drop the other shells."
        )
    return tuple(edges.tolist())


@lru_cache(maxsize=4)
def _ccl_cosmology(parameters: tuple[float, ...]) -> Any:
    omega_m, omega_b, h, n_s, sigma8 = parameters
    return require("pyccl", "simulate").Cosmology(
        Omega_c=omega_m - omega_b,
        Omega_b=omega_b,
        h=h,
        n_s=n_s,
        sigma8=sigma8,
        transfer_function="eisenstein_hu",
    )


atexit.register(_ccl_cosmology.cache_clear)  # pyccl's destructors complain if they outlive its modules


def _distance(cosmo: Any, z: Any) -> np.ndarray:
    """Comoving distance in Mpc."""
    z = np.asarray(z, float)
    return cosmo.comoving_radial_distance(1 / (1 + z.ravel())).reshape(z.shape)


@lru_cache(maxsize=8)
def _spectrum_table(parameters: tuple[float, ...], z_edges: tuple[float, ...]) -> np.ndarray:
    """(ell, shell, shell) on `_LOG_ELL`.

    C_ab = integral over k_par > 0 of Re(A_a conj(A_b)) / pi, where a thin slice at distance chi has
    A = sqrt(P(k)) / chi * sinc(k_par width / 2) * exp(i k_par chi), with k^2 = k_par^2 + (ell / chi)^2.
    As a product of amplitudes, every matrix is positive semi-definite.
    """
    cosmo = _ccl_cosmology(parameters)
    chi_edges = _distance(cosmo, z_edges)
    # A sum over even steps in k_par repeats the shells along the line of sight: keep the copies 2 Gpc away.
    step = 2 * np.pi / (chi_edges[-1] - chi_edges[0] + 2000)
    k_par = np.arange(step / 2, 300 / np.diff(chi_edges).min(), step)  # misses 0.2% of the thinnest window

    slices = []
    for shell, (near, far) in enumerate(zip(chi_edges[:-1], chi_edges[1:], strict=True)):
        count = int(np.ceil((far - near) / (0.04 * (far + near))))
        z = np.linspace(z_edges[shell], z_edges[shell + 1], count + 1)
        walls = _distance(cosmo, z)
        for z_mid, chi, width in zip(
            z[:-1] + np.diff(z) / 2, walls[:-1] + np.diff(walls) / 2, np.diff(walls), strict=True
        ):
            window = np.sinc(k_par * width / (2 * np.pi)) * np.exp(1j * k_par * chi) / (chi * count)
            log_power = np.log(cosmo.nonlin_matter_power(np.exp(_LOG_K), 1 / (1 + z_mid)))
            slices.append((shell, chi, window, log_power))

    n_shells = len(z_edges) - 1
    table = np.empty((len(_LOG_ELL), n_shells, n_shells))
    for row, ell in enumerate(np.exp(_LOG_ELL)):
        amplitude = np.zeros((n_shells, len(k_par)), complex)
        for shell, chi, window, log_power in slices:
            log_k = np.log(k_par**2 + (ell / chi) ** 2) / 2
            amplitude[shell] += window * np.exp(np.interp(log_k, _LOG_K, log_power, right=-np.inf) / 2)
        parts = amplitude.view(float)
        table[row] = parts @ parts.T * step / np.pi
    table.flags.writeable = False
    return table


def _interpolate(table: np.ndarray, ell: Any) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    return CubicSpline(_LOG_ELL, table)(np.log(np.clip(ell, *np.exp(_LOG_ELL[[0, -1]]))))


def _hankel_transform(table: np.ndarray, theta_rad: np.ndarray) -> np.ndarray:
    """w(theta) = integral of ell C_ell J0(ell theta) / 2 pi, by FFTLog: (ell, pair) -> (pair, theta)."""
    from scipy.fft import fht
    from scipy.interpolate import CubicSpline

    log_ell, step = np.linspace(np.log(1e-6), np.log(1e9), 4096, retstep=True)
    ell = np.exp(log_ell)
    integrand = _interpolate(table, ell).T * ell * np.exp(-((ell / 5e5) ** 4)) / (2 * np.pi)
    log_theta = -log_ell[::-1]
    return CubicSpline(log_theta, fht(integrand, step, mu=0), axis=1)(np.log(theta_rad)) / theta_rad
