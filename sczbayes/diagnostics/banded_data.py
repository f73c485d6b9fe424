"""The data that a fit's predictions are compared with."""

from dataclasses import dataclass

import numpy as np

from ..data.bands import Bands
from ..data.covariance import Covariance
from ..data.pairs import pair_names
from ..sampling.likelihood import Likelihood
from ..survey import Survey


@dataclass(frozen=True)
class BandedData:
    survey: Survey
    bands: Bands
    covariance: Covariance  # with the weights and any inflation
    root: np.ndarray  # (point, point) its lower Cholesky factor
    likelihood: Likelihood
    inflation: float  # the fitted factor on variances

    @property
    def pair_names(self) -> list[str]:
        """Of the pairs of `bands`."""
        autos = (self.survey.spec_labels[row] for row in self.bands.auto_rows)
        return pair_names(self.survey) + [f"{label} x {label}" for label in autos]
