"""Each mean redshift's error, split by its source."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..model.bin_cores import Cores, covered
from ..survey import Survey
from ..survey.rough_nz import overlaps

ORDERS = (("bias_evolution", "magnification", "tails"), ("magnification", "bias_evolution", "tails"))
TAIL_DISTANCE = 3.0  # in widths of a bin's core
# Structure within a shell tilts its galaxies by about 15%, which moves their mean by this share of its width.
WITHIN_SHELL = 0.04
# The bias of 20 bins has about this many free modes. Each regressor needs some draws, or it fits their noise.
MOST_BIAS_MODES, DRAWS_PER_MODE = 60, 20


def error_budget(survey: Survey, records: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """(tomo,) for each source, from draws (chain, draw, ...). The squares sum to the draws' variance.

    A source's part is the variance that would go if it were known, which a regression of the mean on it
    gives. Bias and magnification share what both explain. They also make the tails uncertain, so the tails
    get only what is left after them.
    """
    draws = {name: values.reshape(-1, *values.shape[2:]) for name, values in records.items()}
    sources, bias_modes, parts = _sources(survey, draws), _bias_modes(draws), []
    for tomo, mean_z in enumerate(draws["mean_z"].T):
        own = {name: values[:, tomo] for name, values in sources.items()}
        own["bias_evolution"] = np.hstack([own["bias_evolution"], bias_modes])
        source_of = np.repeat(list(own), [values.shape[1] for values in own.values()])
        covariance = np.cov(np.column_stack([mean_z, *own.values()]).T, bias=True)
        lost = dict.fromkeys(sources, 0.0)
        for order in ORDERS:
            before = mean_z.var()
            for n, name in enumerate(order, 1):
                known = 1 + np.flatnonzero(np.isin(source_of, order[:n]))
                after = min(_unexplained(covariance, known, len(mean_z)), before)
                lost[name], before = lost[name] + (before - after) / len(ORDERS), after
        parts.append({"noise": mean_z.var() - sum(lost.values()), **lost})
    return {name: np.sqrt([max(part[name], 0.0) for part in parts]) for name in parts[0]}


def shell_width_error(survey: Survey, P: np.ndarray) -> np.ndarray:
    """(tomo,) from putting each shell's galaxies at its centre, which slopes and structure do not."""
    edges, merged = survey.z_edges, P @ survey.merge_weights
    below = PchipInterpolator(edges, np.pad(np.cumsum(merged, axis=0), ((1, 0), (0, 0))))
    smooth_mean = edges[-1] - below.integrate(edges[0], edges[-1])
    structure = WITHIN_SHELL * np.linalg.norm(merged * np.diff(edges)[:, None], axis=0)
    return np.hypot(smooth_mean - survey.z_mid @ merged, structure)


def _sources(survey: Survey, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """(draw, tomo, n) for each source: the few combinations of its parameters that move each mean."""
    P, merge = draws["P"].mean(axis=0), survey.merge_weights
    lever = survey.z_mid[:, None] - survey.z_mid @ P
    shared = np.zeros((0, survey.n_shells))
    if survey.cz is not None:
        shared = overlaps(survey.spec_edges, survey.z_edges) / np.diff(survey.z_edges)
    in_tails = np.abs(Cores.of(survey.z_edges, P).distance.T) > TAIL_DISTANCE
    if survey.cz is not None:
        in_tails |= covered(survey)[:, None] < 0.5
    bias, lensing = [], []
    if "photo_bias" in draws:
        for weight in (P * lever, P * lever * in_tails, P):
            bias.append(np.einsum("nkj,kj->nj", _relative(draws["photo_bias"]), weight))
    if "spec_bias" in draws:
        bias.append(_relative(draws["spec_bias"]) @ shared @ (P * lever))
    if "photo_slopes" in draws:
        lensing += [draws["photo_slopes"], draws["photo_slopes"].mean(axis=1, keepdims=True) + 0 * P[0]]
    if "spec_slopes" in draws:
        lensing += [draws["spec_slopes"] @ shared @ weight for weight in (np.maximum(lever, 0), P)]
    tails = [np.einsum("nkj,kj->nj", draws["P"], lever * in_tails)]
    return {
        name: np.einsum("xnj,jt->ntx", np.reshape(parts, (-1, len(tails[0]), survey.n_photo)), merge)
        for name, parts in (("bias_evolution", bias), ("magnification", lensing), ("tails", tails))
    }


def _bias_modes(draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """(draw, mode) the leading changes of all bins' bias. Through SC, one bin's moves the others' means."""
    n_draws = len(draws["P"])
    if "photo_bias" not in draws:
        return np.zeros((n_draws, 0))
    # The weight keeps shells that hold no galaxies from taking up the modes.
    weight = np.abs(draws["P"].mean(axis=0)) ** 0.25
    changes = (weight * (_relative(draws["photo_bias"]) - 1)).reshape(n_draws, -1)
    values, vectors = np.linalg.eigh(changes.T @ changes)
    leading = vectors[:, values > 1e-10 * values[-1]][:, ::-1]
    return changes @ leading[:, : min(MOST_BIAS_MODES, n_draws // DRAWS_PER_MODE)]


def _relative(draws: np.ndarray) -> np.ndarray:
    return draws / draws.mean(axis=0)


def _unexplained(covariance: np.ndarray, known: np.ndarray, n_draws: int) -> float:
    """Variable 0's variance after a regression on the variables `known`, allowing for their number."""
    spread = np.sqrt(covariance[known, known]) + 1e-150
    with_mean = covariance[known, 0] / spread
    correlation = covariance[np.ix_(known, known)] / np.outer(spread, spread)
    coefficients, _, rank, _ = np.linalg.lstsq(correlation, with_mean, rcond=1e-10)
    return float(max(covariance[0, 0] - with_mean @ coefficients, 0) * n_draws / max(n_draws - rank, 1))
