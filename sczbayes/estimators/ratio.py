"""The field's standard estimator: n(z) goes as w_sp / sqrt(w_ss w_pp), slice by slice.

Each correlation is first reduced to its least-squares multiple of the slice's matter correlation. Without
scales, the data's own fall with scale serves instead, and the growth of structure is not corrected for.
Points may be negative; the stored n(z) sets those to zero and is tilted to keep each copy's mean. Even for
the galaxies that it sees, its errors are too small where magnification or correlated shells matter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.pairs import ratio
from ..errors import InputError, check_choice, check_keys
from ..results.record import FitRecord, build_result
from ..survey import Survey
from ..survey.rough_nz import centre_and_width, overlaps
from ..survey.validation.limits import check_memory
from ..survey.validation.values import positive_number, whole_number
from . import ratio_terms
from .perturb import Perturber
from .run_summary import has_own_range, ignored_inputs, run_summary

DRAWS = 400
OPTIONS = ("bias_correction", "window")
CORRECTIONS = ("both", "spec", "none")
WINDOW = 2.5  # half the range that a mean is taken over, in standard deviations of the bin's peak
_SIGMA_PER_WIDTH = 0.34  # 68% of a top hat lie within this of its middle


@dataclass(frozen=True)
class RatioPoints:
    """The estimate in every slice of every reference sample. Negative points stay negative."""

    z: np.ndarray  # (spec,) the middle of each slice
    nz: np.ndarray  # (spec, tomo) densities, of integral 1 within each bin's window; NaN where masked
    error: np.ndarray  # (spec, tomo)
    sample: np.ndarray  # (spec,) each slice's reference sample, from 0


@dataclass(frozen=True)
class _Draws:
    """The first draw is of the data as they are, and the others of data with noise added."""

    points: np.ndarray  # (draw, spec, photo) densities, all with the first draw's normalisation
    P: np.ndarray  # (draw, shell, photo) of either sign, zero outside the windows; not normalised again
    windows: np.ndarray  # (photo, 2)
    covariance: str | None
    warnings: list[str]


def ratio_points(
    survey: Survey, *, bias_correction: str = "both", window: float | None = None
) -> RatioPoints:
    """The ratio estimator's n(z) in each spectroscopic slice. Raises `InputError` without CZ and errors."""
    points = _draws(survey, DRAWS, 0, "auto", bias_correction, window).points
    masked = np.isnan(points[0]) @ (survey.merge_weights > 0)
    merged = np.where(masked, np.nan, np.nan_to_num(points) @ survey.merge_weights)
    return RatioPoints(survey.spec_edges.mean(axis=1), merged[0], merged[1:].std(axis=0), survey.spec_sample)


def fit_ratio(
    survey: Survey, *, draws: int | None = None, seed: int = 0, covariance: str = "auto", **options: Any
) -> FitRecord:
    """The ratio estimator as a result. The options are in docs/estimators.md."""
    check_keys("options of ratio", options, OPTIONS)
    chosen: dict[str, Any] = {"bias_correction": "both", "window": None} | options
    n_draws = whole_number("draws", DRAWS if draws is None else draws, 2)
    found = _draws(survey, n_draws, whole_number("seed", seed, 0), covariance, **chosen)
    P = _non_negative(found.P[1:], survey.z_mid)
    settings = {"method": "ratio", "probes": survey.probes, "seed": seed, "draws": n_draws, **chosen}
    return build_result(
        survey,
        P[None],
        variables={},
        groups={},
        settings=settings | {"covariance": found.covariance, "spec_bins": survey.shells},
        summary=run_summary(survey, P, converged=True, covariance=found.covariance)
        | {"chi2": None, "dof": 0, "p_value": None, "good_fit": False, "worst_pairs": []}
        | {"windows": found.windows},
        warnings=[
            "The ratio estimator fits no model, so nothing tests it and good_fit is false. It ignores "
            "magnification, and the galaxies outside each bin's window.",
            *found.warnings,
            *ignored_inputs(survey, "ratio", used=("z_range", "bias_slope")),
        ],
    )


def _draws(
    survey: Survey, n: int, seed: int, covariance: str, bias_correction: str, window: float | None
) -> _Draws:
    check_choice("bias_correction", bias_correction, CORRECTIONS)
    _check_survey(survey)
    check_memory("draws", (n, max(survey.cz.size, survey.n_shells * survey.n_photo)))
    rng, warnings = np.random.default_rng(seed), []

    def noise(*shape: int) -> np.ndarray:
        half = rng.standard_normal(((n + 1) // 2, *shape))
        return np.concatenate([np.zeros((1, *shape)), half, -half])[: n + 1]

    normalised = survey.spec_normalised.all()
    matter = None if normalised else ratio_terms.slice_matter(survey)
    template = ratio_terms.plain_template(survey) if matter is None else matter
    cz = survey.select("cz")
    joint = cz.covariance is not None or cz.cz_realisations is not None
    perturber = Perturber(cz, "full" if covariance == "auto" and joint else covariance)
    data = np.concatenate([perturber.data[None], perturber.draw(n, rng)]).reshape(n + 1, *cz.cz.shape)
    weights = ratio_terms.amplitude_weights(survey, template)[..., : cz.n_scales]
    points = np.einsum("nsjd,sjd->nsj", data, weights) / np.diff(survey.spec_edges)
    if perturber.form == "diagonal" and cz.n_scales > 1:
        warnings.append(
            "Diagonal errors ignore the correlation between scales, and understate those of n(z)."
        )
    if bias_correction != "none" and not normalised:
        bias, error = _reference_bias(survey, template, matter is not None, warnings)
        points /= (bias * np.exp(error * noise(len(bias))))[..., None]

    onto_shells = _shell_operator(survey, points[1:].std(axis=0))
    windows = _windows(survey, points, onto_shells, window, warnings)
    onto_shells *= (overlaps(windows, survey.z_edges) / np.diff(survey.z_edges))[..., None]

    def normalise(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        P = _in_shells(onto_shells, points)
        total = P.sum(axis=1)
        if (weak := ~(total[0] > 2 * total[1:].std(axis=0))).any():
            raise InputError(
                f"method ratio: photo-z bin {weak.argmax() + 1} has no clear signal in the CZ data, so its "
                "n(z) cannot be normalised. Use spectra that cover it, or the method 'bayes'."
            )
        return points / total[0], P / total[0]

    points, P = normalise(points)
    if bias_correction == "both":
        z = survey.spec_edges.mean(axis=1)[:, None]
        inside = np.where((windows[:, 0] <= z) & (z <= windows[:, 1]), points, 0)
        slope, error = _photo_slope(survey, inside, None if normalised else template, warnings)
        pivot = 1 + survey.z_mid @ P[0]
        points, P = normalise(points * ((1 + z) / pivot) ** -(slope + error * noise(1, 1)))
    return _Draws(points, P, windows, perturber.form, warnings)


def _check_survey(survey: Survey) -> None:
    if survey.cz is None:
        raise InputError("method ratio needs CZ data, and none are in use. Use 'bayes' or 'mu' for SC alone.")
    if survey.cz_error is None:
        raise InputError("method ratio needs errors. Give `error` or `covariance` under [cz].")
    if survey.spec_normalised.any() and len(survey.reference_names) > 1:
        raise InputError(
            "method ratio cannot join a normalised reference with others, as their levels are not known. "
            "Keep one, or use the method 'bayes'."
        )


def _reference_bias(
    survey: Survey, template: np.ndarray, has_theory: bool, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The bias and its fractional error, each (spec,), with gaps filled within each reference."""
    bias, error = ratio_terms.reference_bias(survey, template, has_theory)
    z = survey.spec_edges.mean(axis=1)
    for number, name in enumerate(survey.reference_names):
        rows = survey.spec_sample == number
        gaps = rows & np.isnan(bias)
        known = np.flatnonzero(rows & ~gaps)
        known = known[np.argsort(z[known])]
        if len(known):
            bias[gaps] = np.interp(z[gaps], z[known], bias[known])
            error[gaps] = ratio_terms.LARGEST_BIAS_ERROR
            if gaps.any():
                warnings.append(
                    f"The bias of {name} is not measured in {gaps.sum()} of its {rows.sum()} slices, and was "
                    "taken from their neighbours."
                )
        elif len(survey.reference_names) > 1:
            raise InputError(
                f"method ratio cannot join {name} with the other references: give it bias, or a spec_auto "
                "with a clear signal."
            )
        else:
            bias[:], error[:] = 1, 0
            warnings.append(
                "Without bias, or a spec_auto with a clear signal, the bias of the spectra is taken to be "
                "constant."
            )
    return bias, error


def _photo_slope(
    survey: Survey, points: np.ndarray, template: np.ndarray | None, warnings: list[str]
) -> tuple[Any, Any]:
    """d ln b / d ln(1 + z) of the photometric galaxies and its error: as stated, or from SC, or zero."""
    stated = np.zeros(1, bool) if survey.bias_slope is None else np.isfinite(survey.bias_slope)
    fitted = None
    if template is not None and not stated.all():
        fitted = ratio_terms.photo_bias_slope(survey, points[0], points[1:].std(axis=0), template)
    if fitted is None and not stated.all():
        warnings.append(
            "The photometric galaxies' bias is taken to be constant within each bin. To correct for it, give "
            "[prior] bias_slope, or SC data of three bins or more on the scales of CZ."
        )
    slope, error = fitted or (0.0, 0.0)
    if stated.any():
        return np.where(stated, survey.bias_slope, slope), np.where(stated, survey.bias_slope_error, error)
    return slope, error


def _shell_operator(survey: Survey, error: np.ndarray) -> np.ndarray:
    """(photo, shell, spec) from densities in slices, with errors (spec, photo), to fractions in shells.

    Slices that overlap are averaged by inverse variance, and gaps between slices are interpolated.
    """
    share = overlaps(survey.spec_edges, survey.z_edges) / np.diff(survey.spec_edges)
    weights = np.where(share > 1e-6, share, 0).T * np.nan_to_num(error**-2.0).T[:, None]
    z = survey.z_mid
    for own in weights:
        if len(seen := np.flatnonzero(own.any(axis=1))):
            between = np.array([np.interp(z, z[seen], unit, 0, 0) for unit in np.eye(len(seen))])
            own[:] = between.T @ (own[seen] / own[seen].sum(axis=1, keepdims=True))
    return weights * np.diff(survey.z_edges)[:, None]


def _windows(
    survey: Survey, points: np.ndarray, onto_shells: np.ndarray, sigmas: float | None, warnings: list[str]
) -> np.ndarray:
    """(photo, 2) the range of each mean: whole shells within `sigmas` of the peak, or z_range."""
    edges, P = survey.z_edges, _in_shells(onto_shells, points)
    if sigmas is None and survey.z_range is not None:
        windows = survey.z_range
        if not has_own_range(survey).any():
            warnings.append(
                "z_range spans all the shells, so each mean takes in the noise of every slice. "
                f"window = {WINDOW} keeps to the peaks, with smaller errors but without the tails."
            )
    elif sigmas is None and survey.spec_normalised.all():  # its authors have chosen the range
        windows = np.tile([survey.spec_edges.min(), survey.spec_edges.max()], (survey.n_photo, 1))
    else:
        peaks = np.maximum(P[0] - 2 * P[1:].std(axis=0), 0)
        centre, width = centre_and_width(edges, peaks / np.maximum(peaks.sum(axis=0), 1e-300))
        reach = positive_number("window", WINDOW if sigmas is None else sigmas) * _SIGMA_PER_WIDTH * width
        windows = edges[
            np.searchsorted(edges[1:-1], np.c_[centre - reach, centre + reach]) + np.array([0, 1])
        ]
    inside = overlaps(windows, edges) > 1e-6
    # By inverse variance, or a few sparse slices would hide the signal of all the others.
    outside = (P * ratio(~inside.T, P[1:].var(axis=0), 0.0)).sum(axis=1)
    for bins, words in (
        (
            (inside & ~onto_shells.any(axis=2)).any(axis=1),
            "The spectra end inside the window of photo-z bin {}, and n(z) is taken to be zero beyond them.",
        ),
        (
            outside[0] > 3 * outside[1:].std(axis=0),
            "Photo-z bin {} has signal outside its window, from tails or from magnification.",
        ),
    ):
        if bins.any():
            listed = ", ".join(map(str, np.flatnonzero(bins) + 1))
            warnings.append(f"{words.format(listed)} The mean redshift may be off by more than its error.")
    return windows


def _in_shells(onto_shells: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.einsum("jks,nsj->nkj", onto_shells, np.nan_to_num(points), optimize=True)


def _non_negative(P: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Fractions (draw, shell, photo) without negative entries, tilted to keep each mean redshift."""
    wanted, kept = (z @ P / P.sum(axis=1))[:, None], np.maximum(P, 0) + 1e-300
    x = (z[:, None] - z[0]) / max(np.ptp(z), 1e-9)
    low, high = np.full(wanted.shape, -60.0), np.full(wanted.shape, 60.0)
    for _ in range(36):
        tilt = (low + high) / 2
        tilted = kept * np.exp(tilt * x)
        tilted /= tilted.sum(axis=1, keepdims=True)
        above = (z @ tilted)[:, None] > wanted
        low, high = np.where(above, low, tilt), np.where(above, tilt, high)
    return np.where(tilted > 1e-200, tilted, 0)
