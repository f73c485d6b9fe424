"""Imaging systematics: depth, seeing, stars and dust change each bin's density by a pattern on the sky.

A pattern t that changes bin i by a_i t adds a_i a_j C_t to SC, and nothing to CZ unless the reference shares
it. The sum over a few patterns is positive semi-definite, and of low rank in each band.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from scipy.special import gamma

from ...common.arrays import Array
from ...sampling.hints import Hint, Scale, Scaled, Values
from ...survey import Survey
from ...theory.loadings import Loadings
from ..priors import normal
from ..slopes import Slopes
from ..state import State
from ..term import Inputs, Options, Source, Stage, Switch, Term
from .reference_bias import TYPICAL as TYPICAL_SPEC_BIAS

RANK = 3
# The rms change of density on degree scales, and the width of its logarithm. Raw samples vary by several
# per cent with depth and seeing, and weighted ones by a few tenths.
TYPICAL, SPREAD = 0.005, 1.2
TYPICAL_SHARE = 0.003  # of the bins' own correlation, in place of that where the data's units are unknown
# The patterns' w falls as theta to this power, and clustering's as about 0.8. Each has its own.
SLOPE, SLOPE_WIDTH = 0.4, 0.4
BY_BAND = 0.2  # of ln w: a pattern's size on the sky bends the power law
DISTANT = 0.1  # in ln(1 + z): slices this far apart share no structure
DETECTION = 3.0  # in sigma


class Conditions(Options):
    section = "imaging"

    enabled: Switch = None
    """Whether SC may hold imaging systematics of a fitted size. Unset, only the general model's may."""


class Imaging(Term):
    stage = Stage.ADDITIONS
    options = Conditions
    source = Source(
        "imaging",
        "imaging systematics",
        "Cleaning the sample with maps of the observing conditions would reduce it.",
        ("imaging_overlap",),
    )
    left_out = "The correlations hold no imaging systematics."

    basis: Array  # (photo, photo) from latents to loadings. Half of a loading's variance is common to all
    shape: Array  # (band,) the correlation of a pattern of the typical size
    log_angle: Array  # (band,) ln of each band's angle over the widest's
    shared: Array | None  # (row, band) the root of what the patterns add to each reference's own correlation

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, n = inputs.survey, inputs.survey.n_photo
        if not inputs.options(Conditions).enabled or survey.sc is None:
            return None
        trends = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, n), n - 1))[0]
        basis = trends * np.sqrt((1 + n * np.eye(n)[0]) / 2)
        return cls(basis, *_shape(inputs), _shared(inputs))

    def __call__(self, state: State) -> State:
        n_photo, n_bands = len(self.basis), len(self.shape)
        rank = min(RANK, n_photo)
        # Patterns can be mixed at will. A triangle of zeros picks one mixture, and loses no matrix.
        latents = normal("imaging_loadings", rank, n_photo) * np.tri(n_photo, rank).T / np.sqrt(rank)
        loadings = jnp.exp(SPREAD * normal("imaging_scale")) * latents @ self.basis.T
        bend = SLOPE_WIDTH * normal("imaging_slopes", rank)[:, None] * self.log_angle
        power = self.shape * jnp.exp(bend + BY_BAND * normal("imaging_bands", n_bands))
        sc, cz = jnp.einsum("ri,rj,rb->ijb", loadings, loadings, power), 0.0
        if self.shared is not None:
            alike = normal("imaging_reference", rank) / np.sqrt(rank)
            cz = self.shared[:, None] * jnp.einsum("r,rj,rb->jb", alike, loadings, jnp.sqrt(power))
            state = state.replace(auto=state.auto + self.shared**2)
        state = state.adding(sc, cz)
        own = jnp.abs(jnp.diagonal(state.sc).T) + 1e-300
        overlap = jnp.sum(sc / jnp.sqrt(own[:, None] * own) * (self.shape > 0), axis=-1) / n_bands
        state = state.reporting("imaging_overlap", overlap, "photo_bin", "other_bin")
        return state.reporting("imaging", jnp.diagonal(sc).T / own, "photo_bin", "band")

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        reference = (
            "is free of them" if _shared(inputs) is None else "shares them, as its distant slices show"
        )
        return [
            f"Imaging systematics add up to {RANK} patterns of a fitted size to SC."
            + f" The reference {reference}." * (inputs.survey.cz is not None)
        ]

    @classmethod
    def findings(cls, inputs: Inputs, draws: Values) -> tuple[dict[str, Any], list[str]]:
        shares, widest = draws["imaging"], int(np.argmax(_shape(inputs)[1] == 0))
        total = shares.sum(axis=1)
        detected = bool((total.mean(axis=0) > DETECTION * total.std(axis=0)).any())
        share, error = shares[..., widest].mean(axis=0), shares[..., widest].std(axis=0)
        warning = (
            f"Imaging systematics are detected: on the widest scales they make up {share.max():.0%} of the "
            f"correlation of photo-z bin {share.argmax() + 1} with itself. The errors allow for them, but "
            "cleaning the sample with maps of the observing conditions is safer."
        )
        return {"imaging": {"detected": detected, "share": share, "share_error": error}}, [warning] * detected

    @classmethod
    def across_scales(cls, survey: Survey) -> np.ndarray | None:
        if (scales := survey.sc_scales) is None or scales.is_separation:
            return None
        power = SLOPE - 2 if scales.kind == "ell" else -SLOPE
        return np.pad(scales.centres**power, (0, survey.n_scales - len(scales)))

    def start(self, P: np.ndarray) -> Values:
        # Loadings of zero are a saddle, from which no descent would leave.
        return {"imaging_loadings": 0.3 * np.eye(min(RANK, len(self.basis)), len(self.basis))}

    def hints(self) -> dict[str, Hint]:
        return {"imaging_scale": Scale(), "imaging_loadings": Scaled("imaging_scale", SPREAD)}


def _shape(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    survey, bands, scales = inputs.survey, inputs.bands, inputs.survey.sc_scales
    used = bands.weights.any(axis=1)
    if scales is None or scales.is_separation:
        own = np.abs(bands.values[(bands.first == bands.second) & (bands.first < survey.n_photo)].sum(axis=0))
        return TYPICAL_SHARE * own / survey.n_photo, np.linspace(-2, 0, len(own))
    angle, weights = scales.centres, bands.weights[:, : len(scales)]
    correlation = angle**-SLOPE
    if scales.kind == "ell":  # the transform of that power law
        norm = 2 ** (2 - SLOPE) * np.pi * gamma(1 - SLOPE / 2) / gamma(SLOPE / 2) * np.radians(1) ** SLOPE
        angle, correlation = 1 / scales.centres, norm * scales.centres ** (SLOPE - 2)
    log_angle = weights @ np.log(angle)
    return TYPICAL**2 * weights @ correlation, np.where(used, log_angle - log_angle[used].max(), -1.0)


def _shared(inputs: Inputs) -> np.ndarray | None:
    """From the correlation between a reference's distant slices, where it clearly exceeds lensing's."""
    survey, bands, matter = inputs.survey, inputs.bands, inputs.matter
    known = survey.spec_auto is not None and survey.spec_auto_error is not None
    if not (known and survey.shared_scales and matter.has_scales) or inputs.recipe["systematic"]["enabled"]:
        return None
    n_rows, x = len(survey.spec_rows), np.log1p(survey.spec_edges)
    response = 2 * (Slopes.of(inputs, "spec").mean - 1)
    typical = Loadings(np.zeros((1, 1, 1)), np.full((1, n_rows), TYPICAL_SPEC_BIAS), 0.0, 0.0, response)
    spectra = matter.sample_spectra(inputs.start.P, typical)[:, -n_rows:, -n_rows:]
    lensing = np.einsum("bd,dl,lst->stb", bands.weights, matter.sc_operator, spectra)
    # Scales are taken to be fully correlated, which errs on the side of seeing nothing.
    value, error = (values @ bands.weights.T for values in (survey.spec_auto, survey.spec_auto_error))
    distant = (x[:, 0] - x[:, 1:] > DISTANT)[..., None] & np.isfinite(value) & (error > 0)
    levels = np.zeros((n_rows, len(bands.weights)))
    for rows in (survey.spec_sample == n for n in np.unique(survey.spec_sample)):
        weight = np.where(distant & np.outer(rows, rows)[..., None], error, np.inf) ** -2.0
        precision = weight.sum(axis=(0, 1)) + 1e-300
        level, lensed = (np.nansum(weight * part, axis=(0, 1)) / precision for part in (value, lensing))
        # The slopes, and with them the lensing, are uncertain by as much as they are large.
        if (level - lensed > DETECTION * np.hypot(precision**-0.5, lensed / 2)).any():
            levels[rows] = np.maximum(level - lensed, 0)
    return np.sqrt(levels) if levels.any() else None
