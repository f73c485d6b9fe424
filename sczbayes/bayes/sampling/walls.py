"""Coordinates for the outlier floor that soften the walls which the data put around it.

The floor is log-normal, and the data bound it linearly, so the potential rises as a double exponential in
each island's latent. Here an island's floor is logarithmic in its coordinate only while it is too faint to
see, and linear beyond.
"""

from typing import NamedTuple

import numpy as np

from ...forward import Array
from ..density import Design, Latents, floor_level, namespace


class Walls(NamedTuple):
    """ln(signal-to-noise) of each island's floor, as a linear function. Each is (row cell, column cell)."""

    constant: Array
    gain: Array  # per unit of the island's own latent
    side: Array  # per unit of `lopsided`
    piles: Array  # (photo, column cell) per unit of `pile_ups`

    @classmethod
    def distant(cls, shape: tuple[int, ...], n_photo: int) -> "Walls":
        """Too far away to matter."""
        return cls(np.full(shape, -40.0), np.ones(shape), np.zeros(shape), np.zeros((n_photo, shape[1])))

    @classmethod
    def of(cls, scatter: Design, typical: Latents, variance: np.ndarray) -> "Walls":
        """`variance` (shell, photo) is how much floor each entry of P could hide."""
        rows, columns = scatter["island_rows"], scatter["island_columns"]
        share = np.einsum("kr,cj->rckj", rows / np.linalg.norm(rows, axis=1, keepdims=True), columns) ** 2
        information = share * (scatter["outliers"] * scatter["shell_share"][:, None]) ** 2 / variance
        total = information.sum(axis=(2, 3)) + 1e-300
        weights = information / total[:, :, None, None]
        gain = np.maximum(np.einsum("rckj,kr,cj->rc", weights, rows, columns), 0.3)
        islands = np.einsum("rckj,kj->rc", weights, rows @ typical["islands"] @ columns)
        return cls(
            constant=0.5 * np.log(total) + islands - gain * typical["islands"],
            gain=gain,
            side=np.einsum("rckj,kj->rc", weights, scatter["side"]),
            piles=0.5 * columns.T**2 / np.sum(columns**2, axis=1),
        )

    def islands(self, coordinates: Latents) -> tuple[Array, Array]:
        """The islands' latents, and ln of the Jacobian."""
        xp = namespace(coordinates["islands"])
        unbounded = self._log_significance(coordinates)
        significance = xp.logaddexp(0, unbounded)
        squeeze = xp.log(significance) - unbounded
        return coordinates["islands"] + squeeze / self.gain, -xp.sum(squeeze + significance)

    def coordinates(self, latents: Latents) -> np.ndarray:
        """The inverse of `islands`, in NumPy and with any leading axes."""
        log_significance = np.clip(self._log_significance(latents), -300, 300)
        significance = np.exp(log_significance)
        unbounded = significance + np.log(-np.expm1(-significance))
        return latents["islands"] + (unbounded - log_significance) / self.gain

    def _log_significance(self, latents: Latents) -> Array:
        level, lopsided = (
            floor_level(latents["outliers"])[..., None, None],
            latents["lopsided"][..., None, None],
        )
        piles = (latents["pile_ups"] @ self.piles)[..., None, :]
        return self.constant + level + self.gain * latents["islands"] + self.side * lopsided + piles
