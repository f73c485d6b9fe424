"""Faults of the input that make a fit bad, named where the data point to them."""

from typing import Any

import numpy as np

from ..survey import Survey
from ..survey.pair_order import stack_pairs
from .pairs import has_errors, pair_correlations, pair_errors, ratio

_SQUARE_DEGREE = np.radians(1) ** 2
_LEAST_INFLATION = 1.2  # of chi2 by a noisy covariance, to be worth naming
_MOST_INVERTED = 600  # points of a joint matrix


def misfit_causes(survey: Survey, sc_model: np.ndarray | None, cz_model: np.ndarray | None) -> list[str]:
    """Warnings to add to that of a bad fit. The predictions are shaped like the survey's `sc` and `cz`."""
    if not has_errors(survey):
        return []
    model = stack_pairs(None if survey.sc is None else sc_model, None if survey.cz is None else cz_model)
    return [*shot_noise(survey), *_few_realisations(survey, model)]


def shot_noise(survey: Survey) -> list[str]:
    """Cross-spectra hold no shot noise, so it shows as a constant that only the auto-spectra have."""
    # A name, the autos with their errors (2, n, d), the crosses with theirs (2, n, other, d), area counts.
    samples: list[tuple[str, np.ndarray, np.ndarray, Any, Any]] = []
    if survey.sc is not None and survey.sc_scales and survey.sc_scales.kind == "ell":
        both = np.array([survey.sc, survey.sc_error])
        crosses = np.where(np.eye(survey.n_photo, dtype=bool)[..., None], np.nan, both)
        if survey.cz is not None and survey.shared_scales:
            crosses = np.concatenate([crosses, np.swapaxes([survey.cz, survey.cz_error], 1, 2)], axis=2)
        samples.append(
            ("photo", np.einsum("xiid->xid", both), crosses, survey.area_deg2, survey.photo_counts)
        )
    if survey.spec_auto_error is not None and all(s and s.kind == "ell" for s in survey.cz_scales):
        autos = np.einsum("xiid->xid", [survey.spec_auto, survey.spec_auto_error])
        samples.append(
            ("spec", autos, np.array([survey.cz, survey.cz_error]), survey.spec_areas, survey.spec_counts)
        )

    warnings = []
    for name, autos, crosses, area, counts in samples:
        level, error = np.array([_constant(*autos[:, n], *crosses[:, n]) for n in range(autos.shape[1])]).T
        if area is None or counts is None:
            tested = np.isfinite(error)
            left = tested.any() and np.median((level / error)[tested]) > max(2, 5 / np.sqrt(tested.sum()))
            cure = (
                "If you have not subtracted it (area / counts, in steradians), do so. If you have, this may "
                "be clustering within haloes: leave out the highest multipoles."
            )
        else:
            expected = area * _SQUARE_DEGREE / counts
            precision = np.sum((expected / error) ** 2)
            # All bins together, or any one that alone was forgotten.
            left = np.sum(level * expected / error**2) > max(0.5 * precision, 3 * np.sqrt(precision))
            left |= ((level > 5 * error) & (level > 0.7 * expected) & (level < 1.5 * expected)).any()
            listed = ", ".join(f"{level:.3g}" for level in expected[:6]) + ", ..." * (len(counts) > 6)
            cure = f"Subtract it (area / counts = {listed} sr), and fit again."
        if left:
            warnings.append(
                f"The {name} x {name} auto-spectra seem to hold shot noise: they have a constant part that "
                f"the cross-spectra lack. {cure}"
            )
    return warnings


def _constant(
    auto: np.ndarray, error: np.ndarray, cross: np.ndarray, noise: np.ndarray
) -> tuple[float, float]:
    """N and its error in auto (d,) = A shape + N, where the shape is that of `cross` (other, d)."""
    weight = np.nan_to_num(np.isfinite(cross) / noise**2)
    strength = np.maximum(np.nan_to_num(cross * np.sqrt(weight)).sum(axis=1), 0)[:, None]
    mix = strength * np.sqrt(weight).mean(axis=1, keepdims=True)
    shape, shape_variance = np.nansum(mix * cross, axis=0), np.nansum((mix * noise) ** 2, axis=0)
    used = np.isfinite(auto + error) & (weight > 0)[mix[:, 0] > 0].all(axis=0) & (shape_variance > 0)
    if used.sum() < 3 or np.sum(shape[used] ** 2 / shape_variance[used]) < 100 + used.sum():
        return 0.0, np.inf
    size = np.abs(auto[used]).mean() / np.abs(shape[used]).mean()
    sigma = np.sqrt(error[used] ** 2 + size**2 * shape_variance[used])
    solver = np.linalg.pinv(np.c_[size * shape[used] / sigma, sigma.min() / sigma])[1] * sigma.min()
    return solver @ (auto[used] / sigma), float(np.linalg.norm(solver))


def _few_realisations(survey: Survey, model: np.ndarray) -> list[str]:
    """The inverse of a covariance from few realisations is rough, and makes chi2 too large."""
    if survey.n_realisations is not None:
        return []
    error, correlations = pair_errors(survey), pair_correlations(survey)
    inverses = np.linalg.pinv(correlations, hermitian=True)
    whole = (error > 0).sum(axis=1) == (size := (error > 0).sum(axis=1).max())
    inflation = _inflation(inverses[whole][:, :size, :size])
    if survey.covariance is not None:
        points = np.flatnonzero(error > 0)[:_MOST_INVERTED]
        joint = survey.covariance[np.ix_(points, points)]
        joint = joint / np.sqrt(np.outer(np.diag(joint), np.diag(joint)))
        inflation = max(inflation, _inflation(np.linalg.pinv(joint, hermitian=True)[None]))
    residual = ratio(np.nan_to_num(stack_pairs(survey.sc, survey.cz) - model), error, 0.0)
    chi2 = np.einsum("pd,pde,pe->", residual, inverses, residual)
    if inflation < _LEAST_INFLATION or chi2 > 3 * inflation * np.count_nonzero(error):
        return []
    return [
        "The covariance is as rough as one estimated from few mocks or resamplings, which would make chi2 "
        f"about {inflation:.1f} times too large. If it is one, state their number as [covariance] "
        "n_realisations."
    ]


def _inflation(inverses: np.ndarray) -> float:
    """Hartlap's factor, from the noise in inverse covariances (n, p, p).

    Partial correlations from N realisations scatter by 1 / sqrt(N - p). True ones change smoothly along
    the diagonals, so differences there show the noise.
    """
    size = inverses.shape[-1]
    if size < 3:
        return 1.0
    root = np.sqrt(np.einsum("npp->np", inverses))
    partial = inverses / root[:, :, None] / root[:, None, :]
    steps = (partial[:, 1:, 1:] - partial[:, :-1, :-1])[:, *np.triu_indices(size - 1, 1)]
    variance = (1.4826 * np.median(np.abs(steps))) ** 2 / 2
    return float(1 + size * variance)
