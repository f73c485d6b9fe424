"""Coordinates for the islands of the paper's outlier floor."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...sampling.hints import Values
from ..columns import SITE
from ..outlier_floor import BY_BIN, BY_ISLAND, Floor, log_level

KERNEL_SLACK = 0.03  # the relative change of the kernel that could hide some floor


class IslandCoordinates(NamedTuple):
    """The floor is log-normal and the data bound it linearly, so the potential is a double exponential.

    Here an island's floor is logarithmic in its coordinate only while it is too faint to see. The last
    three fields, (shell cell, photo cell), give ln(signal-to-noise) of each island as a linear function.
    """

    floor: Floor
    constant: Array
    gain: Array  # per unit of the island's own latent
    side: Array  # per unit of `lopsided`

    @classmethod
    def distant(cls, floor: Floor) -> "IslandCoordinates":
        ones = np.ones((floor.shell_cells.shape[1], floor.photo_cells.shape[1]))
        return cls(floor, -40 * ones, ones, 0 * ones)

    def fitted(self, typical: Values, resolution: Values) -> "IslandCoordinates":
        rows, columns = self.floor.shell_cells, self.floor.photo_cells
        share = np.einsum("kr,jc->rcjk", rows / BY_ISLAND, columns) ** 2
        information = (
            share * self.floor.fraction**2 / (resolution[SITE] + (KERNEL_SLACK * typical[SITE]) ** 2)
        )
        total = information.sum(axis=(2, 3)) + 1e-300
        weights = information / total[:, :, None, None]
        gain = np.maximum(np.einsum("rcjk,kr,jc->rc", weights, rows, columns), 0.3)
        islands = np.einsum("rcjk,kj->rc", weights, rows @ typical["islands"] @ columns.T)
        constant = 0.5 * np.log(total) + islands - gain * typical["islands"]
        return IslandCoordinates(
            self.floor, constant, gain, np.einsum("rcjk,jk->rc", weights, self.floor.side)
        )

    def value(self, own: Array, others: Values) -> tuple[Array, Array]:
        unbounded = self._log_significance(own, others)
        significance = jnp.logaddexp(0, unbounded)
        squeeze = jnp.log(significance) - unbounded
        return own + squeeze / self.gain, -jnp.sum(squeeze + significance)

    def coordinates(self, value: np.ndarray, others: Values) -> np.ndarray:
        log_significance = np.clip(self._log_significance(value, others), -300, 300)
        significance = np.exp(log_significance)
        unbounded = significance + np.log(-np.expm1(-significance))
        return value + (unbounded - log_significance) / self.gain

    def _log_significance(self, islands: Array, others: Values) -> Array:
        cells = self.floor.photo_cells**2
        piles = BY_BIN * others["pile_ups"] @ (cells / cells.sum(axis=0))
        level, lopsided = log_level(others["outliers"])[..., None, None], others["lopsided"][..., None, None]
        return self.constant + level + self.gain * islands + self.side * lopsided + piles[..., None, :]
