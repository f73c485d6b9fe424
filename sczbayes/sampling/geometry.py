"""The posterior's mode and shape, from which the sampler gets its coordinates and its metric."""

from collections.abc import Callable, Iterable
from typing import Any, cast

import jax
import numpy as np
from scipy import linalg

from .funnels import Funnel, offset_name
from .hints import Scaled
from .kernels import BATCH, Metric
from .simplex import LooseDirichlet, TightDirichlet, log_rectifier
from .target import Target
from .transforms import Affine, Point, initial_transforms

Mapper = Callable[..., Iterable[Any]]  # `map`, or a pool's

# Curvature below this, in units of the standard normal prior, is taken for this.
MIN_CURVATURE = 0.3
CREEPING = 0.01  # a step that gains less than this share of the misfit


def find_mode(
    target: Target, x: np.ndarray, tolerance: float = 0.05, tilt: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Levenberg-Marquardt descent from x: the position and its potential, to which tilt @ x is added.

    The learned scales stay where they are, because the joint mode lies at the tip of their funnels.
    """
    free = np.flatnonzero(~target.layout.is_scale)
    dampings = np.geomspace(0.03, 3e5, BATCH)
    tilt = np.zeros(len(x)) if tilt is None else tilt
    energy = target.potential(x[None])[0] + x @ tilt
    for _ in range(100):
        curvature = target.curvature(x)
        values, vectors = linalg.eigh(curvature.hessian[np.ix_(free, free)], driver="evd")
        trials = np.tile(x, (len(dampings), 1))
        gradient = curvature.gradient[free] + tilt[free]
        trials[:, free] -= (gradient @ vectors / (np.abs(values) + dampings[:, None])) @ vectors.T
        energies = np.nan_to_num(target.potential(trials) + trials @ tilt, nan=np.inf, neginf=np.inf)
        gain = energy - energies.min()
        if gain > 0:
            x, energy = trials[energies.argmin()], energies.min()
        # Where the model cannot fit the data, the descent creeps on at a rate that would never mend that.
        chi2 = target.likelihood.chi2(target.points(x[None]).prediction)[0]
        if not gain > max(tolerance, CREEPING * (chi2 / 2 - len(target.likelihood.data))):
            break
    return x, float(energy)


def typical_point(target: Target, x: np.ndarray) -> np.ndarray:
    """From a mode in the initial coordinates to where the posterior holds most mass.

    A mode prefers whatever gives the model freedom to fit the noise, such as large scales and many outliers.
    Counting the posterior's volume, -ln det(Hessian) / 2, takes that preference out.
    """
    x, tilt = find_mode(target, _with_likely_scales(target, x, _root_at(target, x)))[0], np.zeros(len(x))
    for _ in range(4):
        root = _root_at(target, x)
        tilt = (tilt + target.narrowing(x, root.T)) / 2  # a whole step would overshoot
        x = find_mode(target, _with_likely_scales(target, x, root), tilt=tilt)[0]
    return x


def _root_at(target: Target, x: np.ndarray) -> np.ndarray:
    """(size, free) a root of the covariance near x, at fixed scales."""
    free = np.flatnonzero(~target.layout.is_scale)
    root = np.zeros((len(x), len(free)))
    root[free] = _inverse_root(target.curvature(x).hessian[np.ix_(free, free)])
    return root


def _with_likely_scales(target: Target, x: np.ndarray, root: np.ndarray) -> np.ndarray:
    """With each learned scale where the evidence peaks (MacKay 1992), and its product with its block kept."""
    places, steps, x = target.layout.split(np.arange(len(x))), np.linspace(-3, 3, 61), x.copy()
    for name, hint in target.density.hints.items():
        if isinstance(hint, Scaled):
            own, scale, growth = places[name], places[hint.scale], hint.spread * steps
            determined = own.size - np.sum(root[own] ** 2)
            cost = determined * growth + np.sum(x[own] ** 2) / 2 * np.exp(-2 * growth)
            best = np.argmin(cost + (x[scale] + steps) ** 2 / 2)
            x[scale] += steps[best]
            x[own] *= np.exp(-growth[best])
    return x


def constrained_parameters(target: Target, x: np.ndarray) -> float:
    """How many directions the Gaussian data, and not the prior, determine near x."""
    free = np.ix_(*2 * [~target.layout.is_scale])
    curvature = target.curvature(x)
    values, vectors = linalg.eigh(curvature.prior[free], driver="evd")
    data = curvature.data[free]
    return float(np.trace(np.linalg.solve(data + (vectors * np.abs(values)) @ vectors.T, data)))


def laplace_metric(
    target: Target, positions: np.ndarray, scale_width: np.ndarray | float, mapper: Mapper = map
) -> Metric:
    """A Gaussian from the mean curvature over `positions` (n, size).

    Curvature misjudges the learned scales, so they get `scale_width`, and the rest respond to them linearly.
    """
    hessian: Any = sum(mapper(lambda x: target.curvature(x).hessian, positions)) / len(positions)
    scales = target.layout.is_scale
    root = _inverse_root(hessian[np.ix_(~scales, ~scales)])
    factor = np.zeros_like(hessian)
    factor[np.ix_(~scales, ~scales)] = root
    factor[np.ix_(~scales, scales)] = -root @ (root.T @ hessian[np.ix_(~scales, scales)]) * scale_width
    factor[scales, scales] = scale_width
    return Metric(positions.mean(axis=0), _triangular(factor))


def reparameterised(target: Target, points: Point) -> Target:
    """The target in coordinates suited to the neighbourhood of some points."""
    layout = target.layout
    typical = jax.tree.map(lambda values: values.mean(axis=0), points)
    plain = initial_transforms(target.density.start, target.density.hints)
    loose = [name for name in points.concentrations if name not in layout.tight]
    for name, alpha in points.concentrations.items():
        typical.concentrations[name] = middle = np.exp(np.log(alpha).mean(axis=0))
        # Averaged relative to the prior's centre, or rare large centres would set the pivot of small entries.
        relative = points.values[name] / alpha * alpha.sum(axis=-1, keepdims=True)
        typical.values[name] = relative.mean(axis=0) * middle / middle.sum(axis=-1, keepdims=True)
    for name in loose:
        plain[name] = LooseDirichlet.plain(cast(LooseDirichlet, target.transforms[name]).log_unit)

    # Measure the curvature at the typical point, in coordinates that follow nothing.
    unadapted = target.changed(transforms=plain)
    centre = unadapted.position(typical)
    curvature = unadapted.curvature(centre)
    hessian, free = curvature.hessian, ~layout.is_scale
    root = np.zeros((len(free), free.sum()))  # of the covariance at fixed scales
    root[free] = _inverse_root(hessian[np.ix_(free, free)])
    places, transforms, resolution = layout.split(np.arange(layout.size)), dict(plain), {}
    for name in loose:
        own, weights, alpha = places[name], typical.values[name], typical.concentrations[name]
        slope = weights * log_rectifier(centre[own])[1]
        variance, precision = np.sum(root[own] ** 2, axis=-1) * slope**2, np.diag(hessian)[own] / slope**2
        transforms[name] = LooseDirichlet.of(weights, alpha, variance, precision)
        resolution[name] = slope**2 / np.maximum(np.diag(curvature.data)[own], 1e-12) + weights**2 / alpha
    later = np.zeros(0, int)  # blocks with an offset make way for earlier ones, which are that much looser
    for name, part in reversed(plain.items()):
        own = places[name].ravel()
        if isinstance(part, Funnel):
            coupling = hessian[np.ix_(later, own)]
            precision = hessian[np.ix_(own, own)] - coupling.T @ np.linalg.solve(
                hessian[np.ix_(later, later)], coupling
            )
            transforms[name] = part.fitted(
                points.values[name], points.values, root[own] @ root[own].T, precision
            )
            later = np.r_[later, own] if offset_name(name) in points.values else later
        elif not isinstance(part, LooseDirichlet | TightDirichlet | Affine):
            transforms[name] = part.fitted(typical.values, resolution)
    return target.changed(transforms=transforms)


def adapted_metric(whitened: np.ndarray, gradients: np.ndarray) -> Metric:
    """A metric for whitened draws (n, size), which differs from 1 where they and their gradients demand it.

    The geometric mean of the draws' covariance and the inverse of the gradients' is exact for a Gaussian from
    few draws, since their noise cancels. Only clear departures from 1 are kept.
    """
    n, size = whitened.shape
    offset = whitened.mean(axis=0)
    ridge = 0.3 * size / n * np.eye(size)
    spread = (whitened - offset).T @ (whitened - offset) / n + ridge
    values, vectors = linalg.eigh(np.cov(gradients.T, bias=True) + ridge, driver="evd")
    root, inverse_root = vectors * np.sqrt(values), vectors / np.sqrt(values)
    values, vectors = linalg.eigh(root.T @ spread @ root, driver="evd")
    half = inverse_root @ vectors * values**0.25
    values, vectors = linalg.eigh(half @ half.T, driver="evd")
    widths = np.where(np.abs(np.log(values)) > np.log(1.5), np.sqrt(values), 1.0)
    return Metric(offset, _triangular(vectors * widths))


def _inverse_root(hessian: np.ndarray) -> np.ndarray:
    values, vectors = linalg.eigh(hessian, driver="evd")
    return vectors / np.sqrt(np.maximum(np.abs(values), MIN_CURVATURE))


def _triangular(factor: np.ndarray) -> np.ndarray:
    """The lower triangular factor of the same covariance."""
    return linalg.qr(factor.T, mode="r")[0].T
