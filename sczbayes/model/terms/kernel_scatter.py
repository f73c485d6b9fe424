"""Dirichlet columns around one scatter kernel that all photo-z bins share, plus outliers.

    centre = Student-t(z - photo-z) x ripples x dN/dz, normalised, + floor

Lengths are in units of the expected scatter. Triples are the prior widths of a constant, a slope and a
curvature across the photo-z range.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...errors import InputError
from ...sampling.hints import Hint, Scale, Values
from ...survey import Survey
from ..columns import HINTS, MIN_CONCENTRATION, Columns
from ..coordinates.islands import IslandCoordinates
from ..options import Scatter
from ..outlier_floor import Floor
from ..priors import bump_basis, learned_scale, normal, polynomials, rough, rough_hints
from ..state import State
from ..term import Inputs, Stage, Term

OFFSET = (1.0, 1.0, 0.7)  # times the recipe's; photo-z biases drift about as much as they are large
OFFSET_CUBE = 1 / 12  # makes the offset's tails heavy, for the sample with a real bias
LOG_WIDTH = (0.7, 0.35, 0.2)  # the scatter is known to a factor of two
SKEW = (0.25, 0.12)  # ln of the ratio of each side's width to the mean
HEAVINESS, LOG_HEAVINESS, HEAVINESS_BY_SIDE = 0.15, 1.2, 0.8  # 1 / Student's nu: from Gaussian to Cauchy
# Typical sizes of departures from the smooth kernel. The data can raise or lower each severalfold.
BIN_BUMPS, ENVELOPE_BUMPS, RIPPLES = 0.03, 0.06, 0.15
BIN_REACH, ENVELOPE_REACH = 0.01, 0.025  # in ln(1 + z): a template's feature, and a large structure
# Photo-z that are unbiased at fixed true z are tilted by all of dN/dz, and posterior means by none of it.
COUNTS_POWER, COUNTS_POWER_WIDTH = 0.7, 0.4
ENVELOPE, BLIND_ENVELOPE = (0.5, 0.5, 0.2), (0.7, 0.7, 0.3, 0.1)  # ln dN/dz beside the counts, and without


class KernelScatter(Term):
    stage = Stage.NZ
    options = Scatter

    columns: Columns
    floor: Floor
    distance: Array  # (point in the photo-z bin, photo, shell)
    bin_variance: Array  # (photo, shell) the broadening by the bins' widths
    drift: Array  # (photo, 3)
    log_width: Array  # (photo, 3)
    skew: Array  # (photo, 2)
    bin_bumps: Array  # (photo, photo)
    ripples: Array  # (photo x shell, ripple)
    log_envelope: Array  # (shell,)
    envelope: Array  # (shell, 4)
    envelope_bumps: Array  # (shell, shell)
    kappa: Array

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, options = inputs.survey, inputs.options(Scatter)
        if options.form != "learned":
            return None
        if survey.photo_edges is None:
            raise InputError(
                f"{survey.name}: the paper's prior is centred by `photo_edges`, and this survey has only "
                "`photo_bins`. Use the default model."
            )
        z, photo_z, freedom = survey.z_mid, survey.photo_mid, options.freedom
        shell_width, photo_width = np.diff(survey.z_edges), survey.photo_width[:, None]
        width = options.width * (1 + photo_z[:, None])
        # A photo-z bin much wider than the scatter is flat-topped: sum kernels from points across it.
        n_points = int(np.clip(np.ceil(np.max(photo_width / width) / 1.2), 1, 6))
        points = (
            photo_z[:, None] + ((np.arange(n_points) + 0.5) / n_points - 0.5)[:, None, None] * photo_width
        )
        reach = np.sqrt(width**2 + (photo_width**2 + np.median(shell_width) ** 2) / 12)
        apart, share = (z - photo_z[:, None]) / reach, shell_width / shell_width.sum()
        log_counts, envelope = _envelope(survey)
        return cls(
            columns=Columns.of(inputs),
            floor=Floor.of(options.outliers * share, apart, z, photo_z),
            distance=(z - points) / width,
            bin_variance=(shell_width**2 + (photo_width / n_points) ** 2) / 12 / width**2,
            drift=polynomials(photo_z, *OFFSET) * options.offset / options.width,
            log_width=polynomials(photo_z, *LOG_WIDTH),
            skew=polynomials(photo_z, *SKEW),
            bin_bumps=BIN_BUMPS * freedom * bump_basis(photo_z, photo_z, BIN_REACH),
            ripples=RIPPLES * freedom * _ripples(apart.ravel()),
            log_envelope=log_counts + np.log(share),
            envelope=envelope,
            envelope_bumps=ENVELOPE_BUMPS * freedom * bump_basis(z, z, ENVELOPE_REACH),
            kappa=options.kappa_per_shell * float(len(z)),
        )

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return [
            "All photo-z bins share one smooth scatter kernel, over outliers that fill the range of z_edges."
        ]

    def __call__(self, state: State) -> State:
        bumps = jnp.exp(self.envelope_bumps @ rough("envelope_bumps", len(self.envelope)))
        envelope = bumps * jnp.exp(self.log_envelope + self.envelope @ normal("envelope", 4))
        shape = jnp.exp(self.ripples @ rough("shape", self.ripples.shape[1])).reshape(self.bin_variance.shape)
        core, floor = self._student() * envelope * shape, bumps * self.floor.sample()
        centre = (core / core.sum(axis=1, keepdims=True) + floor) / (1 + floor.sum(axis=1, keepdims=True))
        kappa = self.kappa * learned_scale("kappa")
        return self.columns.sample(state, kappa * centre + MIN_CONCENTRATION).reporting("kappa", kappa)

    def _student(self) -> Array:
        """(photo, shell). Each side of the peak has its own width and its own tail."""
        n_photo, drift = len(self.drift), normal("offset", 3)
        offset = self.drift @ (drift + OFFSET_CUBE * drift**3) + self.bin_bumps @ rough(
            "offset_bumps", n_photo
        )
        log_width = self.log_width @ normal("width", 3) + self.bin_bumps @ rough("width_bumps", n_photo)
        variance = jnp.exp(2 * log_width[:, None]) + self.bin_variance
        distance = (self.distance - offset[:, None]) / jnp.sqrt(variance)
        side = distance / jnp.sqrt(1 + distance**2)
        squared = distance**2 * jnp.exp(-2 * side * (self.skew @ normal("skew", 2))[:, None])
        log_heavy = LOG_HEAVINESS * normal("tail") + HEAVINESS_BY_SIDE * side * normal("tail_skew")
        heavy = HEAVINESS * jnp.exp(log_heavy)
        return jnp.exp(-(1 + 1 / heavy) / 2 * jnp.log(1 + heavy * (1 + heavy) * squared)).sum(axis=0)

    def start(self, P: np.ndarray) -> Values:
        return self.columns.start(P)

    def hints(self) -> dict[str, Hint]:
        funnels = rough_hints("offset_bumps", "width_bumps", "envelope_bumps", "shape")
        return {
            **HINTS,
            **funnels,
            "kappa_scale": Scale(start=0.0),
            "islands": IslandCoordinates.distant(self.floor),
        }


def _ripples(distance: np.ndarray) -> np.ndarray:
    """(entry, ripple): changes of the kernel's shape that leave its norm, offset and width to first order.

    They give skewness, shoulders and second peaks. `distance` (entry,) is in kernel widths.
    """
    ripples = np.exp(-((distance[:, None] / 0.9 - np.arange(-5, 6)) ** 2))
    softened = 1 + distance**2 / 4
    moments = np.column_stack([np.ones_like(distance), distance / softened, distance**2 / softened])
    weight = softened[:, None] ** -1.25
    return ripples - moments @ np.linalg.lstsq(weight * moments, weight * ripples)[0]


def _envelope(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The mean (shell,) and the basis (shell, 4) of ln dN/dz, which the smoothed counts trace."""
    z, photo_z = survey.z_mid, survey.photo_mid
    if survey.photo_counts is None or survey.n_photo < 3:
        return np.zeros(len(z)), polynomials(z, *BLIND_ENVELOPE, first=1)
    log_density = np.log(np.maximum(survey.photo_counts, 1) / survey.photo_width)
    smooth = np.polynomial.Polynomial.fit(photo_z, log_density, 2 if survey.n_photo < 8 else 3)
    inside = np.clip(z, photo_z[0], photo_z[-1])
    log_counts = smooth(inside) + np.minimum(smooth.deriv()(inside) * (z - inside), 0)
    log_counts = np.maximum(log_counts - log_counts.max(), -6)
    basis = np.column_stack([COUNTS_POWER_WIDTH * log_counts, polynomials(z, *ENVELOPE, first=1)])
    return COUNTS_POWER * log_counts, basis
