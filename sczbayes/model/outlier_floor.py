"""The outlier floor under the scatter kernel of the paper's model."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..common.arrays import Array, namespace
from .priors import normal, standardised

# Prior widths of the floor's logarithm. Outlier rates of photo-z codes differ by factors of a few.
LEVEL = 1.3
BY_BIN = 0.5  # templates pile galaxies up at some photo-z
BY_SIDE = 0.7  # failures tend to go one way
BY_ISLAND = 1.1  # confused breaks send them to particular redshifts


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
        log_floor = log_level(normal("outliers")) + BY_BIN * normal("pile_ups", len(self.side))[:, None]
        log_floor += self.side * normal("lopsided") + self.photo_cells @ islands.T @ self.shell_cells.T
        return self.fraction * jnp.exp(log_floor)


def log_level(latent: Array) -> Array:
    """ln of the level, less about half the variance of the other factors.

    It falls away quickly below its median, so that a sample can have no outliers at all.
    """
    return LEVEL * latent - 0.7 - 0.6 * namespace(latent).logaddexp(0, -2 * latent - 1) ** 2


def _cells(z: np.ndarray) -> np.ndarray:
    """(n, cell): overlapping cells about two bins wide, with unit variance everywhere."""
    nodes = np.linspace(-1, 1, int(np.clip((len(z) + 2) // 2, 2, 6)))
    cells = np.exp(-2 * ((standardised(z)[:, None] - nodes) / (nodes[1] - nodes[0])) ** 2)
    return cells / np.linalg.norm(cells, axis=1, keepdims=True)
