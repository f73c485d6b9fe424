"""Departures of each bin's n(z) from a smooth shape: shoulders, second peaks and large-scale structure."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro

from ..common.arrays import Array
from ..sampling.hints import Hint, Scaled, Values
from ..survey import Survey
from .bin_cores import TAIL_DISTANCE, Cores, covered, log_z
from .coordinates.degeneracy import ByOverlap, ByShell, degeneracy
from .priors import IMPORTANCE, SCALE_SPREAD, covariance_root, leading_modes, matern, rough, rough_hints

# Typical sizes in ln n(z), which the data can raise or lower severalfold. Photo-z codes get a core's shape
# right to about a tenth, and a tail's to a factor of two.
CORE, TAIL = 0.1, 0.6
# Where no spectra reach, only a tail's sum matters, which has a prior of its own. Large wiggles on top of
# that would let a tail that nothing can see hold any share of a bin.
UNSEEN_TAIL = 0.2
SPIKY = 0.3  # the share of the variance that changes from shell to shell
SPIKE_REACH = 0.02  # in ln(1 + z)
SMOOTH_REACH = 0.8  # in `stretched` distances: about a width of the core
STRETCH = 1.5  # in widths: beyond this, features widen in proportion to their distance
STRUCTURE, STRUCTURE_REACH = 0.03, 0.025  # bumps in the whole sample's dN/dz, which all bins share
# Modes for all bins together, and the limits for one. Further ones would touch too few galaxies to matter.
N_MODES, FEWEST_MODES, MOST_MODES = 120, 12, 24


class Wiggles(NamedTuple):
    modes: Array  # (photo, mode, shell)
    degeneracy: ByShell | ByOverlap
    structure: Array  # (shell, shell)

    @classmethod
    def of(
        cls, survey: Survey, cores: Cores, expected: np.ndarray, freedom: float, centred: bool
    ) -> "Wiggles":
        """`expected` (photo, shell) is roughly each n(z). `centred` ones leave its place and width alone."""
        x, modes = log_z(survey.z_edges), []
        seen = covered(survey)
        spikes = np.exp(-np.abs(x - x[:, None]) / SPIKE_REACH)
        n_modes = int(np.clip(N_MODES // len(expected), FEWEST_MODES, MOST_MODES))
        for distance, share in zip(cores.distance, expected, strict=True):
            smooth = matern(stretched(distance), SMOOTH_REACH)
            root = (
                freedom
                * size(distance, seen)[:, None]
                * covariance_root((1 - SPIKY) * smooth + SPIKY * spikes)
            )
            own = leading_modes(
                without_moments(root, distance) if centred else root, share**IMPORTANCE, n_modes
            ).T
            modes.append(own)
        structure = STRUCTURE * covariance_root(matern(x, STRUCTURE_REACH))
        return cls(np.array(modes), degeneracy(survey, np.array(modes), expected), freedom * structure)

    def sample(self, smooth: Array) -> Array:
        """n(z), (photo, shell), with wiggles."""
        log_nz = jnp.log(smooth + 1e-30) + self.structure @ rough("structure", len(self.structure))
        numpyro.deterministic("log_smooth_nz", log_nz)
        sizes = rough("wiggles", *self.modes.shape[:2])
        return jnp.exp(log_nz + jnp.sum(self.modes * sizes[..., None], axis=1))

    def start(self) -> Values:
        return {"wiggles": np.zeros(self.modes.shape[:2])}

    def hints(self) -> dict[str, Hint]:
        return rough_hints("structure", "wiggles") | {"wiggles": Scaled("wiggles_scale", SCALE_SPREAD, True)}

    def offset(self, site: str, values: Values) -> Array | None:
        return self.degeneracy.sizes(values["log_smooth_nz"]) if site == "wiggles" else None


def size(distance: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(shell,) the typical wiggle at these distances from a core, given the share that spectra cover."""
    return CORE + (UNSEEN_TAIL + (TAIL - UNSEEN_TAIL) * seen - CORE) * distance**2 / (
        distance**2 + TAIL_DISTANCE**2
    )


def stretched(distance: np.ndarray) -> np.ndarray:
    """A coordinate in which features are equally wide: those of the tails span more redshift."""
    return np.arcsinh(distance / STRETCH)


def without_moments(changes: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Changes of ln n(z), (shell, change), less what alters the core's norm, place or width."""
    soft = distance / np.sqrt(1 + distance**2 / TAIL_DISTANCE**2)
    moments, weight = np.vander(soft, 3), np.exp(-(distance[:, None] ** 2) / 4)
    # Where shells are wider than the core, its moments are all that there is: the ridge leaves some.
    gram = moments.T @ (weight**2 * moments) + 0.05 * np.eye(3)
    return changes - np.sqrt(weight) * moments @ np.linalg.solve(gram, moments.T @ (weight**2 * changes))
