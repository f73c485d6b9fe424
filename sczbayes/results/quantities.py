"""The numbers that describe a bin's n(z). Each listed here reaches the posterior, summary and tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..survey import Survey
from .curves import Curves, bin_curves, middles

OUTLIER_DISTANCE = 0.15  # from the median, in 1 + median


@dataclass(frozen=True)
class Quantity:
    name: str  # in the posterior and the summary, where `name`_error is its error
    title: str
    symbol: str  # in LaTeX
    meaning: str
    of: Callable[[Curves], np.ndarray]  # (draw,)
    budget: str | None = None  # the summary's key for its errors by source, if it has them

    @property
    def error(self) -> str:
        return f"{self.name}_error"


def _mean(curves: Curves) -> np.ndarray:
    return middles(curves.edges) @ curves.shares


def _standard_deviation(curves: Curves) -> np.ndarray:
    squares = middles(curves.edges) ** 2 + np.diff(curves.edges) ** 2 / 12
    return np.sqrt(squares @ curves.shares - _mean(curves) ** 2)


def _core_width(curves: Curves) -> np.ndarray:
    return (curves.percentile(84) - curves.percentile(16)) / 2


def _outlier_fraction(curves: Curves) -> np.ndarray:
    median = curves.percentile(50)
    reach = OUTLIER_DISTANCE * (1 + median)
    return (1 - curves.below(median + reach) + curves.below(median - reach)).clip(0, 1)


MEAN = Quantity("mean_z", "mean z", r"$\langle z \rangle$", "the mean of n(z)", _mean, "error_budget")
WIDTH = Quantity(
    "sigma_z", "width", r"$\sigma_z$", "the standard deviation of n(z)", _standard_deviation, "sigma_z_budget"
)
QUANTITIES = (
    MEAN,
    WIDTH,
    Quantity(
        "core_width",
        "core width",
        r"$\sigma_{68}$",
        "half the distance between the 16th and 84th percentiles",
        _core_width,
    ),
    Quantity(
        "outlier_fraction",
        "outlier fraction",
        r"$f_\mathrm{out}$",
        f"the share further than {OUTLIER_DISTANCE} (1 + median) from the median",
        _outlier_fraction,
    ),
)


def measure(
    survey: Survey,
    P: np.ndarray,
    mean_z: np.ndarray | None = None,
    *,
    ripples: bool = True,
    quantities: Iterable[Quantity] = QUANTITIES,
) -> dict[str, np.ndarray]:
    """(..., tomo) each quantity by name, for P (..., shell, photo). `mean_z` (..., tomo) fixes the means."""
    fractions, quantities, bins = P.reshape(-1, *P.shape[-2:]) @ survey.merge_weights, tuple(quantities), []
    for tomo in range(len(survey.tomography)):
        means = None if mean_z is None else mean_z[..., tomo].ravel()
        blocks = bin_curves(survey, tomo, fractions[..., tomo], means, ripples=ripples)
        bins.append(np.hstack([[quantity.of(curves) for quantity in quantities] for curves in blocks]))
    values = np.stack(bins, axis=-1).reshape(len(quantities), *P.shape[:-2], -1)
    found = {quantity.name: draws for quantity, draws in zip(quantities, values, strict=True)}
    return found if mean_z is None else found | {MEAN.name: mean_z}
