"""The checks that run with every fit. Each gives `passed` (None if it cannot run), a message and figures."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy import special

from ..data.bands import leading_band
from ..data.goodness import shared_variance
from ..data.spec_sample import nearby_lags, shell_correlations, shell_lags, spec_pairs
from ..sampling.sampler import MAX_DIVERGENT_SHARE
from ..survey import Survey
from .banded_data import BandedData

Check = dict[str, Any]
# From P (shell, photo) to the correlations (pair, band) that the fitted amplitudes give for it.
Predict = Callable[[np.ndarray], np.ndarray]

FALSE_ALARM = 0.003  # of each test, after allowing for how many pairs or bins it looks at
# No covariance is known to better than this, and with hundreds of points chi2 would notice.
COVARIANCE_TOLERANCE = 0.05
MOST_LENSING = 0.05  # the correlation coefficient between shells that magnification can account for


def check(passed: bool | None, message: str, **figures: Any) -> Check:
    return {"passed": None if passed is None else bool(passed), "message": message, **figures}


def _excess_variance(data: BandedData) -> float:
    """How many times more sums over the data vary than a covariance without all its correlations says."""
    return {"diagonal": 3.0, "block": shared_variance(data.survey)}.get(data.covariance.source, 1.0)


def score_test(
    data: BandedData, patterns: np.ndarray, prediction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """How many sigma of each pattern (n, point) the residuals hold, and the error of its amplitude."""
    weighted = patterns @ data.likelihood.precision
    scores = (data.likelihood.data - prediction) @ weighted.T
    total = np.sum(weighted * patterns, axis=1)
    # The joint fit has absorbed part of each pattern: exactly the posterior variance of its score.
    left, excess = np.maximum(total - scores.var(axis=0), 0.1 * total) + 1e-300, _excess_variance(data)
    return scores.mean(axis=0) / np.sqrt(left * excess), np.sqrt(excess / left)


def posterior_predictive(data: BandedData, prediction: np.ndarray, chi2: float, dof: float) -> Check:
    """Do the banded data look like the model's own replicas, overall and pair by pair? (draw, point)."""
    covariance, likelihood = data.covariance, data.likelihood
    residuals = likelihood.data - prediction
    chi2_draws = likelihood.chi2(prediction)
    chi2 *= data.inflation  # inflating the errors must not hide the misfit
    spread = _excess_variance(data)
    spare = 2 / COVARIANCE_TOLERANCE**2
    if covariance.n_samples is not None:  # Hotelling's law
        spare = covariance.n_samples - dof
        chi2 *= covariance.correction * spare / (covariance.n_samples - 1)
    p_value = special.fdtrc(dof / spread, spare, chi2 / dof)

    pairs = np.nonzero(data.bands.kept)[0]
    pair_p = np.ones(len(data.bands.kept))
    for pair in np.unique(pairs):
        points = np.flatnonzero(pairs == pair)
        block = covariance.matrix[np.ix_(points, points)] / data.inflation
        own_chi2 = np.sum(residuals[:, points] @ np.linalg.inv(block) * residuals[:, points], axis=1)
        pair_p[pair] = special.chdtrc(len(points), own_chi2 / spread).mean()
    names, order = data.pair_names, np.argsort(pair_p)[:5]
    failing = [names[pair] for pair in order if pair_p[pair] < FALSE_ALARM / len(pair_p)]
    passed = p_value >= FALSE_ALARM and not failing
    worst = [] if passed else failing or [names[pair] for pair in order[:3]]
    figures = f"chi2 = {chi2:.0f} for {dof:.0f} degrees of freedom, p = {p_value:.2g}"
    message = f"The banded data look like the model's replicas ({figures})."
    if not passed:
        message = (
            f"The model does not reproduce the banded data ({figures}; worst pairs: {', '.join(worst)}). "
            "Look for errors that are too small, for galaxies beyond z_edges, and for scales that the model "
            "cannot describe (leave them out with --scales). With --model paper, try the default model."
        )
    replica_p = special.chdtrc(len(pairs), chi2_draws * data.inflation).mean()
    return check(
        passed,
        message,
        chi2=chi2,
        dof=dof,
        p_value=p_value,
        predictive_p_value=replica_p,
        pair_p_values=dict(zip(names, pair_p.round(6), strict=True)),
        worst_pairs=worst,
    )


def probe_tension(
    data: BandedData, P: np.ndarray, predict: Predict, prediction: np.ndarray, explained: bool = False
) -> Check:
    """A score test of whether CZ would prefer its own n(z): shifted, wider, or with more outliers.

    P (shell, photo) is the posterior mean, and `prediction` (draw, point). `explained`: a fault is known.
    """
    survey = data.survey
    if survey.sc is None or survey.cz is None:
        return check(None, "Tension between SC and CZ needs both.")
    offset = survey.z_mid[:, None] - survey.z_mid @ P
    offset = np.tanh(offset / (2 * np.sqrt((P * offset**2).sum(axis=0)) + 1e-9))
    changes = {
        "mean redshift": P * (offset - (P * offset).sum(axis=0)),
        "width": P * (offset**2 - (P * offset**2).sum(axis=0)),
        "outlier fraction": 1 / survey.n_shells - P,
    }
    bins = {"all bins": np.ones(survey.n_photo)}
    bins |= {f"photo-z bin {j + 1}": row for j, row in enumerate(np.eye(survey.n_photo))}
    labels = [f"the {kind} of {name}" for kind in changes for name in bins]
    first, second = data.bands.first, data.bands.second
    # CZ is linear in P, and each of its pairs holds one photo-z bin.
    in_cz = (first[:, None] >= survey.n_photo) & (second[:, None] == np.arange(survey.n_photo))
    changed = map(predict, changes.values())
    patterns = np.array(
        [(pairs * (in_cz @ row)[:, None])[data.bands.kept] for pairs in changed for row in bins.values()]
    )
    sigma = np.abs(score_test(data, patterns, prediction)[0])
    p_value = min(1.0, 2 * special.ndtr(-sigma.max()) * len(sigma))
    finding = f"{sigma.max():.1f} sigma, in {labels[sigma.argmax()]}"
    message = f"SC and CZ agree (the largest of {len(sigma)} differences is {finding})."
    if p_value < FALSE_ALARM:
        advice = (
            "A systematic in one of them, or samples that were selected differently, would do this. "
            "`sczbayes robustness` fits each alone, and at other scales."
        )
        if explained:
            advice = "This may only follow from the fault that an earlier warning names, so mend that first."
        message = f"SC and CZ disagree at {finding}. {advice}"
    return check(p_value >= FALSE_ALARM, message, sigma=sigma.max(), p_value=p_value)


def single_mode(P: np.ndarray) -> Check:
    """Have the chains (chain, draw, shell, photo) settled on different solutions?"""
    if len(P) < 2:
        return check(None, "Looking for other modes needs at least two chains.")
    gap = np.ptp(P.mean(axis=1), axis=0)
    separation = gap / np.maximum(np.sqrt(P.var(axis=1).mean(axis=0)), 1e-3)
    shell, photo = np.unravel_index(separation.argmax(), separation.shape)
    if separation.max() < 3:
        return check(True, "The chains found the same solution.", separation=separation.max())
    message = (
        f"The chains sit in different modes: they differ by {gap[shell, photo]:.2f} in the share of photo-z "
        f"bin {photo + 1} that lies in shell {shell + 1}. The errors do not weigh these solutions correctly. "
        "Add spectroscopy, or a prior from your own P with --model centred."
    )
    return check(False, message, separation=separation.max())


def shell_order(survey: Survey, P: np.ndarray) -> Check:
    """Does the photo-z of each shell's galaxies rise with its true redshift, in every chain?"""
    if survey.photo_edges is None:
        return check(None, "Bins without photo-z edges have no order to test.")
    for chain_P in P.mean(axis=1):
        # Squares favour the core over outliers. Shells that no bin peaks near carry no information.
        weight = chain_P**2
        shells = np.flatnonzero((chain_P / chain_P.max(axis=0)).max(axis=1) > 0.5)
        typical_bin = weight[shells] @ np.arange(survey.n_photo) / weight[shells].sum(axis=1)
        drop = -np.diff(typical_bin)
        if drop.size and drop.max() > 0.5:
            first, second = shells[drop.argmax() :][:2] + 1
            message = (
                f"Shells {first} and {second} look swapped: the nearer one holds the higher photo-z. Check "
                "the order of the bins in your arrays, and [cz] `shells`."
            )
            return check(False, message, shells=[first, second])
    return check(True, "Photo-z rises with true redshift, so no shells are swapped.")


def shell_independence(data: BandedData, survey: Survey, effects: Collection[str]) -> Check:
    """Do different spectroscopic shells correlate? `survey` holds them even if the fit used SC alone."""
    same_scales = survey.n_scales == data.survey.n_scales
    pairs = spec_pairs(survey, data.bands) if same_scales else None
    untested = (
        "No correlations between different spectroscopic shells are given, so their independence is assumed."
    )
    if pairs is None:
        return check(None, untested)
    lags, band = shell_lags(survey), leading_band(data.bands)
    near, far = (
        [figure[band] for figure in shell_correlations(survey, pairs, chosen)]
        for chosen in (lags == 1, lags > nearby_lags(survey))
    )
    # An additive term explains as much as the distant shells show, and lensing a few per cent.
    common, common_error = np.nan_to_num(far) if "systematic" in effects else (0.0, 0.0)
    lensing = MOST_LENSING * ("magnification" in effects)
    findings, cures, figures = [], [], {}
    for kind, (value, error), recipe in (
        ("neighbouring", near, "neighbours"),
        ("distant", far, "systematic"),
    ):
        if not np.isfinite(value):
            continue
        figures[kind] = {"correlation": value, "error": error}
        findings.append(f"{kind} shells {value:.1%} +- {error:.1%}")
        sigma = (abs(value - common) - lensing) / np.hypot(error, common_error)
        if 2 * special.ndtr(-sigma) < FALSE_ALARM and recipe not in effects:
            cures.append(recipe)
    if not findings:
        return check(None, untested)
    found = f"{'; '.join(findings)} of the auto-correlation"
    if not cures:
        return check(
            True, f"Spectroscopic shells show no correlation that the model lacks ({found}).", **figures
        )
    message = (
        f"Different spectroscopic shells correlate ({found}). The fit takes this for photo-z scatter, and "
        f"can be far off even with a good chi2. Add +{'+'.join(cures)} to --model, or use thicker shells."
    )
    return check(False, message, **figures)


def divergences(diverging: np.ndarray) -> Check:
    share = diverging.mean()
    if share <= MAX_DIVERGENT_SHARE:
        return check(True, f"{share:.1%} of the trajectories diverged.", share=share)
    message = (
        f"{share:.0%} of the trajectories diverged, so the sampler may have missed part of the posterior. "
        "Try --set sampler.target_accept=0.95."
    )
    return check(False, message, share=share)
