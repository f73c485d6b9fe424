"""Magnification, added to the paper's equations: matter in each shell lenses what lies behind it."""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.bands import leading_band
from ...theory.paper_equations import predict_cz
from ..shells import spec_picker
from ..slopes import Slopes, slope_assumptions
from ..state import State
from ..term import Setting, Term, normal

# Of ln(bias) of the lenses, which turns their clustering into that of matter: guessed, and measured.
GUESSED_BIAS_ERROR, MEASURED_BIAS_ERROR = 0.3, 0.15


class ShellLensing(Term):
    pick: Array  # (row, shell)
    efficiency: Array  # (lens shell, source shell)
    photo_slopes: Slopes
    spec_slopes: Slopes
    bias: Array
    bias_error: Array

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        survey, options = setting.survey, setting.recipe["magnification"]
        if not options["enabled"] or setting.matter is not None:
            return None
        if setting.recipe["amplitudes"]["form"] == "matter":  # R carries the bias already
            bias, error = 1.0, 0.0
        elif survey.matter is None:
            bias, error = options["bias"], GUESSED_BIAS_ERROR
        else:
            band = leading_band(setting.bands)
            matter = np.abs(survey.matter @ setting.bands.weights[band])
            bias, error = np.sqrt(np.median(setting.start.C_photo[:, band] / matter)), MEASURED_BIAS_ERROR
        efficiency = lensing_efficiency(survey.z_edges, options["omega_m"] or 0.3)
        slopes = Slopes.of(setting, "photo"), Slopes.of(setting, "spec")
        return cls(spec_picker(setting), efficiency, *slopes, bias, error)

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return slope_assumptions(setting)

    def __call__(self, state: State) -> State:
        assert (C := state.amplitudes) is not None
        state, photo_response = self.photo_slopes.sample(state, "photo")
        state, spec_response = self.spec_slopes.sample(state, "spec")
        bias = self.bias * jnp.exp(self.bias_error * normal("lens_bias"))
        lensed, spec_lensed = (
            photo_response * (self.efficiency @ state.P),
            spec_response * (self.efficiency @ self.pick.T),
        )
        one_way = jnp.einsum("ki,kb,kj->ijb", C.weights, C.photo / bias, lensed)
        photo_behind = predict_cz(self.pick @ lensed, self.pick @ C.cross / bias, slice(None))
        spec_behind = jnp.einsum("ks,kb,kj->sjb", spec_lensed, C.photo / bias, C.weights)
        return state.adding(one_way + one_way.swapaxes(0, 1), photo_behind + spec_behind)


def lensing_efficiency(z_edges: np.ndarray, omega_m: float) -> np.ndarray:
    """(lens shell, source shell): the convergence per unit overdensity, in flat LCDM."""
    grid = np.linspace(0, z_edges[-1], 2001)
    middles = (grid[1:] + grid[:-1]) / 2
    steps = np.diff(grid) / np.sqrt(omega_m * (1 + middles) ** 3 + 1 - omega_m)
    distance = np.concatenate([[0], np.cumsum(steps)])  # comoving, in units of c / H0
    z = (z_edges[1:] + z_edges[:-1]) / 2
    chi, depth = np.interp(z, grid, distance), np.diff(np.interp(z_edges, grid, distance))
    # Within one shell, the mean over lenses and sources of max(gap, 0) is a sixth of its depth.
    gap = np.maximum(chi - chi[:, None], 0) + np.diag(depth / 6)
    return 1.5 * omega_m * ((1 + z) * chi * depth)[:, None] * gap / chi
