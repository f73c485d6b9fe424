"""Which wiggles the data could not tell from a change in the rest of n(z). This only guides the sampler."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, namespace
from ...survey import Survey

SHELL_PRECISION = 1e-3  # of a bin's largest share; CZ is rarely better, and more would not hurt
OVERLAP_PRECISION, LEAST_OVERLAP = 0.01, 0.02


class ByShell(NamedTuple):
    """CZ measures each shell's share."""

    projector: Array  # (photo, mode, shell)

    def sizes(self, log_nz: Array) -> Array:
        """(photo, mode) from ln n(z), (photo, shell), up to a constant."""
        return (self.projector * log_nz[:, None]).sum(axis=2)


class ByOverlap(NamedTuple):
    """SC alone measures only how much the bins overlap."""

    per_width: Array  # (shell,)
    projector: Array  # (photo, mode, photo x photo)

    def sizes(self, log_nz: Array) -> Array:
        return self.projector @ _log_overlaps(log_nz, self.per_width)


def degeneracy(survey: Survey, modes: np.ndarray, expected: np.ndarray) -> ByShell | ByOverlap:
    """For modes (photo, mode, shell) of ln n(z), around a rough n(z), (photo, shell)."""
    if survey.cz is not None:
        weight = (np.minimum(expected / expected.max(axis=1, keepdims=True), 0.3) / SHELL_PRECISION) ** 2
        weighted = modes * weight[:, None]
        return ByShell(np.linalg.solve(weighted @ modes.mT + np.eye(modes.shape[1]), weighted))
    per_width, log_nz, step = 1 / np.diff(survey.z_edges), np.log(expected + 1e-12), 1e-4
    changes = np.einsum("ij,jmk->jmik", np.eye(len(modes)), modes).reshape(-1, *log_nz.shape)
    moved = np.array([_log_overlaps(log_nz + step * change, per_width) for change in changes])
    slopes = (moved - _log_overlaps(log_nz, per_width)) / step
    projector = np.linalg.solve(slopes @ slopes.T + OVERLAP_PRECISION**2 * np.eye(len(slopes)), slopes)
    return ByOverlap(per_width, projector.reshape(*modes.shape[:2], -1))


def _log_overlaps(log_nz: Array, per_width: Array) -> Array:
    xp, nz = namespace(log_nz), namespace(log_nz).exp(log_nz)
    nz = nz * xp.sqrt(per_width / xp.sum(nz**2 * per_width, axis=1, keepdims=True))
    return xp.log(nz @ nz.T + LEAST_OVERLAP).ravel()
