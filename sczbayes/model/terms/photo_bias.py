"""The bias of each photo-z bin at each redshift: a curve that all share, and each bin's own departure.

Clustering sees only n(z) b(z). A slope g in a bin's own bias moves its mean by g sigma_z^2 / (1 + z), so for
broad bins these priors are much of the error.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
import numpyro

from ...common.arrays import Array
from ...data.bands import leading_band
from ...data.separations import NEAREST
from ...sampling.hints import Hint, Values
from ..bin_cores import TAIL_DISTANCE, Cores, log_z
from ..options import BIAS_EVOLUTION, Amplitudes
from ..priors import normal, rough, rough_hints
from ..scale_dependence import band_changes, contrasts
from ..slopes import Lensing
from ..state import State
from ..term import Inputs, Stage, Term

# Prior widths of ln b. Samples have biases from 1 to 3.
LOG_LEVEL = 0.5
# In ln(1 + z). Constant bias is 0, and clustering that stays the same as matter grows is about 1.
SLOPE, SLOPE_WIDTH, CURVATURE = 0.6, 0.6, 0.3
# Nearby, a flux limit selects ever brighter galaxies as the distance grows. The bias may rise as this power
# of the distance (Zehavi et al. 2011, arXiv:1005.2413), up to about this redshift.
NEARBY_POWER, NEARBY = 0.3, 0.3
BUMPS_PER_ROUGHNESS, BUMP_REACH = 2.7, 0.1  # the mix of galaxy types changes with redshift
OWN_LEVEL = 0.08  # typical, and fitted: bins hold other galaxies at the same redshift
TAIL_DEFICIT = 0.1  # mean and width: galaxies with poor photo-z are mostly blue and faint, and cluster less
# Per width of a core: red and blue galaxies differ in bias by 40%, and in photo-z by a quarter of a width.
TYPE_TILT = 0.025
OWN_BY_BAND = 0.015  # typical, and fitted
N_BUMPS = 12


class PhotoBias(Term):
    stage = Stage.LOADINGS
    options = Amplitudes
    source = BIAS_EVOLUTION

    mean: Array  # (photo, shell) of ln b
    shared: Array  # (photo x shell, latent)
    own_slope: Array  # (photo, shell)
    power: Array  # (shell,) the matter's own correlation, in any unit
    contrasts: Array  # (band, band - 1)
    band_changes: Array  # (shell, 2)

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, matter, options = inputs.survey, inputs.matter, inputs.options(Amplitudes)
        if not inputs.general:
            return None
        cores, x = Cores.of(survey.z_edges, inputs.start.P), log_z(survey.z_edges)
        pivot, offset = float(cores.centre.mean()), x - cores.centre
        slope, slope_width = np.full((2, survey.n_photo, 1), [[[np.nan]], [[options.own_slope]]])
        if survey.bias_slope is not None:
            slope = survey.bias_slope[:, None]
            if survey.bias_slope_error is not None:
                stated = np.isfinite(slope) & np.isfinite(survey.bias_slope_error[:, None])
                slope_width = np.where(stated, survey.bias_slope_error[:, None], slope_width)
        # A bin whose slope is stated takes only its level from the shared curve.
        free = np.isnan(slope)
        at = np.where(free, x, cores.centre) - pivot
        in_tails = free * cores.distance**2 / (cores.distance**2 + TAIL_DISTANCE**2)
        across = free * TYPE_TILT * 2 * np.tanh(cores.distance / 2)
        mean = np.log(inputs.options(Lensing).bias) + SLOPE * at + np.nan_to_num(slope) * offset
        smooth = [LOG_LEVEL + 0 * at, SLOPE_WIDTH * at, CURVATURE * at**2, TAIL_DEFICIT * in_tails, across]
        nearby = np.log(1 + NEARBY / (np.expm1(at + pivot) + NEAREST)) - np.log(
            1 + NEARBY / (np.expm1(pivot) + NEAREST)
        )
        smooth.append(NEARBY_POWER * nearby)
        nodes = BUMP_REACH * (np.arange(N_BUMPS) - (N_BUMPS - 1) / 2)
        bumps = (
            BUMPS_PER_ROUGHNESS * options.roughness * np.exp(-(((at[..., None] - nodes) / BUMP_REACH) ** 2))
        )
        return cls(
            mean=mean - TAIL_DEFICIT * in_tails,
            shared=np.dstack([*smooth, bumps]).reshape(at.size, -1),
            own_slope=slope_width * offset,
            power=matter.shell_power(inputs.bands)[:, leading_band(inputs.bands)],
            contrasts=contrasts(len(inputs.bands.weights)),
            band_changes=band_changes(matter, survey.z_mid, np.expm1(pivot)),
        )

    def __call__(self, state: State) -> State:
        n_photo, n_contrasts = len(self.mean), self.contrasts.shape[1]
        shared = (self.shared @ normal("shared_bias", self.shared.shape[1])).reshape(self.mean.shape)
        own_trend = self.own_slope * normal("own_slope", n_photo)[:, None]
        log_bias = numpyro.deterministic("log_bias_trend", self.mean + shared + own_trend)
        level = OWN_LEVEL * rough("own_bias", n_photo)
        by_band = (bias := jnp.exp(log_bias) * jnp.exp(level)[:, None])[None]
        if n_contrasts:
            by_shell = self.contrasts @ normal("photo_bands", n_contrasts, 2) @ self.band_changes.T
            by_bin = OWN_BY_BAND * self.contrasts @ rough("own_bands", n_contrasts, n_photo)
            by_band = bias * jnp.exp(by_shell)[:, None] * jnp.exp(by_bin)[..., None]
        state = state.replace(loadings=state.loadings._replace(photo_bias=by_band))
        return state.reporting("photo_bias", bias.T, "z", "photo_bin")

    def hints(self) -> dict[str, Hint]:
        return rough_hints("own_bias", *["own_bands"] * (self.contrasts.shape[1] > 0))

    def offset(self, site: str, state: State, values: Values) -> Array | None:
        """What the data measure best is each bin's correlation with itself."""
        if site != "own_bias" or state.gains is None:
            return None
        auto = jnp.sum(self.power * (state.P.T * jnp.exp(values["log_bias_trend"])) ** 2, axis=1)
        return (jnp.log(auto) + jnp.log(state.gains.sc).mean()) / 2 / OWN_LEVEL

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        survey, own = inputs.survey, inputs.options(Amplitudes).own_slope
        stated = 0 if survey.bias_slope is None else np.isfinite(survey.bias_slope).sum()
        sentences = ["Within a bin, the bias evolves as the survey's bias_slope states."] * bool(stated)
        if stated < survey.n_photo:
            sentences.append(
                f"The photometric bias evolves smoothly, as (1 + z)^({SLOPE} +- {SLOPE_WIDTH}). Each bin has "
                f"a level of its own, and a slope that differs by +- {own:g}, which data can hardly test."
            )
        return sentences
