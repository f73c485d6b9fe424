"""Outliers: galaxies far from their bin's core. Their prior is the same whatever range the shells cover."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import expit, log_expit

from ..common.arrays import Array
from .bin_cores import Cores, log_z, volume
from .options import USUAL_OUTLIERS
from .priors import normal

# Lengths are in the typical width of a core: photo-z that scatter more also fail more often, and further.
USUAL_WIDTH = 0.055  # the recipe's outlier fraction is for cores this wide in ln(1 + z)
REACH = 8.0  # outliers thin out by a factor of e over this distance
# Outliers are the sample's own galaxies, which end a little beyond its last bin: sharply for a bright sample
# with good photo-z, and slowly for a faint one. For a flux limit's z^2 exp(-(z / z0)^1.5), the counts there
# fall by a factor of e in about 0.15 of ln(1 + z), which is the width of such a sample's bins.
BEYOND, FALL, LOG_FALL = 1.5, 1.0, 0.4
# Prior widths of ln(fraction). Outlier rates of photo-z codes differ by factors of a few.
LEVEL, BY_SIDE, BY_BIN = 1.0, 0.7, 0.7
# Optical colours confuse the Lyman break with the one at 4000 A. So deep samples' nearest bins hold galaxies
# from beyond z = 1.5 (1 to 7% in DES and HSC), and dropout samples hold nearby ones
# (3 to 20% in HSC's). Bright samples have none.
DISTANT_SHARE, DEEP_WIDTH, NEARBY_SHARE = 0.01, 0.13, 0.05
WINGS = 2.5  # in widths of a core: nearer than this, galaxies count as the core's own
_GRID = np.linspace(0, 7, 1401)  # the redshifts over which fractions are counted


class Tails(NamedTuple):
    parts: Array  # (3, photo, shell) the median share of each bin: below its core, above it, and confused
    log_parent: Array  # (shell,) the fall that is due to the end of the sample

    @classmethod
    def of(cls, z_edges: np.ndarray, cores: Cores, fraction: float) -> "Tails":
        width, x, centre = cores.typical_width, log_z(_GRID), np.expm1(cores.centre)
        z, last = np.expm1(x), cores.centre.max() + BEYOND * width
        parent = volume(z) * expit((last - x) / (FALL * width))
        scattered = _on_shells(z_edges, parent * np.exp(-np.abs(x - cores.centre) / (REACH * width)))
        scattered *= min(fraction * width / USUAL_WIDTH, 0.5) / (1 + (WINGS / (1e-9 + cores.distance)) ** 4)
        distant, nearby = _on_shells(
            z_edges, np.array([expit((z - 1.5) / 0.1) * expit((2.6 - z) / 0.3), z**2 * np.exp(-z / 0.2)])
        )
        confused = DISTANT_SHARE * min(width / DEEP_WIDTH, 1) ** 3 * expit((0.5 - centre) / 0.1) * distant
        confused += NEARBY_SHARE * expit((centre - 2.3) / 0.2) * nearby
        sides = scattered * expit(np.multiply.outer([-2, 2], cores.distance))
        parts = np.concatenate([sides, confused[None] * fraction / USUAL_OUTLIERS])
        return cls(parts, log_expit((last - log_z(z_edges)) / (FALL * width)))

    @property
    def expected(self) -> np.ndarray:
        return self.parts.sum(axis=0)

    def sample(self) -> Array:
        """(photo, shell) the outliers, as a share of the core."""
        level, fall, by_side = jnp.split(normal("outliers", 4), [1, 2])
        own, mistaken = jnp.split(BY_BIN * normal("own_outliers", *self.parts.shape[:2])[..., None], [2])
        # The level falls away quickly below its median, so that a sample can have no outliers at all.
        level = LEVEL * level - 0.6 * jnp.logaddexp(0, -2 * level - 1) ** 2
        scattered = jnp.sum(jnp.exp(BY_SIDE * by_side[:, None, None] + own) * self.parts[:2], axis=0)
        # Spectra rarely reach these, and deep fields rule out many more: so they grow linearly, at most.
        confused = (mistaken[0] + jnp.sqrt(1 + mistaken[0] ** 2)) * self.parts[2]
        return jnp.exp(level + self.log_parent * jnp.expm1(LOG_FALL * fall)) * scattered + confused


def _on_shells(z_edges: np.ndarray, density: np.ndarray) -> np.ndarray:
    """(n, shell) the share in each shell of densities (n, cell) on the grid."""
    # Summed from the far end, so that the faintest shells are not lost to rounding.
    above = np.pad(np.cumsum(density[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    return -np.diff([np.interp(z_edges, _GRID, row / row[0]) for row in above])
