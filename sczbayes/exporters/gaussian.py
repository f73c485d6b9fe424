"""A Gaussian prior with the mean and the covariance of some draws."""

from typing import NamedTuple

import numpy as np


class Gaussian(NamedTuple):
    mean: np.ndarray  # (parameter,)
    cholesky: np.ndarray  # lower-triangular L, with L @ L.T the covariance

    @classmethod
    def of(cls, draws: np.ndarray) -> "Gaussian":
        """From a QR factorisation of (draw, parameter), which also holds where the covariance is singular."""
        count, size = draws.shape
        deviations = (draws - draws.mean(axis=0)) / np.sqrt(count)
        upper = np.linalg.qr(np.vstack([deviations, np.zeros((size, size))])).R
        lower = upper.T * np.where(np.diag(upper) < 0, -1, 1)
        return cls(draws.mean(axis=0).round(12) + 0.0, lower + 0.0)  # adding 0 clears negative zeros

    def entries(self) -> dict[str, np.ndarray]:
        covariance = self.cholesky @ self.cholesky.T
        sigma = np.sqrt(np.diag(covariance))
        return {"mean": self.mean, "sigma": sigma, "covariance": covariance, "cholesky": self.cholesky}
