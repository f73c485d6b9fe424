"""The sampler's coordinates, in which the posterior is close to Gaussian, and its potential energy.

A position is flat: one coordinate per entry of P, then the latents in alphabetical order. Each column of
P is a vector g of positive weights over its sum. Any chart gives the same posterior, since the
Jacobian is exact; a good one only makes the sampler faster.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...forward import Array
from .. import density
from ..density import Design, Latents
from .funnels import Funnel
from .walls import Walls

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
    """Constants of the coordinates. The first four are (shell, photo)."""

    log_unit: Array  # weights are linear in their coordinate above this, and squeezed below
    pivot: Array  # the coordinate around which an entry widens as its prior weakens
    follow: Array  # 0 to 1: how far an entry is set by the prior, and so moves with the prior's centre
    log_alpha: Array  # the Dirichlet parameters at which those two adjustments vanish
    log_total: Array  # (photo,) the same for each column's sum of them
    funnels: dict[str, Funnel]  # for each rough latent
    walls: Walls | None  # None without a learned outlier floor


class Point(NamedTuple):
    """Everything that follows from a position."""

    weights: Array  # g (shell, photo)
    latents: Latents
    alpha: Array  # (shell, photo)
    amplitudes: density.Amplitudes
    prediction: Array  # (point,)
    terms: dict[str, Array]  # the optional terms, each (pair x band,)

    @property
    def P(self) -> Array:
        return self.weights / self.weights.sum(axis=-2, keepdims=True)


def plain_chart(layout: Layout, unit: np.ndarray | float) -> Chart:
    """Coordinates that do not follow the hyperparameters."""
    zeros, shapes = np.zeros(layout.P_shape), dict(layout.latents)
    funnels = {name: Funnel.plain(math.prod(shapes[name])) for name in layout.rough}
    walls = Walls.distant(shapes["islands"], layout.P_shape[1]) if "islands" in shapes else None
    return Chart(zeros + np.log(unit), zeros, zeros, zeros, zeros[0], funnels, walls)


def prior_potential(layout: Layout, design: Design, chart: Chart, x: Array) -> tuple[Array, Point]:
    """Minus the log density at x, up to a constant, of all but the SC and CZ data."""
    coordinates, latents = layout.split(x)
    energy: Array = 0.0
    for name, funnel in chart.funnels.items():
        latents[name], log_jacobian = funnel.latent(latents[name], latents[name + "_scale"])
        energy -= log_jacobian
    if chart.walls is not None:
        latents["islands"], log_jacobian = chart.walls.islands(latents)
        energy -= log_jacobian
    energy += 0.5 * jnp.sum(jnp.concatenate([value.ravel() for value in latents.values()]) ** 2)

    alpha = density.once(density.concentration(latents, design))
    total = alpha.sum(axis=0)
    log_width, log_shift = _following(chart, jnp.log(alpha), jnp.log(total))
    log_rectified, slope = _log_rectifier(chart.pivot + coordinates * jnp.exp(log_width))
    log_weights = density.once(chart.log_unit + log_shift + log_rectified)
    weights = jnp.exp(log_weights)
    sums = weights.sum(axis=0)
    # The Dirichlet density of weights / sums and the Gamma density of sums, with their Jacobians.
    energy -= jnp.sum(alpha * log_weights - _log_gamma(alpha) + jnp.log(slope) + log_width)
    energy -= jnp.sum(
        _log_gamma(total) + (SUM_STIFFNESS - total) * jnp.log(sums) - SUM_STIFFNESS * (sums - 1)
    )

    C = density.amplitudes(latents, design)
    prediction, terms = density.correlations(weights / sums, C, latents, design)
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
    for name, funnel in chart.funnels.items():
        stored[name] = funnel.coordinates(latents[name], latents[name + "_scale"])
    if chart.walls is not None:
        stored["islands"] = chart.walls.coordinates(latents)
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
