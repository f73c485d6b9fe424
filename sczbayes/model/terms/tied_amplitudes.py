"""Positive amplitudes C' and Cx for each shell and band, tied to smooth trends in redshift.

Each band's level is log-normal, a factor of e wide, around the multiplicative update's value.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.bands import leading_band
from ...sampling.hints import Hint
from ..shells import Shells
from ..state import Amplitudes, State
from ..term import Setting, Term, bump_basis, normal, polynomials, rough, rough_hints, static

# Prior widths of a slope and a curvature: a floor, plus so much for each unit of half the range of ln z.
# Clustering changes about as fast with ln z everywhere, by up to a factor of e in each unit.
TREND = np.array([[0.2, 0.05], [1.0, 0.4]])
BAND_TILT = np.array([[0.03, 0.01], [0.25, 0.1]])  # a fixed angle spans other lengths at other redshifts
BIAS_RATIO = np.array([[0.1, 0.03], [0.4, 0.15]])  # the two samples' biases evolve differently
BUMP_REACH = 0.025  # in ln(1 + z): a selection can change from one shell to the next
ROUGHNESS_PER_STEP = 10  # shells that are further apart in ln z differ by more


class TiedAmplitudes(Term):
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

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        survey, start, options = setting.survey, setting.start, setting.recipe["amplitudes"]
        if options["form"] != "tied":
            return None
        log_z, shells = np.log(np.maximum(survey.z_mid, 0) + 0.05), Shells.of(setting)
        span = np.ptp(log_z) / 2
        roughness = options["roughness"] * (1 + ROUGHNESS_PER_STEP * span / max(survey.n_shells - 1, 1))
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
        with_sc, leading = survey.sc is not None, leading_band(setting.bands)
        return cls(shells, with_sc, leading, photo_unit, cross_unit, spec_unit, trend, tilt, ratio, bumps)

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return ["All photo-z bins have the same bias at the same true redshift, and it evolves smoothly."]

    def __call__(self, state: State) -> State:
        n_shells, n_bands = self.photo_unit.shape
        bias_bumps = self.bumps @ rough("bias_bumps", n_shells)
        by_band = (
            self.tilt @ normal("tilt", 2, n_bands) + self.bumps @ rough("band_bumps", n_shells, n_bands) / 2
        )
        log_photo = (self.trend @ normal("trend", 2) + 2 * bias_bumps)[:, None] + by_band
        cross = photo = self.photo_unit * jnp.exp(
            log_photo + (normal("photo_level", n_bands) if self.with_sc else 0)
        )
        if self.cross_unit is not None:
            log_ratio = (
                self.ratio @ normal("bias_ratio", 2) + self.bumps @ rough("spec_bumps", n_shells) - bias_bumps
            )
            cross = self.cross_unit * jnp.exp(log_photo + log_ratio[:, None] + normal("cross_level", n_bands))
        if self.spec_unit is not None:
            log_auto = log_photo[:, self.leading_band] + 2 * log_ratio + normal("spec_level")
            self.shells.observe_auto(state, self.spec_unit * jnp.exp(log_auto))
        return self.shells.predict(state, Amplitudes(state.P, photo, cross), self.with_sc)

    def hints(self) -> dict[str, Hint]:
        return rough_hints("bias_bumps", "band_bumps", *["spec_bumps"] * (self.cross_unit is not None))
