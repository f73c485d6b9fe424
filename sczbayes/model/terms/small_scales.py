"""Pairs within one halo. There galaxies trace neither the matter nor each other with a simple bias.

So on those scales the correlations get factors that are smooth in the separation and in redshift: one common
to all, one for each sample and for the lensing matter, and one by which CZ departs from the geometric mean of
the two auto-correlations. Their size is learned, and they fade to nothing between haloes.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.separations import HALO_SIZE, halo_depth
from ...sampling.hints import Hint
from ..bin_cores import Cores
from ..priors import IMPORTANCE, covariance_root, leading_modes, matern, normal, rough, rough_hints
from ..state import State
from ..term import Inputs, Options, Source, Stage, Switch, Term

# Prior widths for each factor of e inside haloes, which are changes in the slope of a correlation. That of
# red galaxies is about 0.3 steeper than that of blue ones (Zehavi et al. 2011, arXiv:1005.2413).
COMMON = 0.4  # of ln w: the galaxies' stay power laws where the matter's flattens
OWN = 0.15  # of each sample's ln b
CROSS = 0.3  # of ln CZ: two centres of haloes avoid each other, and neither avoids satellites
# Of ln b, for each width of a core: three times the tilt that red and blue galaxies give between haloes. Data
# cannot tell this from a shift, so its size is not learned.
OWN_TILT = 0.075
SEPARATION_REACH = 1.0  # in ln r: halo profiles are smooth
REDSHIFT_REACH = 0.4  # in ln(1 + z): the share of satellites changes as a flux limit selects other galaxies
N_MODES = 8


class OneHalo(Options):
    section = "small_scales"

    enabled: Switch = None
    """Whether samples may cluster in their own ways within haloes. The paper's model has no such term."""


class SmallScales(Term):
    stage = Stage.CORRECTIONS
    options = OneHalo
    source = Source(
        "small_scales",
        "small scales",
        "More signal beyond a few Mpc would reduce it.",
        ("small_scale_bias", "small_scale_cross"),
    )
    left_out = "The bias is as simple within haloes as between them."

    # Modes of smooth functions, which are as large as the band is deep inside haloes.
    shells: Array  # (band, shell, mode)
    rows: Array  # (band, row, mode) the same functions, at the reference slices
    references: Array  # (band, row, mode) functions that differ between the references
    own_tilt: Array  # (band, photo, shell)

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, bands, matter, n = inputs.survey, inputs.bands, inputs.matter, inputs.survey.n_shells
        if not (inputs.general and inputs.options(OneHalo).enabled and matter.has_scales):
            return None
        z = np.r_[survey.z_mid, matter.windows[matter.row_windows].mean(axis=1)]
        scales = [survey.cz_scales[0] if survey.sc is None else survey.sc_scales] * n + [*matter.row_scales]
        each = zip(scales, z, [bands.weights] * n + [*bands.row_weights], strict=True)
        depth, r = np.stack([halo_depth(*one, matter.cosmology) for one in each], axis=-1)  # (band, window)
        log_r, x = np.log(r).ravel(), np.tile(np.log1p(z), len(r))
        covariance = matern(log_r, SEPARATION_REACH) * matern(x, REDSHIFT_REACH) * np.outer(depth, depth)
        occupied = inputs.start.P.sum(axis=1) ** IMPORTANCE
        weight = np.tile(np.r_[occupied, occupied[survey.spec_rows]], len(r))
        modes = leading_modes(covariance_root(covariance), weight, N_MODES).reshape(*r.shape, -1)
        references = modes[:, n:]
        if len(survey.reference_names or ()) > 1:  # they share half, as each keeps to the same haloes
            sample = np.tile(np.r_[np.full(n, -1), survey.spec_sample], len(r))
            root = covariance_root(covariance * (1 + (sample == sample[:, None])) / 2)
            references = leading_modes(root, weight * (sample >= 0), N_MODES).reshape(*r.shape, -1)[:, n:]
        across = 2 * np.tanh(Cores.of(survey.z_edges, inputs.start.P).distance / 2)
        return cls(modes[:, :n], modes[:, n:], references, OWN_TILT * depth[:, None, :n] * across)

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        loadings, n = state.loadings, self.shells.shape[2]
        common, photo, matter, spec, cross = rough("one_halo", 5, n)
        tilt = normal("one_halo_tilt", self.own_tilt.shape[1])
        photo, matter = (self.shells @ (COMMON / 2 * common + OWN * own) for own in (photo, matter))
        photo = photo[:, None] + self.own_tilt * tilt[:, None]
        spec = self.rows @ (COMMON / 2 * common) + self.references @ (OWN * spec)
        cross = (self.references @ (CROSS * cross)).T
        loadings = loadings._replace(
            photo_bias=loadings.photo_bias * jnp.exp(photo),
            spec_bias=loadings.spec_bias * jnp.exp(spec),
            lenses=jnp.exp(matter),
        )
        gains = state.gains._replace(cz=state.gains.cz * jnp.exp(cross)[:, None])
        state = state.replace(loadings=loadings, gains=gains).reporting(
            "small_scale_bias", jnp.exp(photo.mean(axis=0)).T, "z", "photo_bin"
        )
        return state.reporting("small_scale_cross", cross, "spec_bin", "band") if len(cross) else state

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return [
            f"Below about {HALO_SIZE:g} Mpc, each pair of samples may correlate more or less than their "
            "biases say, by a fitted amount that changes smoothly with separation and redshift."
        ]

    def hints(self) -> dict[str, Hint]:
        return rough_hints("one_halo")
