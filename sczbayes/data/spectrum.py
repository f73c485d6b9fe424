"""The angular power spectrum behind a correlation function, and the Gaussian scatter that it causes."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import j1

from ..survey import Survey

SQUARE_DEGREE = np.radians(1.0) ** 2


class ScaleKernels(NamedTuple):
    """Covariance between scales, each (d, d), per unit of signal x signal, signal x noise, noise x noise.

    Signal is in units of the template; noise is the shot noise 1 / density, in steradians.
    """

    signal: np.ndarray
    mixed: np.ndarray
    noise: np.ndarray


def bin_edges(centres: np.ndarray) -> np.ndarray:
    """(d + 1,) edges around increasing centres: midway in ln if the centres are nearer to log-spaced."""

    def midway(values: np.ndarray) -> np.ndarray:
        inner = (values[1:] + values[:-1]) / 2
        return np.concatenate([[2 * values[0] - inner[0]], inner, [2 * values[-1] - inner[-1]]])

    def unevenness(values: np.ndarray) -> float:
        return float(np.std(np.log(np.diff(values))))

    if len(centres) == 1:
        return centres[0] * np.array([0.5, 1.5])
    if unevenness(np.log(centres)) <= unevenness(centres):
        return np.exp(midway(np.log(centres)))
    return np.maximum(midway(centres), 0.05 * centres[0])


def scale_kernels(survey: Survey, template: np.ndarray, template_error: np.ndarray) -> ScaleKernels:
    """Flat-sky Gaussian kernels for fields whose correlations are multiples of `template` (d,)."""
    area = float(survey.area_deg2 or 0.0) * SQUARE_DEGREE
    scales = np.radians(survey.theta) if survey.ell is None else survey.ell
    order = np.argsort(scales)
    build = _angle_kernels if survey.ell is None else _multipole_kernels
    kernels = build(bin_edges(scales[order]), template[order], template_error[order], area)
    back = np.ix_(np.argsort(order), np.argsort(order))
    return ScaleKernels(*(kernel[back] for kernel in kernels))


def _multipole_kernels(edges: np.ndarray, power: np.ndarray, error: np.ndarray, area: float) -> ScaleKernels:
    modes = np.diff(edges**2) * area / (4 * np.pi)
    power = np.maximum(power, error)
    return ScaleKernels(np.diag(power**2 / modes), np.diag(power / modes), np.diag(1 / modes))


def _angle_kernels(edges: np.ndarray, w: np.ndarray, error: np.ndarray, area: float) -> ScaleKernels:
    # Modes longer than the footprint are lost to its mean density.
    ell = np.geomspace(min(np.sqrt(4 * np.pi / area), 0.3 / edges[-1]), 60 / edges[0], 3000)
    measure = ell**2 * np.log(ell[1] / ell[0]) / (2 * np.pi)
    inside = edges[:, None] * j1(edges[:, None] * ell)
    annulus_j0 = 2 * np.diff(inside, axis=0) / (np.diff(edges**2)[:, None] * ell)  # (d, ell)

    # The taper removes oscillations that the grid cannot follow and that would cancel anyway.
    taper = np.exp(-((edges[1:, None] * ell / 60) ** 4))
    power = _fit_power(ell, annulus_j0 * taper * measure, w, error)
    signal, mixed = ((annulus_j0 * measure * power**n) @ annulus_j0.T / area for n in (2, 1))
    return ScaleKernels(signal, mixed, np.diag(1 / (area * np.pi * np.diff(edges**2))))


def _fit_power(ell: np.ndarray, transform: np.ndarray, w: np.ndarray, error: np.ndarray) -> np.ndarray:
    """A positive, smooth power spectrum (ell,) with `transform @ power` close to `w`."""
    log_ell = np.log(ell)
    knots = np.linspace(log_ell[0], log_ell[-1], 14)
    tents = np.maximum(0, 1 - np.abs(log_ell[:, None] - knots) / (knots[1] - knots[0]))
    bend = np.diff(np.eye(len(knots)), 2, axis=0) / 0.25
    tolerance = np.hypot(error, 0.02 * w)
    guess = -1.2 * knots
    unit = transform @ np.exp(tents @ guess) / tolerance
    guess += np.log(max(unit @ (w / tolerance), np.linalg.norm(unit)) / (unit @ unit))
    # Where the angles say nothing, the spectrum keeps to the usual power law within a factor of ten.
    penalty = np.vstack([bend, np.eye(len(knots)) / 2.3])

    def misfit(log_power: np.ndarray) -> np.ndarray:
        residual = (transform @ np.exp(tents @ log_power) - w) / tolerance
        return np.concatenate([residual, penalty @ (log_power - guess)])

    def slope(log_power: np.ndarray) -> np.ndarray:
        return np.vstack([(transform * np.exp(tents @ log_power)) @ tents / tolerance[:, None], penalty])

    return np.exp(tents @ least_squares(misfit, guess, slope, ftol=1e-4).x)
