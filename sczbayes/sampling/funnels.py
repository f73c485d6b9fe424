"""Coordinates for a block that a learned scale multiplies.

Where the data fix the product, the block shrinks as its scale grows; where they do not, it stays standard
normal. In a linear model it is Gaussian at each scale, and these coordinates standardise that Gaussian.
"""

from dataclasses import dataclass, field, replace

import jax
import numpy as np

from ..common.arrays import Array, namespace
from .hints import Scaled, Values


def offset_name(block: str) -> str:
    """The key under which a block's offset is kept among the values."""
    return f"{block}:offset"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Funnel:
    """What the data say about each row of a block, at a typical value of its scale."""

    hint: Scaled = field(metadata={"static": True})
    offset_name: str = field(metadata={"static": True})
    scale: Array
    offset: Array  # (row, n) the typical one
    directions: Array  # (row, n, n) orthonormal columns
    information: Array  # (row, n) the data's precision along each, over the prior's
    pull: Array  # (row, n) the mean along each, times the whole precision

    @classmethod
    def plain(cls, name: str, hint: Scaled, shape: tuple[int, ...]) -> "Funnel":
        zeros = np.zeros(shape).reshape(shape[0] if hint.by_rows else 1, -1)
        directions = np.tile(np.eye(zeros.shape[1]), (len(zeros), 1, 1))
        return cls(hint, offset_name(name), np.zeros(()), zeros, directions, zeros, zeros)

    def fitted(
        self, draws: np.ndarray, others: Values, covariance: np.ndarray, precision: np.ndarray
    ) -> "Funnel":
        """From draws (draw, ...), their marginal covariance and their conditional precision.

        A block that can trade off against others is loose in the first and tight in the second, so their
        geometric mean is used. An offset takes those trades out.
        """
        rows, n = self.pull.shape
        covariance, precision = (
            np.einsum("rarb->rab", m.reshape(rows, n, rows, n)) for m in (covariance, precision)
        )
        root = np.linalg.cholesky(covariance)
        ratios, vectors = np.linalg.eigh(root.mT @ precision @ root)
        has_offset = self.offset_name in others
        half = root @ vectors * np.maximum(ratios, 1)[:, None] ** (-0.5 if has_offset else -0.25)
        variance, directions = np.linalg.eigh(half @ half.mT)
        information = np.maximum(1 / variance - 1, 0)
        funnel = replace(
            self,
            scale=others[self.hint.scale].mean(),
            offset=others[self.offset_name].mean(axis=0).reshape(rows, n) if has_offset else self.offset,
            directions=directions,
            information=information,
            pull=0 * information,
        )
        unpulled, width = funnel._gaussian(others)
        response = replace(funnel, pull=1 + funnel.pull)._gaussian(others)[0] - unpulled
        rest = funnel._along(draws.reshape(-1, rows, n)) - unpulled
        pull = np.sum(rest * response / width**2, axis=0) / np.sum((response / width) ** 2, axis=0)
        plausible = 4 * np.sqrt(information * (1 + information))
        return replace(funnel, pull=np.clip(pull, -plausible, plausible))

    def value(self, own: Array, others: Values) -> tuple[Array, Array]:
        """The block, and ln of the Jacobian."""
        mean, width = self._gaussian(others)
        value = (self.directions * (mean + width * own.reshape(mean.shape))[:, None]).sum(axis=2)
        return value.reshape(own.shape), namespace(width).log(width).sum()

    def coordinates(self, value: np.ndarray, others: Values) -> np.ndarray:
        """The inverse of `value`, with any leading axes."""
        mean, width = self._gaussian(others)
        return ((self._along(value.reshape(mean.shape)) - mean) / width).reshape(value.shape)

    def _along(self, values: Array) -> Array:
        return (values[..., None, :] @ self.directions)[..., 0, :]

    def _gaussian(self, others: Values) -> tuple[Array, Array]:
        """The mean and the width (..., row, n) along each direction."""
        scale, pull = others[self.hint.scale], self.pull
        xp = namespace(scale)
        growth = xp.exp(self.hint.spread * (scale - self.scale))[..., None, None]
        if self.offset_name in others:
            offset = others[self.offset_name].reshape(*scale.shape, *pull.shape) - self.offset
            pull = pull - self.information * xp.exp(-self.hint.spread * self.scale) * self._along(offset)
        variance = 1 / (1 + self.information * growth**2)
        return pull * growth * variance, xp.sqrt(variance)
