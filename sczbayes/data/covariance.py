"""The covariance of the banded data: which form the input supports, and building it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..errors import InputError
from ..survey import Survey
from ..survey.pair_order import deviations, sample_covariance, stack_pairs
from .bands import Bands
from .gaussian import Formula, missing_keys, scaled_gaussian

FORMS = {"diagonal": "diagonal", "block": "block", "matrix": "full", "samples": "full", "gaussian": "full"}
# Each slice's bias changes with scale a little in its own way, which is an error on its auto-correlation.
AUTO_MODEL_ERROR = 0.03


@dataclass(frozen=True)
class Covariance:
    matrix: np.ndarray  # (point, point), over the kept points
    source: str  # a key of FORMS
    description: str
    warnings: tuple[str, ...] = ()
    # Set where the matrix is a plain estimate from this many realisations, times `correction`.
    n_samples: int | None = None
    correction: float = 1.0


def choose_source(survey: Survey, bands: Bands, form: str, missing: list[str]) -> str:
    """The key of FORMS for the form asked for, or the richest. The Gaussian formula lacks `missing`."""
    has_blocks = bands.known.any()
    n, n_points = survey.n_realisations, int(bands.kept[: bands.n_measured].sum())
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
    if not missing:
        return "gaussian"
    if given and (plenty or (form == "full" and (n or 0) > n_points + 4)):
        return given
    if form == "full":
        found = f"{n} realisations are too few for {n_points} banded points. " if given else ""
        raise InputError(
            f"{survey.name}: cannot build a full covariance. {found}Add {', '.join(missing)} "
            f"for the Gaussian formula, give [covariance] `matrix` or over {n_points + 4} realisations, or "
            "use --covariance auto."
        )
    return "block" if has_blocks else "diagonal"


def build_covariance(
    survey: Survey, bands: Bands, source: str, formula: Formula | None = None, n_parameters: float = 0.0
) -> Covariance:
    """`n_parameters` counts those that the data constrain, for the finite-sample correction."""
    kept, n_points = np.ix_(bands.kept.ravel(), bands.kept.ravel()), int(bands.kept[: bands.n_measured].sum())
    if source == "gaussian":
        assert formula is not None
        matrix, ratio = scaled_gaussian(survey, bands, formula)
        covariance = _gaussian(survey, bands, matrix.reshape(bands.kept.size, -1)[kept], n_points, ratio)
    else:
        per_pair = source in ("diagonal", "block")
        covariance = (
            _per_pair(survey, bands, source) if per_pair else _given(survey, bands, source, n_parameters)
        )
        # The autos share noise with CZ, which these forms cannot express: double their variance.
        autos = (2 * block[np.ix_(own, own)] for block, own in _autos(bands, bands.blocks))
        covariance = replace(covariance, matrix=linalg.block_diag(covariance.matrix, *autos))
    places = np.arange(n_points, len(covariance.matrix))
    covariance.matrix[places, places] += (AUTO_MODEL_ERROR * bands.values[bands.kept][n_points:]) ** 2
    return covariance


def _autos(bands: Bands, blocks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return zip(blocks[bands.n_measured :], bands.kept[bands.n_measured :], strict=True)


def _given(survey: Survey, bands: Bands, source: str, n_parameters: float) -> Covariance:
    if source == "samples":
        matrix = sample_covariance(_banded_samples(survey, bands), survey.realisation_kind)
    else:
        weights, kept = bands.pair_weights[: bands.n_measured], bands.kept[: bands.n_measured].ravel()
        joint = np.nan_to_num(survey.covariance).reshape(len(weights), survey.n_scales, -1)
        half = (weights @ joint).reshape(kept.size, len(weights), -1)
        matrix = bands.compress(half).reshape(kept.size, -1)[np.ix_(kept, kept)]
    n, origin = survey.n_realisations, "realisations" if source == "samples" else "the given matrix"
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


def _gaussian(survey: Survey, bands: Bands, matrix: np.ndarray, n: int, ratio: float) -> Covariance:
    description = f"full, from the Gaussian formula scaled to the given errors (variances x {ratio:.2f})"
    if _has_samples(survey):
        samples = _banded_samples(survey, bands)
        departures = deviations(samples, survey.realisation_kind) * np.sqrt(len(samples))
        root = cholesky(survey, matrix)
        blend, share = shrink_to_target(root[:n, :n], departures)
        # The realisations hold no autos, which keep their regression on the first n points.
        response = np.vstack([np.eye(n), linalg.solve_triangular(root[:n, :n].T, root[n:, :n].T).T])
        matrix = response @ blend @ response.T + root[:, n:] @ root[:, n:].T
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
    measured = slice(bands.n_measured)
    known, kept = bands.known[measured], bands.kept[measured].ravel()
    n, n_bands = survey.n_realisations, len(bands.weights)
    warnings = []
    if survey.n_scales == 1:
        warnings.append(
            "These errors ignore the correlation between pairs, and may understate the uncertainty of n(z). "
            "Give `covariance_by_bin` or a joint matrix if you have one."
        )
    elif source == "diagonal" or not known.all():
        warnings.append(
            "Diagonal errors ignore the correlation between scales and understate the uncertainty of n(z), "
            "often by a factor of two. Give each pair's covariance, or angles, area and counts."
        )
    if source == "diagonal":
        blocks = bands.compress_blocks(bands.unbanded * np.eye(survey.n_scales))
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
    return Covariance(
        linalg.block_diag(*blocks[measured])[np.ix_(kept, kept)], source, description, tuple(warnings)
    )


def _has_samples(survey: Survey) -> bool:
    return all(
        getattr(survey, probe) is None or getattr(survey, f"{probe}_realisations") is not None
        for probe in ("sc", "cz")
    )


def _banded_samples(survey: Survey, bands: Bands) -> np.ndarray:
    samples = bands.compress(stack_pairs(survey.sc_realisations, survey.cz_realisations))
    return samples[:, bands.kept[: bands.n_measured]]
