"""Outliers: galaxies far from their bin's core. Their prior is the same whatever range the shells cover.

Most of its width is shared by all bins, so the tails that the data can see teach it those that they cannot.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import expit, log_expit

from ..common.arrays import Array
from .bin_cores import Cores, log_z, volume
from .options import USUAL_OUTLIERS
from .priors import normal

# Lengths are in the typical width of a core: photo-z that scatter more also fail more often, and further.
# Bright samples with a scatter of 0.02 have 0.3 to 0.5% of outliers (arXiv:2602.01548). HSC's have 8% at a
# scatter of 0.04, and 15% at 0.05 (Tanaka et al. 2018, arXiv:1704.05988).
USUAL_WIDTH = 0.055  # the recipe's outlier fraction is for cores this wide in ln(1 + z)
WIDTH_POWER = 3.0  # less than those figures give, as a core's width also holds that of its photo-z bin
MOST_FACTOR = 4.0  # a core that is wider still has taken most failures into its own wings
WINGS = 2.5  # nearer than this, galaxies count as the core's own
REACH = 8.0  # outliers thin out by a factor of e over this distance
# Outliers are the sample's own galaxies, which end a little beyond its last bin: sharply for a bright sample
# with good photo-z, and slowly for a faint one. For a flux limit's z^2 exp(-(z / z0)^1.5), the counts there
# fall by a factor of e in about 0.15 of ln(1 + z), which is the width of such a sample's bins.
BEYOND, FALL = 1.5, 1.0
UNBINNED = 6.0  # over the square of the number of bins: a lone bin need not be its sample's last
LONE_BIN = 3.0  # it may be a whole flux-limited sample, with a tenth of its galaxies in the far tail
# Prior widths of ln(fraction), for the sample, each side of the cores, and each side of each bin. The first
# puts 0.3% and 15% within one and a half widths of the usual 2%.
LEVEL, BY_SIDE, BY_BIN = 1.4, 0.7, 0.9
LOG_REACH, LOG_FALL = 0.6, 0.6  # both lengths are known to a factor of two
VANISHING = 0.6  # one width below its median the level falls e times further, so a sample can have none
# Optical colours confuse the Lyman break with the one at 4000 A. So deep samples' nearest bins hold galaxies
# from beyond z = 1.5 (1 to 7% in DES and HSC), and dropout samples hold nearby ones
# (3 to 20% in HSC's). Bright samples have none.
DISTANT_SHARE, DEEP_WIDTH, NEARBY_SHARE = 0.01, 0.13, 0.05
# Each is a soft step in redshift, with its place and width.
DISTANT_FROM, DISTANT_TO, NEAR_BINS, DROPOUT_BINS = (1.5, 0.1), (2.6, -0.3), (0.6, -0.15), (2.3, 0.2)
# A sample holds confused galaxies only if it reaches their redshift, which its faint end does up to this many
# widths beyond its last bin.
CONFUSED_Z, FAINT_END = 2.3, 4.0
NEARBY_DEPTH = 0.2  # of z^2 exp(-z / depth), which peaks where the two breaks fall in the same filter
_GRID = np.linspace(0, 7, 1401)  # the redshifts over which fractions are counted


class Tails(NamedTuple):
    parts: Array  # (3, photo, shell) the median share of each bin: below its core, above it, and confused
    log_reach: Array  # (photo, shell) the fall that is due to the distance from the core
    log_parent: Array  # (shell,) and that due to the end of the sample

    @classmethod
    def of(cls, z_edges: np.ndarray, cores: Cores, fraction: float) -> "Tails":
        width, x, centre = cores.typical_width, log_z(_GRID), np.expm1(cores.centre)
        z, last = np.expm1(x), cores.centre.max() + (BEYOND + UNBINNED / len(centre) ** 2) * width
        parent = volume(z) * expit((last - x) / (FALL * width))
        scattered = _on_shells(z_edges, parent * np.exp(-np.abs(x - cores.centre) / (REACH * width)))
        scattered *= fraction * min((width / USUAL_WIDTH) ** WIDTH_POWER, MOST_FACTOR)
        scattered *= LONE_BIN if len(centre) == 1 else 1.0
        scattered /= 1 + (WINGS / (1e-9 + cores.distance)) ** 4
        islands = [_step(z, DISTANT_FROM) * _step(z, DISTANT_TO), z**2 * np.exp(-z / NEARBY_DEPTH)]
        distant, nearby = _on_shells(z_edges, np.array(islands))
        confused = DISTANT_SHARE * min(width / DEEP_WIDTH, 1) ** 2 * _step(centre, NEAR_BINS) * distant
        confused *= expit((last - np.log1p(CONFUSED_Z)) / width + FAINT_END)
        confused += NEARBY_SHARE * _step(centre, DROPOUT_BINS) * nearby
        sides = scattered * (np.multiply.outer([-1, 1], cores.distance) > 0)
        parts = np.concatenate([sides, confused[None] * fraction / USUAL_OUTLIERS])
        beyond_wings = np.maximum(np.abs(log_z(z_edges) - cores.centre) - WINGS * cores.width, 0)
        log_parent = log_expit((last - log_z(z_edges)) / (FALL * width))
        return cls(parts, -beyond_wings / (REACH * width), log_parent)

    @property
    def expected(self) -> np.ndarray:
        return self.parts.sum(axis=0)

    def sample(self) -> Array:
        """(photo, shell) the outliers, as a share of the core."""
        level, fall, by_side, reach = jnp.split(normal("outliers", 6)[:, None, None], [1, 2, 4])
        own, mistaken = jnp.split(BY_BIN * normal("own_outliers", *self.parts.shape[:2])[..., None], [2])
        level = LEVEL * level - VANISHING * jnp.logaddexp(0, -2 * level - 1) ** 2
        thinning = self.log_reach * jnp.expm1(LOG_REACH * reach) + self.log_parent * jnp.expm1(
            LOG_FALL * fall
        )
        scattered = jnp.sum(
            jnp.exp(level + BY_SIDE * by_side + own) * jnp.exp(thinning) * self.parts[:2], axis=0
        )
        # Spectra rarely reach these, and deep fields rule out many more: so they grow linearly, at most.
        return scattered + (mistaken[0] + jnp.sqrt(1 + mistaken[0] ** 2)) * self.parts[2]


def _step(z: np.ndarray, step: tuple[float, float]) -> np.ndarray:
    return expit((z - step[0]) / step[1])


def _on_shells(z_edges: np.ndarray, density: np.ndarray) -> np.ndarray:
    """(n, shell) the share in each shell of densities (n, cell) on the grid."""
    # Summed from the far end, so that the faintest shells are not lost to rounding.
    above = np.pad(np.cumsum(density[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    return -np.diff([np.interp(z_edges, _GRID, row / row[0]) for row in above])
