"""The sampling noise of all correlations between Gaussian fields: its covariance, and draws of it.

The samples' footprints lie inside one another, and a pair is measured on the smaller of its two. Then
Cov(C_ab, C_cd) is S_ac S_bd + S_ad S_bc for each mode, over the larger of the two pairs' areas, where S is
signal plus shot noise. The spectroscopic galaxies are not among the photometric ones, and share none of it.
"""

import numpy as np
from scipy.special import j1

from ..theory import ELL

_FINE_STEPS = 20_000  # in ln(ell): enough to follow the Bessel functions for as long as they matter


def mode_kernels(statistic: str, edges: np.ndarray) -> np.ndarray:
    """(ELL, d, d): the covariance of the scales due to the modes near each of `ELL`, for 1 sr and S = 1."""
    if statistic == "w":
        theta = np.radians(edges)[:, None]
        walls = np.geomspace(ELL[0], 1000 / np.diff(theta, axis=0).min(), _FINE_STEPS)
    else:
        walls = np.union1d(np.geomspace(edges[0] + 0.5, edges[-1] + 0.5, _FINE_STEPS), edges + 0.5)
    ell, modes = (walls[1:] + walls[:-1]) / 2, np.diff(walls**2) / (4 * np.pi)
    if statistic == "w":
        response = np.diff(2 * theta * j1(ell * theta) / ell, axis=0) / np.diff(theta**2, axis=0)
    else:
        response = (np.digitize(ell, edges + 0.5) == np.arange(1, len(edges))[:, None]).astype(float)
        response /= (response @ modes)[:, None]
    place = np.interp(np.log(ell), np.log(ELL), np.arange(len(ELL)))
    kernels = np.empty((len(ELL), len(response), len(response)))
    for node in range(len(ELL)):
        near = np.abs(place - node) < 1
        kernels[node] = response[:, near] * (modes * (1 - np.abs(place - node)))[near] @ response[:, near].T
    return kernels


class GaussianNoise:
    def __init__(self, total: np.ndarray, area: np.ndarray, kernels: np.ndarray) -> None:
        """`total` (ELL, sample, sample) is S, and `area` (sample,) is in sr."""
        self._total, self._area, self._kernels = total, area, kernels
        self._pair_area = np.minimum.outer(area, area)
        self._field_roots, self._scale_roots = _roots(total), _roots(kernels)

    def per_pair(self) -> np.ndarray:
        """(sample, sample, d, d)."""
        auto = np.einsum("laa->la", self._total)
        variance = (auto[:, :, None] * auto[:, None] + self._total**2) / self._pair_area
        return np.tensordot(variance, self._kernels, (0, 0))

    def joint(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(pair d, pair d) between the pairs of samples `a` and `b` (pair,), with d running fastest."""
        total, area, n_scales = self._total, self._pair_area[a, b], self._kernels.shape[1]
        covariance = np.empty((len(a), n_scales, len(a), n_scales))
        for pair, (c, d) in enumerate(zip(a, b, strict=True)):
            per_mode = total[:, c, a] * total[:, d, b] + total[:, c, b] * total[:, d, a]
            shared = per_mode / np.maximum(area, area[pair])
            covariance[pair] = np.tensordot(shared, self._kernels, (0, 0)).swapaxes(0, 1)
        return covariance.reshape(len(a) * n_scales, -1)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """(sample, sample, d). Each part of the sky that holds the same samples has noise of its own."""
        n_samples, sizes = len(self._area), np.unique(self._area)
        noise = np.zeros((n_samples, n_samples, self._kernels.shape[1]))
        for size, part in zip(sizes, np.diff(sizes, prepend=0), strict=True):
            present = self._area >= size
            summed = np.zeros((present.sum(), present.sum(), noise.shape[2]))
            for fields, scales in zip(self._field_roots, self._scale_roots, strict=True):
                white = rng.standard_normal((scales.shape[1], fields.shape[1], fields.shape[1]))
                summed += np.tensordot(fields[present] @ white @ fields[present].T, scales, (0, 1))
            noise[np.ix_(present, present)] += (summed + summed.swapaxes(0, 1)) * np.sqrt(part / 2)
        return noise / self._pair_area[:, :, None]


def _roots(matrices: np.ndarray) -> list[np.ndarray]:
    """R with R R^T equal to each matrix, without the columns that add nothing."""
    scale = np.sqrt(np.einsum("laa->la", matrices)).clip(1e-100)
    values, vectors = np.linalg.eigh(matrices / scale[:, :, None] / scale[:, None])
    roots = scale[:, :, None] * vectors * np.sqrt(values.clip(0))[:, None]
    return [root[:, kept] for root, kept in zip(roots, values > 1e-12, strict=True)]
