"""The Gaussian likelihood of data, and the form of it that the sampler evaluates."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..common.arrays import Array
from .triangular import Triangular


class Likelihood(NamedTuple):
    data: np.ndarray  # (point,)
    precision: np.ndarray  # (point, point)
    whitener: np.ndarray  # (point, point) lower triangular; precision = whitener.T @ whitener

    @classmethod
    def of(cls, data: np.ndarray, root: np.ndarray) -> "Likelihood":
        """`root` is the covariance's lower Cholesky factor."""
        if not len(data):
            return cls(data, root, root)
        whitener = linalg.lapack.dtrtri(root, lower=True)[0]
        lower = linalg.lapack.dlauum(whitener, lower=True)[0]
        return cls(data, lower + np.tril(lower, -1).T, whitener)

    def weighted(self, weight: float) -> "Likelihood":
        """With chi2 this many times as large."""
        return Likelihood(self.data, self.precision * weight, self.whitener * weight**0.5)

    def whiten(self, rows: np.ndarray) -> np.ndarray:
        """(n, point) -> (n, point), in which the errors are independent and 1."""
        return linalg.blas.dtrmm(1.0, self.whitener, rows.T, lower=True).T if rows.size else rows

    def chi2(self, predictions: np.ndarray) -> np.ndarray:
        """(n, point) -> (n,)."""
        with np.errstate(over="ignore"):
            return np.sum(self.whiten(predictions - self.data) ** 2, axis=1)


NO_DATA = Likelihood.of(np.zeros(0), np.zeros((0, 0)))


class Quadratic(NamedTuple):
    """chi2 / 2, expanded exactly about a typical prediction.

    The square term, and that alone, is in float32. It is small and well scaled however poor the fit is,
    which keeps its rounding near 1e-4.
    """

    centre: Array  # (point,)
    value: Array
    slope: Array  # (point,)
    scale: Array  # (point,) the root of the precision's diagonal
    whitener: Triangular  # its columns divided by `scale`

    @classmethod
    def of(cls, likelihood: Likelihood, centre: np.ndarray) -> "Quadratic":
        residual, scale = centre - likelihood.data, np.sqrt(np.diag(likelihood.precision))
        slope = likelihood.precision @ residual
        value = np.asarray(0.5 * residual @ slope)
        return cls(centre, value, slope, scale, Triangular.of(likelihood.whitener / scale))

    def value_and_gradient(self, prediction: Array) -> tuple[Array, Array]:
        change = prediction - self.centre
        pull = self.whitener.squared_times(change * self.scale) * self.scale
        return self.value + change @ (self.slope + pull / 2), self.slope + pull
