"""The outlier floor under the scatter kernel, and coordinates that soften the walls around it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..common.arrays import Array, namespace
from ..sampling.hints import Values
from .columns import SITE
from .term import normal, standardised

# Prior widths of the floor's logarithm. Outlier rates of photo-z codes differ by factors of a few.
LEVEL = 1.3
BY_BIN = 0.5  # templates pile galaxies up at some photo-z
BY_SIDE = 0.7  # failures tend to go one way
BY_ISLAND = 1.1  # confused breaks send them to particular redshifts
KERNEL_SLACK = 0.03  # the relative change of the kernel that could hide some floor


class Floor(NamedTuple):
    fraction: Array  # (shell,) the expected outlier fraction times each shell's share of the range
    side: Array  # (photo, shell) -BY_SIDE below each bin, to +BY_SIDE above it
    shell_cells: Array  # (shell, cell)
    photo_cells: Array  # (photo, cell)

    @classmethod
    def of(cls, fraction: np.ndarray, distance: np.ndarray, z: np.ndarray, photo_z: np.ndarray) -> "Floor":
        """`distance` (photo, shell) is in units of each bin's expected width."""
        return cls(fraction, BY_SIDE * np.tanh(distance), BY_ISLAND * _cells(z), _cells(photo_z))

    def sample(self) -> Array:
        """(photo, shell) the outliers, as a share of the core."""
        islands = normal("islands", self.shell_cells.shape[1], self.photo_cells.shape[1])
        log_floor = _level(normal("outliers")) + BY_BIN * normal("pile_ups", len(self.side))[:, None]
        log_floor += self.side * normal("lopsided") + self.photo_cells @ islands.T @ self.shell_cells.T
        return self.fraction * jnp.exp(log_floor)


class Walls(NamedTuple):
    """The floor is log-normal and the data bound it linearly, so the potential is a double exponential.

    Here an island's floor is logarithmic in its coordinate only while it is too faint to see. The last
    three fields, (shell cell, photo cell), give ln(signal-to-noise) of each island as a linear function.
    """

    floor: Floor
    constant: Array
    gain: Array  # per unit of the island's own latent
    side: Array  # per unit of `lopsided`

    @classmethod
    def distant(cls, floor: Floor) -> "Walls":
        ones = np.ones((floor.shell_cells.shape[1], floor.photo_cells.shape[1]))
        return cls(floor, -40 * ones, ones, 0 * ones)

    def fitted(self, typical: Values, resolution: Values) -> "Walls":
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
        return Walls(self.floor, constant, gain, np.einsum("rcjk,jk->rc", weights, self.floor.side))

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
        level, lopsided = _level(others["outliers"])[..., None, None], others["lopsided"][..., None, None]
        return self.constant + level + self.gain * islands + self.side * lopsided + piles[..., None, :]


def _level(latent: Array) -> Array:
    """ln of the level, less about half the variance of the other factors.

    It falls away quickly below its median, so that a sample can have no outliers at all.
    """
    return LEVEL * latent - 0.7 - 0.6 * namespace(latent).logaddexp(0, -2 * latent - 1) ** 2


def _cells(z: np.ndarray) -> np.ndarray:
    """(n, cell): overlapping cells about two bins wide, with unit variance everywhere."""
    nodes = np.linspace(-1, 1, int(np.clip((len(z) + 2) // 2, 2, 6)))
    cells = np.exp(-2 * ((standardised(z)[:, None] - nodes) / (nodes[1] - nodes[0])) ** 2)
    return cells / np.linalg.norm(cells, axis=1, keepdims=True)
