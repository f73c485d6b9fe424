"""Coordinates for a block that a learned scale multiplies.

Where the data fix the product, the block shrinks as its scale grows; where they do not, it stays standard
normal. In a linear model it is Gaussian at each scale, and these coordinates standardise that Gaussian.
"""

from dataclasses import dataclass, field, replace

import jax
import numpy as np
from scipy import linalg

from ..forward import Array, namespace
from ..hints import Scaled, Values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Funnel:
    """What the data say about a block of n values, at a typical value of its scale."""

    hint: Scaled = field(metadata={"static": True})
    scale: Array
    directions: Array  # (n, n) orthonormal columns
    information: Array  # (n,) the data's precision along each, over the prior's
    pull: Array  # (n,) the mean along each, times the whole precision

    @classmethod
    def plain(cls, hint: Scaled, n: int) -> "Funnel":
        return cls(hint, np.zeros(()), np.eye(n), np.zeros(n), np.zeros(n))

    def fitted(
        self, draws: np.ndarray, others: Values, covariance: np.ndarray, precision: np.ndarray
    ) -> "Funnel":
        """From draws (draw, n), their marginal covariance and their conditional precision.

        A block that can trade off against others is loose in the first and tight in the second, so their
        geometric mean is used.
        """
        root = np.linalg.cholesky(covariance)
        ratios, vectors = linalg.eigh(root.T @ precision @ root)
        half = root @ vectors * np.maximum(ratios, 1) ** -0.25
        variance, directions = linalg.eigh(half @ half.T)
        information = np.maximum(1 / variance - 1, 0)
        funnel = Funnel(self.hint, others[self.hint.scale].mean(), directions, information, 1 + 0 * variance)
        response, width = funnel._gaussian(others)
        pull = np.sum(draws @ directions * response / width**2, axis=0) / np.sum(
            (response / width) ** 2, axis=0
        )
        plausible = 4 * np.sqrt(information * (1 + information))
        return replace(funnel, pull=np.clip(pull, -plausible, plausible))

    def value(self, own: Array, others: Values) -> tuple[Array, Array]:
        """The block, and ln of the Jacobian."""
        mean, width = self._gaussian(others)
        value = self.directions @ (mean + width * own.ravel())
        return value.reshape(own.shape), namespace(width).log(width).sum()

    def coordinates(self, value: np.ndarray, others: Values) -> np.ndarray:
        """The inverse of `value`, with any leading axes."""
        mean, width = self._gaussian(others)
        return ((value.reshape(mean.shape) @ self.directions - mean) / width).reshape(value.shape)

    def _gaussian(self, others: Values) -> tuple[Array, Array]:
        """The mean and the width (..., n) along each direction."""
        scale = others[self.hint.scale]
        xp = namespace(scale)
        growth = xp.exp(self.hint.spread * (scale - self.scale))[..., None]
        variance = 1 / (1 + self.information * growth**2)
        return self.pull * growth * variance, xp.sqrt(variance)
