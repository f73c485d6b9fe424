"""Coordinates for latents that a learned scale multiplies.

Where the data fix the product, the latent shrinks as its scale grows; where they do not, it stays standard
normal. In a linear model it is Gaussian at each scale, and these coordinates standardise that Gaussian.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...forward import Array
from ..density import SCALE_SPREAD, namespace


class Funnel(NamedTuple):
    """What the data say about one latent of n values, at a typical value of its scale."""

    scale: Array
    directions: Array  # (n, n) orthonormal columns
    information: Array  # (n,) the data's precision along each, over the prior's
    pull: Array  # (n,) the mean along each, times the whole precision

    @classmethod
    def plain(cls, n: int) -> "Funnel":
        return cls(np.zeros(()), np.eye(n), np.zeros(n), np.zeros(n))

    @classmethod
    def of(
        cls, values: np.ndarray, scales: np.ndarray, covariance: np.ndarray, precision: np.ndarray
    ) -> "Funnel":
        """From draws (draw, n) and (draw,), the marginal covariance and the conditional precision.

        A latent that can trade off against others is loose in the first and tight in the second, so their
        geometric mean is used.
        """
        root = np.linalg.cholesky(covariance)
        ratios, vectors = linalg.eigh(root.T @ precision @ root)
        half = root @ vectors * np.maximum(ratios, 1) ** -0.25
        variance, directions = linalg.eigh(half @ half.T)
        information = np.maximum(1 / variance - 1, 0)
        funnel = cls(scales.mean(), directions, information, np.ones(len(variance)))
        response, width = funnel._gaussian(scales)
        pull = np.sum(values @ directions * response / width**2, axis=0) / np.sum(
            (response / width) ** 2, axis=0
        )
        plausible = 4 * np.sqrt(information * (1 + information))
        return funnel._replace(pull=np.clip(pull, -plausible, plausible))

    def latent(self, coordinates: Array, scale: Array) -> tuple[Array, Array]:
        """The latent, and ln of the Jacobian."""
        mean, width = self._gaussian(scale)
        latent = self.directions @ (mean + width * coordinates.ravel())
        return latent.reshape(coordinates.shape), namespace(width).log(width).sum()

    def coordinates(self, latent: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The inverse of `latent`, in NumPy and with any leading axes."""
        mean, width = self._gaussian(scale)
        return ((latent.reshape(mean.shape) @ self.directions - mean) / width).reshape(latent.shape)

    def _gaussian(self, scale: Array) -> tuple[Array, Array]:
        """The mean and the width (..., n) along each direction."""
        xp = namespace(scale)
        growth = xp.exp(SCALE_SPREAD * (scale - self.scale))[..., None]
        variance = 1 / (1 + self.information * growth**2)
        return self.pull * growth * variance, xp.sqrt(variance)
