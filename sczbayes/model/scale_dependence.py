"""How a sample's bias changes from band to band. On small scales it is not linear."""

import numpy as np

from ..data.matter import Matter

LEVEL = 0.12  # of ln b: halo models give tens of per cent between 1 and 10 Mpc
TILT = 0.12  # per unit of ln(distance), which changes a band's length as much as two bands differ


def contrasts(n_bands: int) -> np.ndarray:
    """(band, n_bands - 1) orthonormal columns that sum to zero, so that a bias stays the mean over bands."""
    return np.linalg.qr(np.vander(np.arange(n_bands, dtype=float), increasing=True))[0][:, 1:]


def band_changes(matter: Matter, z: np.ndarray, pivot: float) -> np.ndarray:
    """(n, 2) the prior widths of one band's level and tilt, at the redshifts z."""
    distance = matter.cosmology.distance(np.maximum(np.r_[z, pivot], 0.05))
    return np.column_stack([np.full(len(z), LEVEL), TILT * np.log(distance[:-1] / distance[-1])])
