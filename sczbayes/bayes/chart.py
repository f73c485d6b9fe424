"""The sampler's coordinates, in which the posterior is close to Gaussian, and its potential energy.

A position is flat: one coordinate per entry of P, then the latents in alphabetical order. Each column of
P is a vector g of positive weights over its sum. Any chart gives the same posterior, since the
Jacobian is exact; a good one only makes the sampler faster.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..forward import Array
from . import density
from .density import SCALE_SPREAD, Design, Latents

# The sum of each column's weights is an auxiliary Gamma(n, n) variable, with this n.
SUM_STIFFNESS = 400.0


class Layout(NamedTuple):
    """Sizes that are fixed at compilation."""

    P_shape: tuple[int, int]
    latents: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def n_entries(self) -> int:
        return math.prod(self.P_shape)

    @property
    def size(self) -> int:
        return self.n_entries + sum(math.prod(shape) for _, shape in self.latents)

    @property
    def rough(self) -> list[str]:
        """The latents that a learned scale multiplies."""
        names = dict(self.latents)
        return [name for name in names if name + "_scale" in names]

    def split(self, x: Array) -> tuple[Array, Latents]:
        """(..., size) -> the coordinates of P (..., shell, photo), and the latents by name."""
        ends = np.cumsum([self.n_entries, *(math.prod(shape) for _, shape in self.latents)])
        split: Any = np.split if isinstance(x, np.ndarray) else jnp.split
        pieces, batch = split(x, ends[:-1], axis=-1), x.shape[:-1]
        named = zip(self.latents, pieces[1:], strict=True)
        latents = {name: piece.reshape(batch + shape) for (name, shape), piece in named}
        return pieces[0].reshape(batch + self.P_shape), latents

    def join(self, coordinates: np.ndarray, latents: Latents) -> np.ndarray:
        batch = coordinates.shape[:-2]
        pieces = [
            coordinates,
            *(np.broadcast_to(latents[name], batch + shape) for name, shape in self.latents),
        ]
        return np.concatenate([piece.reshape(*batch, -1) for piece in pieces], axis=-1)

    def scale_mask(self) -> np.ndarray:
        """(size,) True for the learned scales."""
        flags = {name: name.endswith("_scale") for name, _ in self.latents}
        return self.join(np.zeros(self.P_shape, bool), flags)


class Chart(NamedTuple):
    """Constants of the coordinates. All but the last two are (shell, photo)."""

    log_unit: Array  # weights are linear in their coordinate above this, and squeezed below
    pivot: Array  # the coordinate around which an entry widens as its prior weakens
    follow: Array  # 0 to 1: how far an entry is set by the prior, and so moves with the prior's centre
    log_alpha: Array  # the Dirichlet parameters at which those two adjustments vanish
    log_total: Array  # (photo,) the same for each column's sum of them
    centring: dict[str, Array]  # per rough latent, 0 to 1: how far it is set by the data, not by its scale
    scales: dict[str, Array]  # per rough latent: its scale's value at which that adjustment vanishes


class Likelihood(NamedTuple):
    data: Array  # (point,)
    precision: Array  # (point, point)


class Point(NamedTuple):
    """Everything that follows from a position."""

    weights: Array  # g (shell, photo)
    latents: Latents
    alpha: Array  # (shell, photo)
    amplitudes: density.Amplitudes
    prediction: Array  # (point,)
    terms: dict[str, Array]  # the optional terms, each (pair x band,)


def plain_chart(layout: Layout, unit: np.ndarray | float) -> Chart:
    """Coordinates that do not follow the hyperparameters."""
    zeros, shapes = np.zeros(layout.P_shape), dict(layout.latents)
    centring = {name: np.zeros(shapes[name]) for name in layout.rough}
    return Chart(
        zeros + np.log(unit),
        zeros,
        zeros,
        zeros,
        zeros[0],
        centring,
        {name: np.zeros(()) for name in centring},
    )


def potential(
    x: Array, layout: Layout, design: Design, chart: Chart, likelihood: Likelihood | None
) -> tuple[Array, Point]:
    """Minus the log posterior density at x, up to a constant; None leaves out the SC and CZ data."""
    coordinates, latents = layout.split(x)
    energy: Array = 0.0
    for name in layout.rough:
        log_stretch = _log_stretch(chart, latents, name)
        latents[name] = latents[name] * jnp.exp(log_stretch)
        energy -= log_stretch.sum()
    energy += 0.5 * jnp.sum(jnp.concatenate([value.ravel() for value in latents.values()]) ** 2)

    alpha = density.concentration(latents, design)
    total = alpha.sum(axis=0)
    log_width, log_shift = _following(chart, jnp.log(alpha), jnp.log(total))
    log_rectified, slope = _log_rectifier(chart.pivot + coordinates * jnp.exp(log_width))
    log_weights = chart.log_unit + log_shift + log_rectified
    weights = jnp.exp(log_weights)
    sums = weights.sum(axis=0)
    # The Dirichlet density of weights / sums and the Gamma density of sums, with their Jacobians.
    energy -= jnp.sum(alpha * log_weights - _log_gamma(alpha) + jnp.log(slope) + log_width)
    energy -= jnp.sum(
        _log_gamma(total) + (SUM_STIFFNESS - total) * jnp.log(sums) - SUM_STIFFNESS * (sums - 1)
    )

    C = density.amplitudes(latents, design)
    prediction, terms = density.correlations(weights / sums, C, latents, design)
    if likelihood is not None:
        energy += _half_chi2(prediction - likelihood.data, likelihood.precision)
    if "spec_auto" in design:
        auto = design["spec_auto"]
        energy += 0.5 * jnp.sum(
            ((density.spec_auto_mean(C, latents, design) - auto["value"]) / auto["error"]) ** 2
        )
    return energy, Point(weights, latents, alpha, C, prediction, terms)


def position(
    layout: Layout, chart: Chart, weights: np.ndarray, latents: Latents, alpha: np.ndarray
) -> np.ndarray:
    """The inverse of the chart, in NumPy: (..., shell, photo) weights and their latents -> (..., size)."""
    stored = dict(latents)
    for name in layout.rough:
        stored[name] = latents[name] * np.exp(-_log_stretch(chart, latents, name))
    log_width, log_shift = _following(chart, np.log(alpha), np.log(alpha.sum(axis=-2, keepdims=True)))
    rectified = inverse_rectifier(np.log(np.maximum(weights, 1e-300)) - chart.log_unit - log_shift)
    return layout.join((rectified - chart.pivot) * np.exp(-log_width), stored)


def inverse_rectifier(log_value: np.ndarray) -> np.ndarray:
    # ln r - 1 / r^2 is concave in ln r, so Newton's steps rise to the root from a start below it.
    log_r = np.where(log_value > -1, log_value, -0.5 * np.log(np.abs(log_value) + 2))
    for _ in range(12):
        squeeze = np.exp(-2 * log_r)
        log_r = log_r + (log_value - log_r + squeeze) / (1 + 2 * squeeze)
    return 2 * np.sinh(log_r)


def _log_rectifier(x: Array) -> tuple[Array, Array]:
    """ln h(x) and its derivative, where h tends to x above 0 and to exp(-x^2) below.

    The data are Gaussian in P, so large entries should be linear. Near zero a Dirichlet goes as a power of
    P, which this tail turns into a Gaussian.
    """
    root = jnp.sqrt(x**2 + 4)
    r = (x + root) / 2
    return jnp.log(r) - 1 / r**2, (1 + 2 / r**2) / root


def _following(chart: Chart, log_alpha: Array, log_total: Array) -> tuple[Array, Array]:
    """How much each entry's coordinate is widened, and its weight multiplied, by the present prior."""
    growth = log_alpha - chart.log_alpha
    return -0.5 * chart.follow * growth, chart.follow * (growth - (log_total - chart.log_total))


def _log_stretch(chart: Chart, latents: Latents, name: str) -> Array:
    excess = latents[name + "_scale"] - chart.scales[name]
    return (
        -SCALE_SPREAD * excess.reshape(excess.shape + (1,) * chart.centring[name].ndim) * chart.centring[name]
    )


def _log_gamma(x: Array) -> Array:
    """ln Gamma(x) for x > 0, good to 1e-11, from Stirling's series at x + 6: two logarithms, no branches."""
    y = x + 6
    q = 1 / y**2
    series = (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q / 1188)))) / y
    pair = x * (x + 5)
    return (
        (y - 0.5) * jnp.log(y)
        - y
        + 0.5 * math.log(2 * math.pi)
        + series
        - jnp.log(pair * (pair + 4) * (pair + 6))
    )


@jax.custom_jvp
def _half_chi2(residual: Array, precision: Array) -> Array:
    return 0.5 * residual @ (precision @ residual)


@_half_chi2.defjvp
def _half_chi2_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # One product serves the value and the gradient. The precision is a constant.
    residual, precision = primals
    pull = precision @ residual
    return 0.5 * residual @ pull, tangents[0] @ pull
