"""Averaging the scales into a few bands. The same weights for every pair keep the model's form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..survey import Survey
from ..survey.pair_order import sample_covariance, stack_pairs
from ..survey.rough_nz import overlaps
from ..survey.scales import Scales
from ..theory import FIDUCIAL
from ..theory.loadings import Correlations
from .autos import usable_autos
from .separations import HALO_SIZE, separations

# Up to this many points a band is nearly free, because the precision matrix stays in a core's cache.
CHEAP_POINTS = 320
MIN_BAND_SIGNIFICANCE = 4.0
MIN_INFORMATION_KEPT = 0.9
# A pair's band survives masking while this share of its signal is left.
MIN_UNMASKED_SIGNAL = 0.6


@dataclass(frozen=True)
class Bands:
    """Pairs run as in the joint covariance: SC with i <= j row by row, then CZ row by row; then any autos.

    A group is the pairs that share their scales. One with fewer bands than another is padded with zeros.
    """

    group_weights: np.ndarray  # (group, band, d); rows sum to 1
    group: np.ndarray  # (pair,)
    row_weights: np.ndarray  # (row, band, d) those of each row of CZ
    pair_weights: np.ndarray  # (pair, band, d): the group's, adjusted where points are masked
    first: np.ndarray  # (pair,) its two samples: the photo-z bins, then the rows of CZ
    second: np.ndarray
    values: np.ndarray  # (pair, band)
    unbanded: np.ndarray  # (pair, d, d) the covariance within each pair
    known: np.ndarray  # (pair,) whether more than its diagonal was given
    kept: np.ndarray  # (pair, band), False where masking left too little
    auto_rows: np.ndarray  # (auto,) the rows of CZ whose auto-correlations are among the pairs
    template: np.ndarray  # (d,) the first group's typical correlation
    template_error: np.ndarray  # (d,)

    @property
    def weights(self) -> np.ndarray:
        """(band, d) of the first group, which is the only one in most surveys."""
        return self.group_weights[0]

    @property
    def n_measured(self) -> int:
        """The number of SC and CZ pairs."""
        return len(self.values) - len(self.auto_rows)

    @cached_property
    def blocks(self) -> np.ndarray:
        """(pair, band, band) the covariance within each pair."""
        return self.compress_blocks(self.unbanded)

    def stack(self, correlations: Correlations) -> np.ndarray:
        """(pair, ...) a model's correlations, in the order of the pairs."""
        with_sc = self.first[0] < len(correlations.sc)
        pairs = stack_pairs(correlations.sc if with_sc else None, correlations.cz)
        return np.concatenate([pairs, correlations.auto[self.auto_rows]]) if len(self.auto_rows) else pairs

    def compress(self, data: np.ndarray) -> np.ndarray:
        """(..., pair, d) -> (..., pair, band), with or without the autos."""
        return np.einsum("pbd,...pd->...pb", self.pair_weights[: data.shape[-2]], np.nan_to_num(data))

    def compress_blocks(self, blocks: np.ndarray) -> np.ndarray:
        """(pair, d, d) -> (pair, band, band)."""
        return self.pair_weights @ np.nan_to_num(blocks) @ self.pair_weights.swapaxes(1, 2)


def pair_fields(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's two fields, (pair,) twice. Fields are the photo-z bins, then the rows of `cz`."""
    n_photo, n_spec = survey.n_photo, len(survey.spec_rows)
    first, second = np.triu_indices(0 if survey.sc is None else n_photo)
    return (
        np.concatenate([first, n_photo + np.repeat(np.arange(n_spec), n_photo)]),
        np.concatenate([second, np.tile(np.arange(n_photo), n_spec)]),
    )


def by_probe(survey: Survey, pairs: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The inverse of `stack_pairs`, for (pair, ...)."""
    n_photo = survey.n_photo
    i, j = np.triu_indices(0 if survey.sc is None else n_photo)
    sc = np.empty((n_photo, n_photo, *pairs.shape[1:]))
    sc[i, j] = sc[j, i] = pairs[: len(i)]
    cz = pairs[len(i) :].reshape(-1, n_photo, *pairs.shape[1:])
    return None if survey.sc is None else sc, None if survey.cz is None else cz


def pair_blocks(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The covariance within each pair (pair, d, d), and (pair,) whether more than its diagonal is known."""
    blocks, known = [], []
    for probe in ("sc", "cz"):
        if getattr(survey, probe) is None:
            continue
        given, error, samples = (
            getattr(survey, f"{probe}_{x}") for x in ("covariance", "error", "realisations")
        )
        if error is None:
            raise InputError(
                f"{survey.name}: [{probe}] has no errors, and a posterior needs them. "
                "Give `error` or `covariance`, or use --method mu, which can weigh all points equally."
            )
        pairs = np.triu_indices(survey.n_photo) if probe == "sc" else np.nonzero(np.ones(error.shape[:2]))
        if given is not None:
            blocks.append(given[pairs])
        elif samples is not None:
            draws = np.nan_to_num(samples[:, *pairs]).swapaxes(0, 1)
            blocks.append(np.array([sample_covariance(pair, survey.realisation_kind) for pair in draws]))
        else:
            blocks.append(error[pairs][:, :, None] ** 2 * np.eye(survey.n_scales))
        known.append(np.full(len(pairs[0]), given is not None or samples is not None))
    return np.nan_to_num(np.concatenate(blocks)), np.concatenate(known)


def make_bands(survey: Survey, n_bands: int = 0, general: bool = False) -> Bands:
    """Contiguous bands that keep the most signal-to-noise while each stays safely positive.

    For the `general` model, the references' autos are among the pairs, and a band ends where haloes do.
    """
    data, (blocks, known), d = stack_pairs(survey.sc, survey.cz), pair_blocks(survey), survey.n_scales
    (first, second), n_rows = pair_fields(survey), len(survey.spec_rows)
    scales = ([] if survey.sc is None else [survey.sc_scales]) + list(survey.cz_scales)
    sample_groups = np.zeros(survey.n_photo + n_rows, int)
    if not survey.shared_scales and n_rows:
        sample_groups[survey.n_photo :] = survey.spec_sample + (survey.sc is not None)
    group, strong = sample_groups[first], _strong_pairs(survey)

    weights, templates = [], []
    for number in range(sample_groups.max() + 1):
        own, real = group == number, slice(None if scales[number] is None else len(scales[number]))
        found, *template = _group_weights(
            data[own, real],
            blocks[own, real, real],
            strong[own],
            known[own],
            scales[number],
            n_bands,
            len(data),
            _halo_cut(survey, scales[number], first[own]) if general else 0,
        )
        weights.append(found)
        templates.append(np.pad(template, ((0, 0), (0, d - found.shape[1]))))
    if not any(template[0].max() > 0 for template in templates):
        raise InputError(
            f"{survey.name}: the correlations of bins with themselves are nowhere positive, so there is no "
            "clustering to fit. Check the sign and the order of the bins in `data`."
        )
    most = max(map(len, weights))
    group_weights = np.array([np.pad(w, ((0, most - len(w)), (0, d - w.shape[1]))) for w in weights])

    auto_rows = np.zeros(0, int)
    if general and n_rows:
        cz_blocks = blocks[-n_rows * survey.n_photo :].reshape(n_rows, survey.n_photo, d, d)
        auto_rows, values, auto_blocks = usable_autos(survey, cz_blocks)
        data, blocks = np.concatenate([data, values]), np.concatenate([blocks, auto_blocks])
        first, second = (np.r_[samples, survey.n_photo + auto_rows] for samples in (first, second))
        known, group = np.r_[known, np.zeros(len(auto_rows), bool)], sample_groups[first]

    masked = group_weights[group] * np.isfinite(data)[:, None]
    shape = np.abs(templates)[group, 0, :, None] + 1e-300
    signal_left = (masked @ shape)[..., 0] / np.maximum((group_weights[group] @ shape)[..., 0], 1e-300)
    kept = signal_left >= MIN_UNMASKED_SIGNAL
    pair_weights = masked * (kept / np.maximum(signal_left, 1e-9))[:, :, None]
    return Bands(
        group_weights=group_weights,
        group=group,
        row_weights=group_weights[sample_groups[survey.n_photo :]],
        pair_weights=pair_weights,
        first=first,
        second=second,
        values=np.einsum("pbd,pd->pb", pair_weights, np.nan_to_num(data)),
        unbanded=blocks,
        known=known,
        kept=kept,
        auto_rows=auto_rows,
        template=templates[0][0],
        template_error=templates[0][1],
    )


def _halo_cut(survey: Survey, scales: Scales | None, samples: np.ndarray) -> int:
    """The index at which scales pass between the haloes of the nearest bin that these samples reach."""
    if scales is None:
        return 0
    z = survey.photo_mid.min()
    if samples.min() >= survey.n_photo:
        z = max(z, survey.spec_edges[samples - survey.n_photo].mean(axis=1).min())
    within = separations(scales, z, FIDUCIAL) < HALO_SIZE
    return int(np.sum(~within if scales.kind == "ell" else within))


def _group_weights(
    data: np.ndarray,
    blocks: np.ndarray,
    strong: np.ndarray,
    known: np.ndarray,
    scales: Scales | None,
    n_bands: int,
    n_pairs: int,
    first_cut: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights (band, d) of one group's pairs, and their typical correlation (d,) with its error."""
    measured = np.isfinite(data)
    error = np.where(measured, np.sqrt(np.einsum("pdd->pd", blocks)), np.nan)
    strong = strong & measured.any(axis=1)
    if not strong.any():
        strong = measured.any(axis=1)
    template, template_covariance = _stack(data[strong], error[strong], blocks[strong])
    typical, template_error = _typical_covariance(error, blocks), np.sqrt(np.diag(template_covariance))
    if not known.any() and scales is not None and scales.kind != "ell":
        # Bare errors hide that angles correlate, which decides where to cut: assume a typical amount.
        log_scale, sigma = np.log(scales.centres), np.sqrt(np.diag(typical))
        typical = np.outer(sigma, sigma) * np.exp(-np.abs(log_scale[:, None] - log_scale))
    weights = np.maximum(template, 0) / np.diag(typical)
    if not weights.any():  # a reference that lies beyond all bins still bounds their tails
        weights = measured.any(axis=0) / np.sqrt(np.diag(typical))
        return weights[None] / weights.sum(), template, template_error
    bands = _split(weights, template, template_covariance, typical, n_bands, n_pairs, first_cut)
    return bands, template, template_error


def leading_band(bands: Bands) -> int:
    """The band of the first group with the highest signal-to-noise."""
    own = np.flatnonzero(bands.group[: bands.n_measured] == 0)
    variance = np.einsum("pbb->b", bands.blocks[own]) / np.maximum(bands.kept[own].sum(axis=0), 1)
    return int(np.argmax(bands.weights @ bands.template / np.sqrt(np.maximum(variance, 1e-300))))


def banded_survey(survey: Survey, bands: Bands) -> Survey:
    """The banded data as a Survey of the paper's kind: diagonal errors, and at most one row a shell."""
    n = bands.n_measured
    sc, cz = by_probe(survey, np.where(bands.kept, bands.values, np.nan)[:n])
    sc_error, cz_error = by_probe(survey, np.sqrt(np.einsum("pbb->pb", bands.blocks[:n])))
    shells = survey.shells
    if cz is not None and cz_error is not None and not survey.slices_are_shells:
        significance = np.nansum((cz / np.where(cz_error > 0, cz_error, np.inf)) ** 2, axis=(1, 2))
        share = overlaps(survey.spec_edges, survey.z_edges) / np.diff(survey.z_edges)
        covered = np.flatnonzero(share.sum(axis=0) > 0.3)
        rows = (share * significance[:, None]).argmax(axis=0)[covered]
        cz, cz_error, shells = cz[rows], cz_error[rows], tuple(covered + 1)
    binning = {"photo_edges": survey.photo_edges, "photo_bins": survey.photo_bins, "z_edges": survey.z_edges}
    return Survey(**binning, shells=shells, sc=sc, sc_error=sc_error, cz=cz, cz_error=cz_error)


def _strong_pairs(survey: Survey) -> np.ndarray:
    """(pair,) those that must hold signal, chosen from the binning so that noise plays no part."""
    first, second = pair_fields(survey)
    strong = first == second
    if survey.cz is not None and (survey.sc is None or not survey.shared_scales):
        gap = np.abs(survey.spec_edges.mean(axis=1)[:, None] - survey.photo_mid) / survey.photo_width
        strong[-gap.size :] = (gap <= max(0.5, gap.min()) + 1e-9).ravel()
    return strong


def _stack(data: np.ndarray, error: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted mean over pairs (d,) and its covariance (d, d); zero where nothing is measured."""
    measured, values = np.isfinite(data), np.nan_to_num(data)
    weight, unmeasured = measured / np.nanmedian(error, axis=1, keepdims=True), ~measured.any(axis=0)
    # Where strong or weak pairs are masked, the others stand in for them in proportion to their sizes.
    size, share = np.ones((len(data), 1)), weight
    for _ in range(1 if (measured | unmeasured).all() else 6):
        share = weight / np.where(unmeasured, 1, np.sum(weight * size, axis=0))
        shape = np.abs(np.sum(share * values, axis=0))
        size = (np.sum(values * shape, axis=1) / np.maximum(measured @ shape**2, 1e-300))[:, None].clip(
            0.1, 10
        )
    covariance = np.einsum("pa,pab,pb->ab", share, blocks, share)
    return (share * values).sum(axis=0), covariance + np.diag(unmeasured * covariance.max())


def _typical_covariance(error: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """(d, d) the shape that the pairs' covariances share."""
    used = np.isfinite(error).any(axis=1)
    share = np.isfinite(error[used]) / np.nanmedian(error[used], axis=1, keepdims=True)
    share = share / np.sqrt(np.maximum(np.isfinite(error).sum(axis=0), 1))
    covariance = np.einsum("pa,pab,pb->ab", share, blocks[used], share)
    variance = np.diag(covariance)
    return covariance + np.diag(np.where(variance > 0, 0.01 * variance, variance.max()))


def _split(
    weights: np.ndarray,
    template: np.ndarray,
    template_covariance: np.ndarray,
    typical: np.ndarray,
    n_bands: int,
    n_pairs: int,
    first_cut: int,
) -> np.ndarray:
    """Cut `weights` (d,) into (band, d), adding the most informative cut each time."""
    scales = np.arange(len(weights))

    def banded(cuts: list[int]) -> np.ndarray:
        return weights * (
            np.searchsorted(sorted(cuts), scales, side="right") == np.arange(len(cuts) + 1)[:, None]
        )

    def information(rows: np.ndarray) -> float:
        signal, noise = rows @ template, np.sqrt(np.einsum("ba,ac,bc->b", rows, template_covariance, rows))
        if len(rows) > 1 and not np.all(signal > MIN_BAND_SIGNIFICANCE * noise):
            return -np.inf
        # With independent scales all cuts tie. The last factor then favours bands of equal significance.
        shares = (signal / noise) ** 2 / np.sum((signal / noise) ** 2)
        return float(signal @ np.linalg.solve(rows @ typical @ rows.T, signal) * (1 - 1e-4 * shares @ shares))

    # Noise in the template passes for information when every scale is its own band.
    noise_share = np.trace(np.linalg.solve(typical, template_covariance))
    enough = MIN_INFORMATION_KEPT * (template @ np.linalg.solve(typical, template) - noise_share)
    wanted = n_bands or int(np.clip(CHEAP_POINTS // n_pairs, 2, 5))
    candidates = np.unique(np.round(np.r_[np.geomspace(1, len(scales), 30), np.linspace(1, len(scales), 30)]))
    cuts = [first_cut] if wanted > 1 and 0 < first_cut < len(scales) else []
    cuts = cuts if information(banded(cuts)) > -np.inf else []
    while len(cuts) + 1 < wanted or (not n_bands and len(cuts) < 5 and information(banded(cuts)) < enough):
        gains = {
            int(cut): information(banded([*cuts, int(cut)])) for cut in candidates[:-1] if cut not in cuts
        }
        if not gains or max(gains.values()) == -np.inf:
            break
        cuts.append(max(gains, key=gains.__getitem__))
    rows = banded(cuts)
    return rows / rows.sum(axis=1, keepdims=True)
