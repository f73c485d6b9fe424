"""The uncertainty of the whole n(z) in a few parameters: a shift and a stretch a bin, or linear modes.

Both are chosen to keep what the draws do to a bin's angular power. Plain moments do not: a stretch taken
from the standard deviation follows the tails, and doubles the scatter of a bin's clustering.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..results.curves import middles
from ..theory.cosmology import FIDUCIAL
from ..theory.power import matter_power
from .gaussian import Gaussian
from .sample import Sample

ELL = 300.0  # typical of two-point analyses. It only weighs one redshift against another
KEPT_VARIANCE = 0.9  # of every bin's cumulative n(z)
MOST_VALUES = 30_000_000  # of n(z) in memory at once
_PLANES = 64  # redshifts at which the matter's power is worked out
_CUMULATIVE_POINTS = 100
_STEP = 1e-4  # of the numerical derivatives


@dataclass(frozen=True, eq=False)
class Ensemble:
    edges: np.ndarray  # (cell + 1,) uniform
    central: np.ndarray  # (tomo, cell) densities
    nz: np.ndarray  # (draw, tomo, cell)
    is_source: bool

    @classmethod
    def of(cls, sample: Sample) -> "Ensemble":
        central = sample.central()
        chosen = sample.choose(max(MOST_VALUES // central.size, 200))
        return cls(sample.edges, central, sample.curves(chosen), sample.fit.survey.sample == "source")

    def shifts_and_stretches(self) -> Gaussian:
        """Of (shift 1, stretch 1, shift 2, ...), which move a galaxy to mean + shift + stretch (z - mean).

        Each draw gets the pair that gives the central n(z) that draw's two statistics, to first order.
        """
        z, columns = middles(self.edges), []
        for central, nz in zip(self.central, self.nz.swapaxes(0, 1), strict=True):
            start, offset = self._statistics(z, central), z - np.average(z, weights=central)
            shifted = self._statistics(z + _STEP, central)
            stretched = self._statistics(z + _STEP * offset, central / (1 + _STEP))
            slopes = np.column_stack([shifted - start, stretched - start]) / _STEP
            shift, log_stretch = np.linalg.solve(slopes, (self._statistics(z, nz) - start).T)
            columns += [shift, np.exp(log_stretch)]
        return Gaussian.of(np.transpose(columns))

    def modes(self) -> np.ndarray:
        """(mode, tomo, cell) changes of n(z), whose coefficients are independent standard normals.

        As in mode projection (Bernstein et al., arXiv:2506.00758), directions count by what they do to
        observables. The first two a bin hold all the covariance of the bins' mean redshifts and clustering.
        The rest are principal components of the cumulative n(z), which is what broad kernels such as
        lensing's see. Their number is a multiple of the bins', as SACC's readers assume.
        """
        (count, n_bins, n_cells), z = self.nz.shape, middles(self.edges)
        bins = self.nz.swapaxes(0, 1)
        leading = _centred(np.array([np.c_[nz @ z, _clustering(z, nz)] for nz in bins]))
        leading = _components(np.hstack(list(_unit(leading, axis=1))))
        stride = max(n_cells // _CUMULATIVE_POINTS, 1)
        cumulative = _unit(_centred(np.array([nz.cumsum(axis=1)[:, ::stride].copy() for nz in bins])), (1, 2))
        unexplained = cumulative - leading @ (leading.T @ cumulative)
        scores = np.hstack([leading, _components(np.hstack(list(unexplained)))])  # (draw, mode), orthonormal
        kept = ((scores.T @ cumulative) ** 2).sum(axis=2).cumsum(axis=1)
        needed = max((kept < KEPT_VARIANCE * kept[:, -1:]).sum(axis=1).max() + 1, leading.shape[1])
        modes = np.zeros((-(-needed // n_bins) * n_bins, n_bins, n_cells))
        used = scores[:, : len(modes)].T / np.sqrt(count)
        modes[: len(used)] = np.stack([used @ (nz - nz.mean(axis=0)) for nz in bins], axis=1)
        return modes

    def _statistics(self, z: np.ndarray, nz: np.ndarray) -> np.ndarray:
        """(..., 2). Far tails move a source bin's mean more than its lensing, so there lensing stands in."""
        position = _shear(z, nz, self.edges[-1]) if self.is_source else nz @ z / nz.sum(axis=-1)
        return np.stack([position, _clustering(z, nz)], axis=-1)


@cache
def _limber_weights() -> tuple[np.ndarray, np.ndarray]:
    """Redshifts, and the logarithm of P(ELL / distance, z) / distance^2 there."""
    z, k = np.geomspace(0.02, 10, _PLANES), np.geomspace(1e-3, 10, 100)  # k in 1 / Mpc
    distance, power = FIDUCIAL.distance(z), np.log(matter_power(FIDUCIAL, z, k))
    at_ell = [np.interp(np.log(ELL / d), np.log(k), row) for d, row in zip(distance, power, strict=True)]
    return z, at_ell - 2 * np.log(distance)


def _weight(z: np.ndarray) -> np.ndarray:
    return np.exp(np.interp(z, *_limber_weights()))


def _clustering(z: np.ndarray, nz: np.ndarray) -> np.ndarray:
    """The logarithm of a bin's C_ell with a constant bias, but for a constant. `z` is evenly spaced."""
    return np.log(nz**2 @ (_weight(z) * FIDUCIAL.expansion(z)) * (z[1] - z[0]))


def _shear(z: np.ndarray, nz: np.ndarray, highest: float) -> np.ndarray:
    """The same for its cosmic shear."""
    planes = middles(np.linspace(0, highest, 4 * _PLANES))
    lens, source = FIDUCIAL.distance(planes), FIDUCIAL.distance(z.clip(1e-4))[:, None]
    kernel = nz @ ((1 - lens / source).clip(0) * lens * (1 + planes)) * (z[1] - z[0])
    return np.log(kernel**2 @ (_weight(planes) / FIDUCIAL.expansion(planes)))


def _centred(values: np.ndarray) -> np.ndarray:
    """(tomo, draw, n) less the mean draw, and without what is only rounding."""
    deviations = values - values.mean(axis=1, keepdims=True)
    return deviations * (deviations.std(axis=1, keepdims=True) > 1e-11)


def _unit(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return values / np.sqrt((values**2).sum(axis=axis, keepdims=True)).clip(1e-300)


def _components(features: np.ndarray) -> np.ndarray:
    """(draw, component) the principal components of (draw, feature), largest first, each of length 1."""
    variances, directions = np.linalg.eigh(features.T @ features)
    kept = np.flatnonzero(variances > 1e-9)[::-1]
    return features @ directions[:, kept] / np.sqrt(variances[kept])
