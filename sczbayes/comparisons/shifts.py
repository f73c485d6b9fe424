"""The error of a shift between two fits: the rms that it should have if the base fit is right.

Its variance has four parts. The noise of the data enters through the difference of the fits' responses. The
prior's scatter enters as far as one fit leaves more of it than the other. A term that the base has fitted,
and the other lacks, shifts the other by a known amount. And each mean has the noise of its finite draws.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.stats import truncnorm

from ..common.fingerprints import fingerprint
from ..diagnostics.response import BATCHES, LEAST_DRAWS, batch_means
from ..results.record import FitRecord, flat_draws
from ..survey.pair_order import stack_pairs
from .shared_noise import Overlap, Response, product

_FORMS = ("diagonal", "block", "full")  # of covariance, the poorest first


class NoShiftError(Exception):
    """Its message says why the error of a shift cannot be given."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """What a shift's error needs of one fit."""

    response: Response
    mean_z: np.ndarray  # (draw, tomo)
    covariance: str  # its form
    colours: bool  # whether they were used
    model: Any  # all else that it assumed
    terms: dict[str, np.ndarray]  # (SC and CZ pair, d) the parts of its prediction that have a name
    posterior: str = ""  # the same for fits that differ only in their sampling; empty if unknown

    @classmethod
    def of(cls, fit: FitRecord, name: str) -> Self:
        settings, groups, mean_z = fit.settings, fit.tree.children, flat_draws(fit, "mean_z")
        if settings["method"] != "bayes":
            raise NoShiftError(f"{name} is a point estimate, which has no posterior")
        if "sample_stats" not in groups:
            raise NoShiftError(f"{name} is a preview")
        if len(mean_z) < LEAST_DRAWS:
            raise NoShiftError(f"{name} has fewer than {LEAST_DRAWS} draws")
        if "response" not in groups:
            raise NoShiftError(f"{name} is from an earlier release, and would have to be fitted again")
        recipe = settings["recipe"] | {"sampler": None}
        recipe |= {
            key: recipe[key] | {own: None} for key, own in (("scatter", "colours"), ("likelihood", "bands"))
        }
        model = recipe, [settings[key] for key in ("alpha", "alpha1", "alpha2", "theta_power")]
        response = Response.of(groups["response"].to_dataset())
        covariance, colours = fit.summary["covariance"], "colours_alone" in groups
        posterior = fingerprint(fit.survey, model, covariance, colours, response.weights)
        if settings.get("terms"):  # what they did is not recorded
            posterior = ""
        return cls(response, mean_z, covariance, colours, model, _terms(fit), posterior)

    @property
    def richness(self) -> tuple[int, int]:
        return _FORMS.index(self.covariance), self.response.used.sum()


def shift_error(base: Sampled, other: Sampled) -> tuple[np.ndarray, np.ndarray]:
    """(tomo,) the error, and the shift expected from the terms that `other` lacks, which it includes."""
    in_base = Overlap.of(base.response, other.response)
    if not in_base.agree:
        raise NoShiftError("the fits are of different measurements")
    draws = sum(_mean_variance(batch_means(fit.mean_z)) for fit in (base, other))
    if base.posterior and base.posterior == other.posterior:
        return np.sqrt(draws), np.zeros_like(draws)
    frame, rest = (other, base) if other.richness > base.richness else (base, other)
    first, second = Overlap.of(frame.response, rest.response).whitened()
    noise = _not_negative(*product(first - second, first - second))

    if any(nesting := _nesting(base, other, in_base)):
        prior = _between_nested(base, other, noise, *nesting)
    elif not _same_data(in_base):
        # The priors' parts are taken to be as much alike as the noises are.
        sizes = np.prod([_not_negative(*product(one, one)) for one in (first, second)], axis=0)
        alike = np.clip(product(first, second)[0] / np.sqrt(sizes), 0, 1)
        a, b = _prior_variance(base), _prior_variance(other)
        prior = a + b - 2 * alike * np.sqrt(a * b)
    elif (base.covariance, base.terms.keys()) == (other.covariance, other.terms.keys()):
        # Another prior shrinks signal and noise alike. Their ratio in variance is that of the base's noise
        # to its prior's part, which is exact for one parameter.
        prior = noise * np.maximum(base.mean_z.var(axis=0) / _prior_variance(base) - 1, 0)
    else:
        prior = (np.sqrt(_prior_variance(base)) - np.sqrt(_prior_variance(other))) ** 2

    expected = np.zeros_like(noise)
    for name in base.terms.keys() - other.terms.keys():
        term = np.pad(base.terms[name], ((0, len(base.response.samples) - len(base.terms[name])), (0, 0)))
        expected += other.response.to(in_base.gathered(term))
    return np.sqrt(noise + prior + expected**2 + draws), expected


def _nesting(base: Sampled, other: Sampled, in_base: Overlap) -> tuple[bool, bool]:
    """Whether, under one model, `other` may know only part of what `base` does; and the reverse.

    The variance of the shift is then the difference of the two variances. With the same data both hold, as
    either fit may know more from outside.
    """
    if (base.model, base.covariance) != (other.model, other.covariance):
        return False, False
    shared = in_base.shared.sum()
    within = shared == other.response.used.sum() and other.colours <= base.colours
    around = shared == base.response.used.sum() and other.colours >= base.colours
    return within, around


def _same_data(overlap: Overlap) -> bool:
    return overlap.frame.used.sum() == overlap.shared.sum() == overlap.other.used.sum()


def _between_nested(
    base: Sampled, other: Sampled, noise: np.ndarray, within: bool, around: bool
) -> np.ndarray:
    """(tomo,) the prior's part: what the difference of the variances has beyond the noise."""
    variances = [_batch_variances(fit) for fit in (base, other)]
    difference = (variances[1] - variances[0]).mean(axis=0)
    excess = np.maximum(np.maximum(within * difference, around * -difference) - noise, 0)
    # That difference is noisier than the responses are, so it counts as far as it stands out.
    return excess**3 / (excess**2 + sum(map(_mean_variance, variances)))


def _prior_variance(fit: Sampled) -> np.ndarray:
    """(tomo,) what is left of a mean's variance without the noise of the data."""
    white, variances = fit.response.whitened(fit.response.mean_z), _batch_variances(fit)
    return _not_negative(
        variances.mean(axis=0) - product(white, white)[0], np.sqrt(_mean_variance(variances))
    )


def _batch_variances(fit: Sampled) -> np.ndarray:
    return batch_means((fit.mean_z - fit.mean_z.mean(axis=0)) ** 2)


def _terms(fit: FitRecord) -> dict[str, np.ndarray]:
    parts = fit.tree["model_fit"].to_dataset()
    terms = {}
    for name in {
        str(key)[3:] for key in parts if str(key).startswith(("sc_", "cz_")) and parts[key].ndim == 3
    }:
        sc, cz = (
            parts.get(f"{probe}_{name}", 0 * parts[probe]).values if probe in parts else None
            for probe in ("sc", "cz")
        )
        terms[name] = stack_pairs(sc, cz)
    return terms


def _not_negative(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The expectation of a variance, given an estimate that its own error may have made negative."""
    error = np.maximum(error, 1e-300)
    return truncnorm.mean(np.clip(-estimate / error, -30, 30), np.inf, estimate, error)


def _mean_variance(batches: np.ndarray) -> np.ndarray:
    return batches.var(axis=0, ddof=1) / BATCHES
