"""The slopes of a sample's number counts, which decide how lensing changes its density."""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from ..common.arrays import Array
from ..errors import InputError
from .priors import covariance_root, matern, normal
from .state import State
from .term import Inputs, Numbers, Options, Positive, Switch, Width

# Unknown slopes: the mean, a width that changes smoothly with redshift, and one for each bin or slice alone.
# Measured ones run from 0.5 for faint sources to 3 for the far end of a bright sample.
UNKNOWN = {"photo": (1.6, 0.8, 0.2), "spec": (1.7, 0.6, 0.3)}
REACH = 0.3  # in ln(1 + z)
UNSTATED_ERROR = 0.3  # of a survey's slopes: ways of measuring them disagree by about this much
RECIPE_ERROR = 1.0  # of a recipe's, and of the paper's model's guess of 1


class Lensing(Options):
    section = "magnification"

    enabled: Switch = None
    """Whether the model has lensing magnification. Unset, only the general model does."""
    photo_slopes: Numbers = None
    """The slopes α, as one number or one for each photo-z bin, in place of the survey's."""
    spec_slopes: Numbers = None
    """The same for the rows of CZ."""
    slope_error: Width | None = None
    """The prior width of each slope. It is 1 for slopes that a recipe gives, and 0 holds them fixed."""
    bias: Positive = 1.5
    """The expected bias of the photometric sample."""
    omega_m: float | None = Field(None, ge=0.05, le=1)
    """Replaces that of the cosmology."""


class Slopes(NamedTuple):
    """alpha = 2.5 dlog10 N / dm of each photo-z bin, or of each CZ row. 1 is no effect."""

    mean: Array  # (n,)
    root: Array | None  # (n, n) of their covariance; None holds them at the mean

    @classmethod
    def of(cls, inputs: Inputs, sample: str) -> "Slopes":
        """`sample` is "photo" or "spec"."""
        survey, (mean, error) = inputs.survey, _stated(inputs, sample)
        if not len(mean):
            return cls(mean, None)
        unknown, asked = np.isnan(mean), inputs.options(Lensing).slope_error
        if not inputs.general:
            error = np.where(unknown, RECIPE_ERROR if asked is None else asked, error)
            return cls(np.nan_to_num(mean, nan=1.0), np.diag(error) if error.any() else None)
        z = survey.photo_mid if sample == "photo" else survey.spec_edges.mean(axis=1)
        smooth = matern(np.log1p(z), REACH)
        if sample == "spec":
            # References of one slice each are most likely one sample, measured at other angles in each.
            sample_of = np.where(
                np.bincount(survey.spec_sample)[survey.spec_sample] > 1, survey.spec_sample, -1
            )
            smooth *= sample_of == sample_of[:, None]
        typical, shared, own = UNKNOWN[sample]
        if asked is not None:
            shared = own = asked / np.sqrt(2)
        # Half the variance of a measured slope is taken to be the method's, which its neighbours share.
        common, alone = (np.where(unknown, width, error / np.sqrt(2)) for width in (shared, own))
        covariance = np.outer(common, common) * smooth + np.diag(alone**2)
        return cls(np.where(unknown, typical, mean), covariance_root(covariance) if alone.any() else None)

    def sample(self, state: State, sample: str) -> tuple[State, Array]:
        """The state that reports them, and the change of density per unit of convergence (n,)."""
        if self.root is None:
            return state, 2 * (self.mean - 1)
        slopes = self.mean + self.root @ normal(f"{sample}_slopes", len(self.mean))
        return state.reporting(f"{sample}_slopes", slopes, f"{sample}_bin"), 2 * (slopes - 1)


def slope_assumptions(inputs: Inputs) -> list[str]:
    sentences = []
    for sample, name in (("photo", "photometric sample"), ("spec", "reference")):
        slopes, unknown = Slopes.of(inputs, sample), np.isnan(_stated(inputs, sample)[0])
        error = 0 * slopes.mean if slopes.root is None else np.linalg.norm(slopes.root, axis=1)
        if unknown.any():
            guess = f"{slopes.mean[unknown][0]:g} +- {error[unknown][0]:.1f}"
            sentences.append(
                f"Lensing magnifies the {name}. Slopes that are not given are fitted, from {guess}."
            )
        elif len(unknown):
            sentences.append(
                f"Lensing magnifies the {name}, with the given slopes +- {np.median(error):.2g}."
            )
    return sentences


def _stated(inputs: Inputs, sample: str) -> tuple[np.ndarray, np.ndarray]:
    """The slopes (n,), NaN where unknown, and their errors. The recipe's win over the survey's."""
    survey, options = inputs.survey, inputs.options(Lensing)
    size = survey.n_photo if sample == "photo" else len(survey.spec_rows)
    mean, error = getattr(survey, f"{sample}_slopes"), getattr(survey, f"{sample}_slope_error")
    fallback = UNSTATED_ERROR
    if size and (given := getattr(options, f"{sample}_slopes")) is not None:
        mean, error, fallback = np.array(given), None, RECIPE_ERROR
        if mean.shape not in ((), (size,)):
            raise InputError(
                f"model: magnification.{sample}_slopes: give one number or {size}, not {mean.size}."
            )
    if survey.slope_error is not None:
        fallback = survey.slope_error
    if options.slope_error is not None:
        error, fallback = None, options.slope_error
    mean, error = (np.full(size, np.nan if values is None else values) for values in (mean, error))
    return mean, np.nan_to_num(error, nan=fallback)
