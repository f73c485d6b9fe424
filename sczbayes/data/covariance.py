"""The covariance of the banded data: which form the input supports, and building it."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..errors import InputError
from ..samples import deviations, sample_covariance, stack_pairs
from ..survey import Survey
from .bands import Bands, pair_blocks
from .gaussian import Fitted, missing_keys, scaled_gaussian

FORMS = {"diagonal": "diagonal", "block": "block", "matrix": "full", "samples": "full", "gaussian": "full"}


@dataclass(frozen=True)
class Covariance:
    matrix: np.ndarray  # (point, point), over the kept points
    source: str  # a key of FORMS
    description: str
    warnings: tuple[str, ...] = ()
    # Set where the matrix is a plain estimate from this many realisations, times `correction`.
    n_samples: int | None = None
    correction: float = 1.0


def choose_source(survey: Survey, bands: Bands, form: str) -> str:
    """The key of FORMS that gives the form asked for, or the richest one for "auto"."""
    has_blocks = pair_blocks(survey)[1].any()
    n, n_points = survey.n_realisations, int(bands.kept.sum())
    if form == "diagonal":
        return form
    if form == "block":
        if not has_blocks:
            raise InputError(
                f"{survey.name}: covariance 'block' needs each pair's `covariance`, or realisations, and "
                "only `error` is given. Add one of them, or use --covariance auto."
            )
        return form
    given = "matrix" if survey.covariance is not None else "samples" if _has_samples(survey) else None
    plenty = n is None or n >= 1.5 * n_points + 10
    if given == "matrix" and plenty:
        return given
    if not missing_keys(survey):
        return "gaussian"
    if given and (plenty or (form == "full" and (n or 0) > n_points + 4)):
        return given
    if form == "full":
        found = f"{n} realisations are too few for {n_points} banded points. " if given else ""
        raise InputError(
            f"{survey.name}: cannot build a full covariance. {found}Add {', '.join(missing_keys(survey))} "
            f"for the Gaussian formula, give [covariance] `matrix` or over {n_points + 4} realisations, or "
            "use --covariance auto."
        )
    return "block" if has_blocks else "diagonal"


def build_covariance(
    survey: Survey, bands: Bands, source: str, fitted: Fitted, n_parameters: float
) -> Covariance:
    """`n_parameters` counts those that the data constrain, for the finite-sample correction."""
    kept = np.ix_(bands.kept.ravel(), bands.kept.ravel())
    size, n = bands.kept.size, survey.n_realisations
    if source == "gaussian":
        matrix, ratio = scaled_gaussian(survey, bands, fitted)
        return _gaussian(survey, bands, matrix.reshape(size, size)[kept], ratio)
    if source in ("diagonal", "block"):
        return _per_pair(survey, bands, source)
    if source == "samples":
        matrix, origin = (
            sample_covariance(_banded_samples(survey, bands), survey.realisation_kind),
            "realisations",
        )
    else:
        joint = np.nan_to_num(survey.covariance).reshape(len(bands.values), survey.n_scales, -1)
        half = (bands.pair_weights @ joint).reshape(size, len(bands.values), -1)
        matrix, origin = bands.compress(half).reshape(size, size)[kept], "the given matrix"
    if n is None:
        return Covariance(matrix, source, f"full, from {origin}")
    factor = finite_sample_factor(n, len(matrix), n_parameters)
    description = f"full, from {origin} (N = {n}; variances x {factor:.2f} for the finite sample)"
    return Covariance(matrix * factor, source, description, n_samples=n, correction=factor)


def finite_sample_factor(n_samples: int, n_points: int, n_parameters: float) -> float:
    """The factor on a sample covariance that makes posterior widths match the scatter of the best fit.

    Percival et al. (2022), arXiv:2108.10402.
    """
    spare = n_samples - n_points
    n_parameters = min(n_parameters, n_points)
    noise = (spare - 2) / ((spare - 1) * (spare - 4))
    return (n_samples - 1) * (1 + noise * (n_points - n_parameters)) / (spare + n_parameters - 1)


def cholesky(survey: Survey, matrix: np.ndarray) -> np.ndarray:
    """The lower factor, or a refusal if the matrix has lost rank."""
    scale = np.sqrt(np.diag(matrix))
    try:
        root = linalg.cholesky(matrix / scale / scale[:, None], lower=True)
        if np.diag(root).min() > 1e-5:
            return root * scale[:, None]
    except (linalg.LinAlgError, ValueError):
        pass
    raise InputError(
        f"{survey.name}: the covariance of the banded data is singular: some points repeat others, or it "
        "comes from too few realisations. State [covariance] `n_realisations`, or use --covariance block or "
        "diagonal."
    )


def shrink_to_target(target_root: np.ndarray, departures: np.ndarray) -> tuple[np.ndarray, float]:
    """Blend a target with the covariance of `departures` (sample, point), which is their mean square.

    The blend and an overall scale maximise the leave-one-out likelihood of the samples, so that a
    new realisation has the chi2 that it should. Returns the matrix and the samples' share in it.
    """
    n, n_points = departures.shape
    white = linalg.solve_triangular(target_root, departures.T, lower=True).T
    white /= np.sqrt(np.mean(white**2))
    level = np.sum(departures**2) / np.sum((white @ target_root.T) ** 2)
    left, singular, _ = np.linalg.svd(white, full_matrices=False)
    trials = []
    for share in (0.0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.85, 0.95):
        variance = 1 - share + share * singular**2 / (n - 1)
        inside = left**2 @ (singular**2 / variance)
        # Leaving a sample out also moves the mean, which lengthens its own deviation.
        leverage = np.minimum(share * inside / (n - 1) * n / (n - 1), 1 - 1e-9)
        scale = np.mean(inside / (1 - leverage)) / n_points
        log_det = np.log(variance).sum() + (n_points - len(variance)) * np.log(1 - share)
        trials.append((n_points * np.log(scale) + log_det + np.log1p(-leverage).mean(), share, scale))
    _, share, scale = min(trials)
    blend = (1 - share) * level * target_root @ target_root.T + share * departures.T @ departures / (n - 1)
    return scale * blend, share


def _gaussian(survey: Survey, bands: Bands, matrix: np.ndarray, ratio: float) -> Covariance:
    description = f"full, from the Gaussian formula scaled to the given errors (variances x {ratio:.2f})"
    if _has_samples(survey):
        samples = _banded_samples(survey, bands)
        departures = deviations(samples, survey.realisation_kind) * np.sqrt(len(samples))
        matrix, share = shrink_to_target(cholesky(survey, matrix), departures)
        description += f", blended with {len(samples)} realisations at weight {share:.2f}"
    warnings = []
    if ratio < 0.4:
        warnings.append(
            f"The given errors are {ratio**-0.5:.1f} times smaller than the area and counts allow. Errors "
            "from shot noise alone do this, and so does a wrong `area_deg2` or angle unit; n(z) may look "
            "too precise."
        )
    return Covariance(matrix, "gaussian", description, tuple(warnings))


def _per_pair(survey: Survey, bands: Bands, source: str) -> Covariance:
    unbanded, known = pair_blocks(survey)
    n, n_bands = survey.n_realisations, len(bands.weights)
    warnings = []
    if source == "diagonal" or not known.all():
        warnings.append(
            "Diagonal errors ignore the correlation between scales and understate the uncertainty of n(z), "
            "often by a factor of two. Give each pair's covariance, or angles, area and counts."
        )
    if source == "diagonal":
        blocks = bands.compress_blocks(unbanded * np.eye(survey.n_scales))
        description = "diagonal"
    else:
        if n is not None and n <= n_bands + 2:
            raise InputError(
                f"{survey.name}: {n} realisations are too few for the covariance of {n_bands} bands. "
                "Use more, or --covariance diagonal."
            )
        factor = 1.0 if n is None else (n - 1) / (n - n_bands - 2)  # Hartlap et al. (2007)
        blocks = bands.blocks * factor
        description = "block: each pair's own covariance, and none between pairs"
        if missing := missing_keys(survey):
            description += f" (a full one needs {', '.join(missing)})"
    kept = np.ix_(bands.kept.ravel(), bands.kept.ravel())
    return Covariance(linalg.block_diag(*blocks)[kept], source, description, tuple(warnings))


def _has_samples(survey: Survey) -> bool:
    return all(
        getattr(survey, probe) is None or getattr(survey, f"{probe}_realisations") is not None
        for probe in ("sc", "cz")
    )


def _banded_samples(survey: Survey, bands: Bands) -> np.ndarray:
    return bands.compress(stack_pairs(survey.sc_realisations, survey.cz_realisations))[:, bands.kept]
