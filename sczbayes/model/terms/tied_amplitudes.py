"""Positive amplitudes C' and Cx for each shell and band, tied to smooth trends in redshift.

Each band's level is log-normal, a factor of e wide, around the multiplicative update's value.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.bands import leading_band
from ...sampling.hints import Hint
from ..options import Amplitudes
from ..paper_amplitudes import Shells
from ..priors import bump_basis, normal, polynomials, rough, rough_hints
from ..slopes import Lensing
from ..state import State
from ..term import Inputs, Stage, Term, static

# Prior widths of a slope and a curvature: a floor, plus so much for each unit of half the range of ln z.
# Clustering changes about as fast with ln z everywhere, by up to a factor of e in each unit.
TREND = np.array([[0.2, 0.05], [1.0, 0.4]])
BAND_TILT = np.array([[0.03, 0.01], [0.25, 0.1]])  # a fixed angle spans other lengths at other redshifts
BIAS_RATIO = np.array([[0.1, 0.03], [0.4, 0.15]])  # the two samples' biases evolve differently
BUMP_REACH = 0.025  # in ln(1 + z): a selection can change from one shell to the next
# Of ln(bias) of the lenses, which turns their clustering into that of matter: guessed, and measured.
GUESSED_BIAS_ERROR, MEASURED_BIAS_ERROR = 0.3, 0.15
ROUGHNESS_PER_STEP = 10  # shells that are further apart in ln z differ by more


class TiedAmplitudes(Term):
    stage = Stage.LOADINGS
    options = Amplitudes

    shells: Shells
    with_sc: bool = static()
    leading_band: int = static()
    photo_unit: Array  # (shell, band) the prior's median of C'
    cross_unit: Array | None  # the same for Cx
    spec_unit: Array | None  # (shell,) and for the reference's auto-correlation, if it is measured
    trend: Array  # (shell, 2)
    tilt: Array  # (shell, 2)
    ratio: Array  # (shell, 2)
    bumps: Array  # (shell, shell)
    bias: Array | None  # (2,) its median and the width of its logarithm, where lensing needs to know it

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, start, options = inputs.survey, inputs.start, inputs.options(Amplitudes)
        if options.form != "tied":
            return None
        log_z, shells = np.log(np.maximum(survey.z_mid, 0) + 0.05), Shells.of(inputs)
        span = np.ptp(log_z) / 2
        roughness = options.roughness * (1 + ROUGHNESS_PER_STEP * span / max(survey.n_shells - 1, 1))
        width = np.diff(survey.z_edges)[:, None]  # projection dilutes a thick shell's correlation
        cross_unit = spec_unit = None
        if start.C_cross is not None:
            cross_unit = np.median(start.C_cross * width[survey.spec_rows], axis=0) / width
        if (auto := shells.auto) is not None:
            spec_unit = np.median(np.maximum(auto.value, auto.error) * width[auto.rows, 0]) / width[:, 0]
        trend, tilt, ratio = (
            polynomials(log_z, *([1, span] @ w), first=1) for w in (TREND, BAND_TILT, BIAS_RATIO)
        )
        photo_unit = np.median(start.C_photo * width, axis=0) / width
        bumps = roughness * bump_basis(survey.z_mid, log_z, BUMP_REACH)
        with_sc, leading = survey.sc is not None, leading_band(inputs.bands)
        units = photo_unit, cross_unit, spec_unit
        return cls(shells, with_sc, leading, *units, trend, tilt, ratio, bumps, _bias(inputs))

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return ["All photo-z bins have the same bias at the same true redshift, and it evolves smoothly."]

    def __call__(self, state: State) -> State:
        n_shells, n_bands = self.photo_unit.shape
        bias_bumps = self.bumps @ rough("bias_bumps", n_shells)
        by_band = (
            self.tilt @ normal("tilt", 2, n_bands) + self.bumps @ rough("band_bumps", n_shells, n_bands) / 2
        )
        log_photo = (self.trend @ normal("trend", 2) + 2 * bias_bumps)[:, None] + by_band
        level = normal("photo_level", n_bands) if self.with_sc else jnp.zeros(n_bands)
        bias = 1.0 if self.bias is None else self.bias[0] * jnp.exp(self.bias[1] * normal("lens_bias"))
        spec_bias = bias
        if self.cross_unit is not None:
            log_ratio = (
                self.ratio @ normal("bias_ratio", 2) + self.bumps @ rough("spec_bumps", n_shells) - bias_bumps
            )
            cross_over_photo = jnp.exp(log_ratio)[:, None] * jnp.exp(normal("cross_level", n_bands) - level)
            spec_bias = bias * self.cross_unit / self.photo_unit * cross_over_photo
        if self.spec_unit is not None:
            log_auto = log_photo[:, self.leading_band] + 2 * log_ratio + normal("spec_level")
            self.shells.observe_auto(state, self.spec_unit * jnp.exp(log_auto))
        return self.shells.load(
            state, self.photo_unit * jnp.exp(log_photo + level) / bias**2, bias, spec_bias
        )

    def hints(self) -> dict[str, Hint]:
        return rough_hints("bias_bumps", "band_bumps", *["spec_bumps"] * (self.cross_unit is not None))


def _bias(inputs: Inputs) -> np.ndarray | None:
    survey, lensing, band = inputs.survey, inputs.options(Lensing), leading_band(inputs.bands)
    if not lensing.enabled:
        return None
    if survey.matter is None:
        return np.array([lensing.bias, GUESSED_BIAS_ERROR])
    matter = np.abs(survey.matter @ inputs.bands.weights[band])
    return np.array([np.sqrt(np.median(inputs.start.C_photo[:, band] / matter)), MEASURED_BIAS_ERROR])
