"""The three correlations of the ratio estimator, each reduced to one number a slice or bin."""

import numpy as np

from ..data.pairs import pair_correlations, pair_errors, pair_numbers, ratio
from ..survey import Survey
from ..survey.scales import Scales
from ..theory import DENSITY, FIDUCIAL, angle_operator, field_spectra, multipole_operator
from .amplitude import multiple_of

# A fractional error past this is an auto-correlation detected at under 2.5 sigma. Dividing by the root of
# one that may be zero gives errors without bound, so such a slice counts as not measured.
LARGEST_BIAS_ERROR = 0.2


def slice_matter(survey: Survey) -> np.ndarray | None:
    """(spec, d) the matter correlation of each slice, zero at padding; None if its scales are not known."""
    if survey.matter is not None and survey.slices_are_shells:
        return survey.matter[survey.spec_rows]
    if not all(survey.cz_scales):
        return None
    return _matter(survey, survey.spec_edges, [survey.cz_scales[n] for n in survey.spec_sample])


def _matter(survey: Survey, slices: np.ndarray, scales: list[Scales]) -> np.ndarray:
    cosmology = survey.cosmology or FIDUCIAL
    spectra = np.einsum("lkk->kl", field_spectra(cosmology, slices)[:, DENSITY, :, DENSITY])
    matter = np.zeros((len(slices), survey.n_scales))
    for row, stated in enumerate(scales):
        own = stated.angular(slices[row].mean(), cosmology)
        operator = multipole_operator if own.kind == "ell" else angle_operator
        matter[row, : len(own)] = operator(own.low, own.high, own.weight_power) @ spectra[row]
    return matter


def plain_template(survey: Survey) -> np.ndarray:
    """(spec, d) in place of theory: the data's own fall with scale, and the dilution of a wide slice."""
    sums = np.array([np.nansum(survey.cz[survey.spec_sample == n], axis=(0, 1)) for n in survey.spec_sample])
    return ratio(sums, np.abs(sums).sum(axis=1, keepdims=True), 0.0) / np.diff(survey.spec_edges)


def amplitude_weights(survey: Survey, template: np.ndarray) -> np.ndarray:
    """(spec, photo, d) whose product with CZ sums to the least-squares multiple of `template` (spec, d)."""
    weighted = np.nan_to_num(np.isfinite(survey.cz) / survey.cz_error**2) * template[:, None]
    return ratio(weighted, (weighted * template[:, None]).sum(axis=-1, keepdims=True), np.nan)


def reference_bias(survey: Survey, template: np.ndarray, has_theory: bool) -> tuple[np.ndarray, np.ndarray]:
    """(spec,) twice: each slice's bias, stated or sqrt(w_ss / template) or NaN, and its fractional error."""
    bias, error = np.full((2, len(template)), np.nan)
    if survey.spec_auto is not None:
        auto = np.einsum("ssd->sd", survey.spec_auto)
        # The weights of the cross-correlations, so that a wrong shape of the template cancels in the ratio.
        weights = np.nan_to_num(survey.cz_error**-2.0).sum(axis=1) * np.isfinite(auto)
        square = multiple_of(auto, template, weights)
        bias, error = np.sqrt(np.where(square > 0, square, np.nan)), np.zeros(len(auto))
        if survey.spec_auto_error is not None:
            terms = weights * template * np.nan_to_num(np.einsum("ssd->sd", survey.spec_auto_error))
            correlation = pair_correlations(survey)[pair_numbers(survey)["cz"]].mean(axis=1)
            spread = np.sqrt(np.einsum("sd,sde,se->s", terms, correlation, terms))
            error = ratio(spread, 2 * square * (weights * template**2).sum(axis=1), np.nan)
            bias[~(error <= LARGEST_BIAS_ERROR)] = np.nan
    if survey.spec_bias is not None:
        stated = np.isfinite(survey.spec_bias) & (has_theory | np.isnan(bias))
        bias = np.where(stated, survey.spec_bias, bias)
        error = np.where(stated, survey.spec_bias_error / survey.spec_bias, error)
    return bias, error


def photo_bias_slope(
    survey: Survey, nz: np.ndarray, nz_error: np.ndarray, template: np.ndarray
) -> tuple[float, float] | None:
    """d ln b / d ln(1 + z) and its error, from a power law through the photo-z bins' auto-correlations.

    A bin's auto-correlation is b^2 sum(P^2 matter), so the width of its n(z), (spec, photo) with its error,
    is divided out. None where that cannot be done for three bins.
    """
    if survey.sc is None or not survey.shared_scales or not survey.slices_are_shells:
        return None
    widths = np.diff(survey.spec_edges)
    expected = np.nan_to_num((nz**2 - nz_error**2) * widths**2).T @ template  # noise adds to a square
    error = pair_errors(survey)[np.diagonal(pair_numbers(survey)["sc"])]
    square = multiple_of(np.einsum("iid->id", survey.sc), expected, ratio(np.ones(1), error**2, 0.0))
    z = survey.spec_edges.mean(axis=1) @ np.nan_to_num(nz * widths)
    low, high = survey.spec_edges.min(), survey.spec_edges.max()
    covered = (low < survey.photo_mid - survey.photo_width / 2 + 1e-6) & (survey.photo_mid < high)
    usable = (square > 0) & (z > 0) & covered
    if usable.sum() < 3 or np.ptp(z[usable]) < 1e-3:
        return None
    x, y = np.log1p(z[usable]), np.log(square[usable]) / 2
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    return slope, np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x))
