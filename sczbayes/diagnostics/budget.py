"""Each mean redshift's error, split by its source."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..model.cores import Cores, covered
from ..rough_nz import overlaps
from ..survey import Survey

ORDERS = (("bias_evolution", "magnification", "tails"), ("magnification", "bias_evolution", "tails"))
TAIL_DISTANCE = 3.0  # in widths of a bin's core
# Structure within a shell tilts its galaxies by about 15%, which moves their mean by this share of its width.
WITHIN_SHELL = 0.04


def error_budget(survey: Survey, records: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """(tomo,) for each source, from draws (chain, draw, ...). The squares sum to the draws' variance.

    A source's part is the variance that would go if it were known, which a regression of the mean on it
    gives. Bias and magnification share what both explain. They also make the tails uncertain, so the tails
    get only what is left after them.
    """
    draws = {name: values.reshape(-1, *values.shape[2:]) for name, values in records.items()}
    sources, parts = _sources(survey, draws), []
    for tomo, mean_z in enumerate(draws["mean_z"].T):
        lost = dict.fromkeys(sources, 0.0)
        for order in ORDERS:
            known, before = np.ones((len(mean_z), 1)), mean_z.var()
            for name in order:
                known = np.hstack([known, sources[name][:, tomo]])
                after = min(_unexplained(mean_z, known), before)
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


def _relative(draws: np.ndarray) -> np.ndarray:
    return draws / draws.mean(axis=0)


def _unexplained(values: np.ndarray, known: np.ndarray) -> float:
    known = known / (np.abs(known).max(axis=0) + 1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(known, values)
    residual = values - known @ coefficients
    return float(residual @ residual / max(len(values) - rank + 1, 1))
