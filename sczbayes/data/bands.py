"""Averaging the scales into a few bands. The same weights for every pair keep the model's form."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..samples import sample_covariance, stack_pairs
from ..survey import Survey

# Up to this many points a band is nearly free, because the precision matrix stays in a core's cache.
CHEAP_POINTS = 320
MIN_BAND_SIGNIFICANCE = 4.0
MIN_INFORMATION_KEPT = 0.9
# A pair's band survives masking while this share of its signal is left.
MIN_UNMASKED_SIGNAL = 0.6


@dataclass(frozen=True)
class Bands:
    """Pairs run as in the joint covariance: SC with i <= j row by row, then CZ row by row."""

    weights: np.ndarray  # (band, d); rows sum to 1
    pair_weights: np.ndarray  # (pair, band, d): `weights`, adjusted where points are masked
    values: np.ndarray  # (pair, band)
    blocks: np.ndarray  # (pair, band, band): the covariance within each pair
    kept: np.ndarray  # (pair, band), False where masking left too little
    template: np.ndarray  # (d,) the survey's typical correlation
    template_error: np.ndarray  # (d,)

    def compress(self, data: np.ndarray) -> np.ndarray:
        """(..., pair, d) -> (..., pair, band)."""
        return np.einsum("pbd,...pd->...pb", self.pair_weights, np.nan_to_num(data))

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


def make_bands(survey: Survey, n_bands: int = 0) -> Bands:
    """Contiguous bands that keep the most signal-to-noise while each stays safely positive."""
    data, (blocks, known) = stack_pairs(survey.sc, survey.cz), pair_blocks(survey)
    measured = np.isfinite(data)
    error = np.where(measured, np.sqrt(np.einsum("pdd->pd", blocks)), np.nan)
    strong = _strong_pairs(survey) & measured.any(axis=1)
    if not strong.any():
        strong = measured.any(axis=1)
    template, template_covariance = _stack(data[strong], error[strong], blocks[strong])
    typical = _typical_covariance(error, blocks)
    if not known.any() and survey.theta is not None:
        # Bare errors hide that angles correlate, which decides where to cut: assume a typical amount.
        log_theta, sigma = np.log(survey.theta), np.sqrt(np.diag(typical))
        typical = np.outer(sigma, sigma) * np.exp(-np.abs(log_theta[:, None] - log_theta))
    weights = np.maximum(template, 0) / np.diag(typical)
    if not weights.any():
        raise InputError(
            f"{survey.name}: the correlations of bins with themselves are nowhere positive, so there is no "
            "clustering to fit. Check the sign and the order of the bins in `data`."
        )
    weights = _split(weights, template, template_covariance, typical, n_bands, len(data))

    signal_left = (measured * template) @ weights.T / (weights @ template)
    kept = signal_left >= MIN_UNMASKED_SIGNAL
    pair_weights = weights * measured[:, None] * (kept / np.maximum(signal_left, 1e-9))[:, :, None]
    return Bands(
        weights=weights,
        pair_weights=pair_weights,
        values=np.einsum("pbd,pd->pb", pair_weights, np.nan_to_num(data)),
        blocks=pair_weights @ blocks @ pair_weights.swapaxes(1, 2),
        kept=kept,
        template=template,
        template_error=np.sqrt(np.diag(template_covariance)),
    )


def leading_band(bands: Bands) -> int:
    """The band with the highest signal-to-noise."""
    variance = np.einsum("pbb->b", bands.blocks) / np.maximum(bands.kept.sum(axis=0), 1)
    return int(np.argmax(bands.weights @ bands.template / np.sqrt(variance)))


def banded_survey(survey: Survey, bands: Bands) -> Survey:
    """The banded data as a Survey of their own, with diagonal errors."""
    sc, cz = by_probe(survey, np.where(bands.kept, bands.values, np.nan))
    sc_error, cz_error = by_probe(survey, np.sqrt(np.einsum("pbb->pb", bands.blocks)))
    return Survey(
        z_edges=survey.z_edges,
        photo_edges=survey.photo_edges,
        shells=survey.shells,
        sc=sc,
        sc_error=sc_error,
        cz=cz,
        cz_error=cz_error,
    )


def _strong_pairs(survey: Survey) -> np.ndarray:
    """(pair,) those that must hold signal, chosen from the binning so that noise plays no part."""
    first, second = pair_fields(survey)
    if survey.sc is not None:
        return first == second
    gap = np.abs(survey.z_mid[survey.spec_rows, None] - survey.photo_mid) / np.diff(survey.photo_edges)
    return (gap <= max(0.5, gap.min()) + 1e-9).ravel()


def _stack(data: np.ndarray, error: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A weighted mean over pairs (d,) and its covariance (d, d); zero where nothing is measured."""
    share = np.isfinite(data) / np.nanmedian(error, axis=1, keepdims=True)
    unmeasured = ~share.any(axis=0)
    share = share / np.where(unmeasured, 1, share.sum(axis=0))
    covariance = np.einsum("pa,pab,pb->ab", share, blocks, share)
    return (share * np.nan_to_num(data)).sum(axis=0), covariance + np.diag(unmeasured * covariance.max())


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
    cuts: list[int] = []
    while len(cuts) + 1 < wanted or (not n_bands and len(cuts) < 5 and information(banded(cuts)) < enough):
        gains = {
            int(cut): information(banded([*cuts, int(cut)])) for cut in candidates[:-1] if cut not in cuts
        }
        if not gains or max(gains.values()) == -np.inf:
            break
        cuts.append(max(gains, key=gains.__getitem__))
    rows = banded(cuts)
    return rows / rows.sum(axis=1, keepdims=True)
