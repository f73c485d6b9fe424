"""An error on the correlation between adjacent shells, which depends on the cosmology and on velocities."""

from typing import Literal, Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.spec_sample import shell_correlations, shell_lags, spec_pairs
from ...errors import InputError
from ...survey.rough_nz import overlaps
from ..cosmology import CosmologyTable
from ..priors import normal
from ..state import State
from ..term import Inputs, Options, Stage, Switch, Term
from .reference_bias import TYPICAL as TYPICAL_BIAS

# Redshift-space distortions and the cosmology leave the theory this uncertain: relatively, and at least.
THEORY_ERROR, LEAST_ERROR = 0.3, 0.01
CONTRADICTION = 2.5  # in sigma


class Neighbours(Options):
    section = "neighbours"

    enabled: Switch = None
    """Whether nearby shells correlate. Unset, they do only in the general model."""
    source: Literal["auto", "measured", "theory"] = "auto"
    """Where that correlation comes from. `auto` combines the theory with any measured between slices."""
    cosmology: CosmologyTable = None
    """The same as `theory.cosmology`."""


class AdjacentShells(Term):
    stage = Stage.ADDITIONS
    options = Neighbours
    left_out = "Different shells are not correlated."

    theory: Array  # (band,) the typical correlation coefficient
    mean: Array  # (band,) the prior of its change
    error: Array
    shell_root: Array  # (band, 1, shell) of the matter's own correlation
    slice_power: Array  # (band, row, shell) the change of each slice's correlation with each shell

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, matter, options = inputs.survey, inputs.matter, inputs.options(Neighbours)
        if not options.enabled or survey.n_shells < 2:
            return None
        table, n = matter.table(inputs.bands), survey.n_shells
        fields = np.eye(table.shells.shape[1])[table.lensing.shape[1] - n :][:n]
        root = np.sqrt(matter.shell_power(inputs.bands).T)
        if matter.has_distortion:
            fields = fields + np.eye(table.shells.shape[1])[-n:] / TYPICAL_BIAS
        galaxies, occupied = fields @ table.shells @ fields.T, inputs.start.P.sum(axis=1)[1:]
        own = np.sqrt(np.abs(np.einsum("bkk->bk", galaxies))) + 1e-150
        theory = np.diagonal(galaxies, 1, 1, 2) / (own[:, 1:] * own[:, :-1]) @ occupied / occupied.sum()
        mean, error = _prior(inputs, theory)
        if mean is None:
            return None
        slices = np.zeros((0, 2)) if survey.cz is None else survey.spec_edges
        share = overlaps(slices, survey.z_edges) / np.diff(slices)
        slice_power = (share * root[:, None]) @ (np.eye(n, k=1) + np.eye(n, k=-1)) * root[:, None]
        return cls(theory, mean, error, root[:, None], slice_power)

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        change = self.mean + self.error * normal("neighbours", 1, len(self.mean))[0]
        density = state.loadings.photo_bias * state.P.T
        scaled = density * self.shell_root
        one_way = jnp.einsum("bik,bjk->ijb", scaled[..., 1:], scaled[..., :-1])
        cz = jnp.einsum("bsk,bjk->sjb", self.slice_power, density)
        if len(cz):
            cz *= state.loadings.spec_bias.T[:, None] * state.gains.cz
        state = state.adding(change * state.gains.sc * (one_way + one_way.swapaxes(0, 1)), change * cz)
        return state.reporting("shell_correlation", (self.theory + change)[None], "lag", "band")

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return [f"Nearby shells correlate as theory says, to {THEORY_ERROR:.0%}, or as the reference shows."]


def _prior(inputs: Inputs, theory: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """The mean and width (band,) of the change. A measurement that contradicts the theory replaces it."""
    survey, source = inputs.survey, inputs.options(Neighbours).source
    width = np.hypot(THEORY_ERROR * theory, LEAST_ERROR)
    pairs = None if source == "theory" else spec_pairs(survey, inputs.bands)
    found = None if pairs is None else shell_correlations(survey, pairs, shell_lags(survey) == 1)
    if found is None or not np.isfinite(found).all():
        if source == "measured":
            raise InputError(
                f"{survey.name}: neighbours.source = 'measured' needs [cz] `spec_auto` between neighbouring "
                "shells, with errors. Give them, or use 'auto'."
            )
        if not (inputs.general or inputs.matter.has_scales):
            raise InputError(
                f"{survey.name}: the neighbours recipe needs [cz] `spec_auto` between neighbouring shells, "
                "with errors; or `theta` or `ell`, with neighbours.source = 'theory'."
            )
        return 0 * theory if inputs.matter.has_scales else None, width
    miss, error = found[0] - theory, found[1]
    if (
        source == "measured"
        or not inputs.matter.has_scales
        or np.abs(miss / np.hypot(width, error)).max() > CONTRADICTION
    ):
        return miss, np.hypot(error, LEAST_ERROR)
    return miss * width**2 / (width**2 + error**2), np.hypot(
        width * error / np.hypot(width, error), LEAST_ERROR
    )
