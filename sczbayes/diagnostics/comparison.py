"""The data that a fit's predictions are compared with."""

from dataclasses import dataclass

import numpy as np

from ..data.bands import Bands
from ..data.covariance import Covariance
from ..sampling.likelihood import Likelihood
from ..survey import Survey


@dataclass(frozen=True)
class Comparison:
    survey: Survey
    bands: Bands
    covariance: Covariance  # with the weights and any inflation
    root: np.ndarray  # (point, point) its lower Cholesky factor
    likelihood: Likelihood
    inflation: float  # the fitted factor on variances
