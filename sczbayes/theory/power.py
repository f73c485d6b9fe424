"""The matter power spectrum. Wavenumbers are in 1/Mpc and spectra in Mpc^3, without h."""

import numpy as np

from .cosmology import Cosmology

_CMB_TEMPERATURE = 2.7255 / 2.7  # in the unit of Eisenstein & Hu
_LOG_K = np.linspace(np.log(1e-5), np.log(1e6), 800)  # for integrals over the whole spectrum
_LOG_RADIUS = np.linspace(np.log(1e-5), np.log(100), 160)  # Mpc: where the non-linear scale is looked for


def transfer_function(cosmology: Cosmology, k: np.ndarray) -> np.ndarray:
    """With baryon wiggles. Equation numbers are those of Eisenstein & Hu (1998), ApJ 496, 605."""
    matter, baryons = cosmology.omega_m * cosmology.h**2, cosmology.omega_b * cosmology.h**2
    f_b = baryons / matter
    z_eq = 2.5e4 * matter / _CMB_TEMPERATURE**4  # (2)
    k_eq = 7.46e-2 * matter / _CMB_TEMPERATURE**2  # (3)
    b1, b2 = 0.313 * matter**-0.419 * (1 + 0.607 * matter**0.674), 0.238 * matter**0.223
    z_drag = 1291 * matter**0.251 / (1 + 0.659 * matter**0.828) * (1 + b1 * baryons**b2)  # (4)
    r_drag, r_eq = (31.5e3 * baryons / _CMB_TEMPERATURE**4 / z for z in (z_drag, z_eq))  # (5)
    horizon = np.log((np.sqrt(1 + r_drag) + np.sqrt(r_drag + r_eq)) / (1 + np.sqrt(r_eq)))
    horizon *= 2 / (3 * k_eq) * np.sqrt(6 / r_eq)  # (6)
    k_silk = 1.6 * baryons**0.52 * matter**0.73 * (1 + (10.4 * matter) ** -0.95)  # (7)
    q, ks = k / (13.41 * k_eq), k * horizon  # (10)

    def pressureless(alpha: float, beta: float) -> np.ndarray:  # (19), (20)
        logarithm = np.log(np.e + 1.8 * beta * q)
        return logarithm / (logarithm + (14.2 / alpha + 386 / (1 + 69.9 * q**1.08)) * q**2)

    a1 = (46.9 * matter) ** 0.670 * (1 + (32.1 * matter) ** -0.532)
    a2 = (12.0 * matter) ** 0.424 * (1 + (45.0 * matter) ** -0.582)
    alpha_c = a1**-f_b * a2 ** -(f_b**3)  # (11)
    b1, b2 = 0.944 / (1 + (458 * matter) ** -0.708), (0.395 * matter) ** -0.0266
    beta_c = 1 / (1 + b1 * ((1 - f_b) ** b2 - 1))  # (12)
    blend = 1 / (1 + (ks / 5.4) ** 4)  # (18)
    cold = blend * pressureless(1, beta_c) + (1 - blend) * pressureless(alpha_c, beta_c)  # (17)

    y = (1 + z_eq) / (1 + z_drag)
    root = np.sqrt(1 + y)
    suppression = y * (-6 * root + (2 + 3 * y) * np.log((root + 1) / (root - 1)))  # (15)
    alpha_b = 2.07 * k_eq * horizon * (1 + r_drag) ** -0.75 * suppression  # (14)
    beta_b = 0.5 + f_b + (3 - 2 * f_b) * np.sqrt((17.2 * matter) ** 2 + 1)  # (24)
    phase = ks / np.cbrt(1 + (8.41 * matter**0.435 / ks) ** 3)  # (22), (23)
    damped = alpha_b / (1 + (beta_b / ks) ** 3) * np.exp(-((k / k_silk) ** 1.4))
    acoustic = (pressureless(1, 1) / (1 + (ks / 5.2) ** 2) + damped) * np.sinc(phase / np.pi)  # (21)
    return f_b * acoustic + (1 - f_b) * cold  # (16)


def linear_variance(cosmology: Cosmology, k: np.ndarray) -> np.ndarray:
    """k^3 P(k) / (2 pi^2) today, normalised to sigma8."""

    def shape(k: np.ndarray) -> np.ndarray:
        return k ** (3 + cosmology.n_s) * transfer_function(cosmology, k) ** 2

    x = np.exp(_LOG_K) * 8 / cosmology.h
    sphere = 3 * (np.sin(x) - x * np.cos(x)) / x**3
    return shape(k) * cosmology.sigma8**2 / np.trapezoid(shape(np.exp(_LOG_K)) * sphere**2, _LOG_K)


def matter_power(cosmology: Cosmology, z: np.ndarray, k: np.ndarray) -> np.ndarray:
    """(z, k): Halofit, from the appendix of Takahashi et al. (2012), ApJ 761, 152, with w = -1."""
    growth, omega = cosmology.growth(z)[:, None], cosmology.matter_fraction(z)[:, None]
    radius, n, curvature = _nonlinear_scale(cosmology, growth)
    a = 10 ** (1.5222 + 2.8553 * n + 2.3706 * n**2 + 0.9903 * n**3 + 0.2250 * n**4 - 0.6038 * curvature)
    b = 10 ** (-0.5642 + 0.5864 * n + 0.5716 * n**2 - 1.5474 * curvature)
    c = 10 ** (0.3698 + 2.0404 * n + 0.8161 * n**2 + 0.5869 * curvature)
    gamma = 0.1971 - 0.0843 * n + 0.8460 * curvature
    alpha = np.abs(6.0835 + 1.3373 * n - 0.1959 * n**2 - 5.5274 * curvature)
    beta = 2.0379 - 0.7354 * n + 0.3157 * n**2 + 1.2490 * n**3 + 0.3980 * n**4 - 0.1682 * curvature
    nu = 10 ** (5.2105 + 3.6902 * n)
    f1, f2, f3 = omega**-0.0307, omega**-0.0585, omega**0.0743

    y, linear = k * radius, growth**2 * linear_variance(cosmology, k)
    two_halo = linear * (1 + linear) ** beta / (1 + alpha * linear) * np.exp(-y / 4 - y**2 / 8)
    one_halo = a * y ** (3 * f1) / (1 + b * y**f2 + (c * f3 * y) ** (3 - gamma)) / (1 + nu / y**2)
    return (two_halo + one_halo) * 2 * np.pi**2 / k**3


def _nonlinear_scale(cosmology: Cosmology, growth: np.ndarray) -> list[np.ndarray]:
    """The radius of the Gaussian filter with unit variance, and the spectrum's slope and curvature there."""
    x2 = np.exp(2 * (_LOG_RADIUS[:, None] + _LOG_K)).clip(max=200)
    filtered = linear_variance(cosmology, np.exp(_LOG_K)) * np.exp(-x2) * (_LOG_K[1] - _LOG_K[0])
    variance = filtered.sum(1)
    slope = 2 * (filtered * x2).sum(1) / variance
    curvature = slope**2 + 4 * (filtered * x2 * (1 - x2)).sum(1) / variance
    log_radius, slope, curvature = (
        np.interp(2 * np.log(growth), -np.log(variance), column) for column in (_LOG_RADIUS, slope, curvature)
    )
    return [np.exp(log_radius), slope - 3, curvature]
