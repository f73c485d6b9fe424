"""Coordinates for Dirichlet vectors. Each is a vector g of positive weights, divided by their sum.

Entries that the data set are linear in their coordinate, as the data are Gaussian in them. Entries that the
prior sets move with its centre, and widen as it weakens.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, namespace

# The sum of the weights is an auxiliary Gamma(n, n) variable, with this n.
SUM_STIFFNESS = 400.0
# A weight that underflowed to 0 would have an infinite density, if its Dirichlet parameter is below 1.
LEAST_LOG = -300.0


class LooseDirichlet(NamedTuple):
    """The constants of one block, each shaped like it but for the last."""

    log_unit: Array  # weights are linear in their coordinate above this, and squeezed below
    pivot: Array  # the coordinate around which an entry widens as its prior weakens
    follow: Array  # 0 to 1: how far an entry is set by the prior
    log_alpha: Array  # the Dirichlet parameters at which those two adjustments vanish
    log_total: Array  # (..., 1) the same for their sum

    @classmethod
    def plain(cls, log_unit: np.ndarray) -> "LooseDirichlet":
        """Coordinates that ignore the prior."""
        zeros = np.zeros_like(log_unit)
        return cls(log_unit, zeros, zeros, zeros, zeros[..., :1])

    @classmethod
    def of(
        cls, weights: np.ndarray, alpha: np.ndarray, variance: np.ndarray, precision: np.ndarray
    ) -> "LooseDirichlet":
        """For typical weights, given each one's marginal variance and conditional precision."""
        log_unit = np.log(1.3 * np.clip(np.sqrt(variance), 1e-6, 0.1))
        follow = np.clip(alpha / weights**2 / precision, 0, 1)
        pivot = inverse_rectifier(np.log(weights) - log_unit)
        return cls(log_unit, pivot, follow, np.log(alpha), np.log(alpha.sum(axis=-1, keepdims=True)))

    def value(self, own: Array, alpha: Array) -> tuple[Array, Array]:
        """The weights, and ln of the Jacobian times the auxiliary density."""
        xp = namespace(own)
        log_width, log_shift = self._following(alpha)
        log_rectified, slope = log_rectifier(self.pivot + own * xp.exp(log_width))
        log_weights = self.log_unit + log_shift + log_rectified
        weights = xp.exp(xp.maximum(log_weights, LEAST_LOG))
        sums = weights.sum(axis=-1)
        auxiliary = (SUM_STIFFNESS - own.shape[-1]) * xp.log(sums) - SUM_STIFFNESS * (sums - 1)
        return weights, xp.sum(log_weights + xp.log(slope) + log_width) + auxiliary.sum()

    def coordinates(self, weights: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """The inverse of `value`, with any leading axes."""
        log_width, log_shift = self._following(alpha)
        rectified = inverse_rectifier(np.log(np.maximum(weights, 1e-300)) - self.log_unit - log_shift)
        return (rectified - self.pivot) * np.exp(-log_width)

    def _following(self, alpha: Array) -> tuple[Array, Array]:
        """ln of how much each coordinate is widened, and each weight multiplied, by the present prior."""
        xp = namespace(alpha)
        growth = xp.log(alpha) - self.log_alpha
        total_growth = xp.log(alpha.sum(axis=-1, keepdims=True)) - self.log_total
        return -0.5 * self.follow * growth, self.follow * (growth - total_growth)


class TightDirichlet(NamedTuple):
    """Coordinates in which a tight Dirichlet is close to standard normal, wherever its centre moves.

    The cube root of a Gamma variable is nearly normal (Wilson and Hilferty 1931). Rectified, it stays so
    down to parameters of 0.5.
    """

    total: Array

    def value(self, own: Array, alpha: Array) -> tuple[Array, Array]:
        """As `LooseDirichlet.value`."""
        xp = namespace(own)
        step = _ROOT_STEP / xp.sqrt(alpha)
        log_root, slope = log_rectifier(_ROOT_PIVOT + step * own)
        log_weights = xp.log(alpha / self.total) + 3 * (log_root - _LOG_ROOT)
        weights = xp.exp(xp.maximum(log_weights, LEAST_LOG))
        sums = weights.sum(axis=-1)
        auxiliary = (self.total - own.shape[-1]) * xp.log(sums) - self.total * (sums - 1)
        return weights, xp.sum(log_weights + xp.log(slope * step)) + auxiliary.sum()

    def coordinates(self, weights: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        log_root = np.log(np.maximum(weights, 1e-300) * self.total / alpha) / 3 + _LOG_ROOT
        return (inverse_rectifier(log_root) - _ROOT_PIVOT) * np.sqrt(alpha) / _ROOT_STEP


def log_rectifier(x: Array) -> tuple[Array, Array]:
    """ln h(x) and its derivative, where h tends to x above 0 and to exp(-x^2) below.

    Near zero a Dirichlet goes as a power of the weight, which this tail turns into a Gaussian.
    """
    xp = namespace(x)
    root = xp.sqrt(x**2 + 4)
    r = (x + root) / 2
    return xp.log(r) - 1 / r**2, (1 + 2 / r**2) / root


def inverse_rectifier(log_value: np.ndarray) -> np.ndarray:
    # ln r - 1 / r^2 is concave in ln r, so Newton's steps rise to the root from a start below it.
    log_r = np.where(log_value > -1, log_value, -0.5 * np.log(np.abs(log_value) + 2))
    for _ in range(12):
        squeeze = np.exp(-2 * log_r)
        log_r = log_r + (log_value - log_r + squeeze) / (1 + 2 * squeeze)
    return 2 * np.sinh(log_r)


_ROOT_PIVOT = 0.93  # where the rectifier bends as a Gamma variable's cube root does
_LOG_ROOT, _ROOT_SLOPE = map(float, log_rectifier(np.array(_ROOT_PIVOT)))
_ROOT_STEP = 1 / (3 * _ROOT_SLOPE)
