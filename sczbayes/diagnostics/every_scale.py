"""Carrying a banded fit back to every scale, for the goodness of fit."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ..data.bands import Bands
from ..data.matter import Matter
from ..model.state import State
from ..model.term import Stage, Term
from ..survey.pair_order import stack_pairs
from ..theory.loadings import Correlations, correlate
from .banded_data import BandedData

# Within a band the theory's shape is only approximate. These are the prior widths of what may differ at each
# scale: a probe's amplitude, its trend with redshift, each sample's bias, and the lensing or an added term.
AMPLITUDE, TREND, BIAS, PART = 0.3, 0.15, 0.03, 0.5


def at_every_scale(
    data: BandedData, matter: Matter, terms: Sequence[Term], fit: State
) -> tuple[np.ndarray, dict[str, np.ndarray], float]:
    """The model (pair, d), its parts from lensing and other sources of error, and the parameters added."""
    assert fit.gains is not None
    survey, bands, n, loadings = data.survey, data.bands, data.bands.n_measured, fit.loadings.over_bands()
    ones = np.ones((data.survey.n_scales, 1))
    loadings = loadings._replace(photo_bias=loadings.photo_bias * ones[..., None])
    clustering, whole = (
        correlate(matter.table(), fit.P, own)
        for own in (loadings._replace(photo_response=0.0, spec_response=0.0), loadings)
    )
    gains = Correlations(*(gain + 0 * part[..., :1] for gain, part in zip(fit.gains, whole, strict=True)))
    ramps = _ramps(bands)[bands.group[:n]]  # (pair, band, d)
    gain = np.einsum("pb,pbd->pd", bands.stack(gains)[:n], ramps)
    model, lensing = bands.stack(whole)[:n] * gain, (bands.stack(whole) - bands.stack(clustering))[:n] * gain

    # What the banded fit has beside this is spread over the scales with the shape of the signal, or its own.
    shapes = np.array(
        [np.abs(model[bands.group[:n] == g]).sum(axis=0) for g in range(len(bands.group_weights))]
    )

    def spread(banded: np.ndarray, own: np.ndarray | None = None) -> np.ndarray:
        shape = shapes[bands.group[:n]]
        if own is not None:
            shape[bands.group[:n] == 0] = own
        curves = ramps * shape[:, None]
        return np.einsum(
            "pb,pbd->pd", banded, np.linalg.pinv(curves @ bands.pair_weights[:n].mT, rcond=1e-6) @ curves
        )

    adding = [term for term in terms if term.stage == Stage.ADDITIONS]  # users' terms follow them
    added = [
        spread(
            stack_pairs(None if survey.sc is None else sc, cz), term.across_scales(survey) if term else None
        )
        for (sc, cz), term in zip_longest(fit.additions, adding)
    ]
    model += sum(added)
    banded = bands.stack(Correlations(fit.sc, fit.cz, fit.auto)) * bands.kept
    model += spread(banded[:n] - bands.compress(model))
    parts = {term.source.key: part for term, part in zip(adding, added, strict=False) if term.source}
    parts |= {"lensing": lensing} if lensing.any() else {}
    n_bands, d = bands.weights.shape
    if d <= n_bands:
        return model, parts, 0.0
    relative = _shell_patterns(data, matter, fit) if matter.positive else _patterns(data, fit.P)
    patterns = np.concatenate([relative[..., None] * model, PART * np.array([lensing, *added])])
    change, n_parameters = _fitted(data, patterns, model)
    return model + change, parts, n_parameters * (1 - n_bands / d)


def _ramps(bands: Bands) -> np.ndarray:
    """(group, band, d) weights that interpolate between the middles of the bands, and sum to 1."""
    scales, ramps = np.arange(bands.weights.shape[1]), np.zeros_like(bands.group_weights)
    for own, weights in zip(ramps, bands.group_weights, strict=True):
        middles = weights[weights.any(axis=1)] @ scales
        own[: len(middles)] = [np.interp(scales, middles, row) for row in np.eye(len(middles))]
    return ramps


def _patterns(data: BandedData, P: np.ndarray) -> np.ndarray:
    """(pattern, pair) relative changes of the model, each the size of its prior."""
    survey, bands, n = data.survey, data.bands, data.bands.n_measured
    z, probe = survey.z_mid @ P, np.zeros(survey.n_photo)
    if survey.cz is not None:
        z, probe = np.r_[z, survey.spec_edges.mean(axis=1)], np.r_[probe, 1 + survey.spec_sample]
    first, second = bands.first[:n], bands.second[:n]
    probes = probe[first] == np.unique(probe[first])[:, None]
    log_z = np.log(np.minimum(z[first], z[second]) + 0.05)
    log_z -= log_z.mean()
    samples = np.eye(len(z))
    trends = TREND * probes * log_z, TREND / 2 * probes * log_z**2
    return np.vstack([AMPLITUDE * probes, *trends, BIAS * (samples[:, first] + samples[:, second])])


def _shell_patterns(data: BandedData, matter: Matter, fit: State) -> np.ndarray:
    """The same for the paper's model, in which each shell has an amplitude for SC and another for CZ."""
    n, n_photo = data.bands.n_measured, data.survey.n_photo
    first, second = data.bands.first[:n], data.bands.second[:n]
    weights = (fit.loadings.photo_bias * fit.P.T).T * np.sqrt(matter.shell_power(data.bands))[:, None]
    parts = np.abs(np.sum(weights[:, first % n_photo] * weights[:, second], axis=-1)) * (first < n_photo)
    rows = first == n_photo + np.arange(len(data.survey.spec_rows))[:, None]
    own = np.vstack([parts / (parts.sum(axis=0) + 1e-300), rows])
    return np.vstack([AMPLITUDE * np.array([first < n_photo, first >= n_photo]), TREND * own])


def _fitted(data: BandedData, patterns: np.ndarray, model: np.ndarray) -> tuple[np.ndarray, float]:
    """The best change (pair, d) from the patterns, fitted at each scale, and the parameters used."""
    values = stack_pairs(data.survey.sc, data.survey.cz)
    measured, (n_patterns, n_pairs, d) = np.isfinite(values), patterns.shape
    blocks = data.bands.unbanded[:n_pairs] * measured[:, :, None] * measured[:, None]
    sigma = np.sqrt(np.where(measured, np.einsum("pdd->pd", blocks), 1))
    outer = sigma[:, :, None] * sigma[:, None]
    precision = np.linalg.pinv(blocks / outer, rcond=1e-10, hermitian=True) / outer
    normal = np.eye(n_patterns * d)
    for own, weight in zip(patterns.swapaxes(0, 1), precision, strict=True):
        used = np.flatnonzero(own.any(axis=1))
        places = (used[:, None] * d + np.arange(d)).ravel()
        normal[np.ix_(places, places)] += np.outer(own[used], own[used]) * np.tile(weight, (len(used),) * 2)
    pull = np.einsum(
        "tpa,pa->ta", patterns, np.einsum("pab,pb->pa", precision, np.nan_to_num(values - model))
    )
    inverse = np.linalg.inv(normal)
    sizes = (inverse @ pull.ravel()).reshape(pull.shape)
    return np.einsum("tpd,td->pd", patterns, sizes), len(normal) - float(np.trace(inverse))
