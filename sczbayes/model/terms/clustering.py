"""The correlations themselves: the product of the loadings with the matter table, times the gains."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from ...common.arrays import Array
from ...theory.loadings import Table, correlate, quadratic
from ..state import State
from ..term import Inputs, Stage, Term, static


class Clustering(Term):
    stage = Stage.PRODUCT

    table: Table
    with_sc: bool = static()
    counts: Array  # (photo,)
    shell_power: Array  # (shell, band) the matter's own correlation
    slice_power: Array  # (row, shell, band) the same between each slice and its shell

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, bands, matter = inputs.survey, inputs.bands, inputs.matter
        table = matter.table(bands)
        shells = np.arange(-survey.n_shells, 0) + table.lensing.shape[1]
        pick_shell = np.eye(survey.n_shells)[survey.spec_rows]
        weighed = inputs.general and survey.photo_counts is not None
        return cls(
            table=table,
            with_sc=survey.sc is not None,
            counts=survey.photo_counts if weighed else np.ones(survey.n_photo),
            shell_power=matter.shell_power(bands),
            slice_power=pick_shell[..., None] * np.abs(table.slices[0][..., shells]).transpose(1, 2, 0),
        )

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        loadings, gains, cz = state.loadings, state.gains, state.gains.cz
        state = state.replace(**correlate(self.table, state.P, loadings, _quadratic).times(gains)._asdict())

        # The paper's amplitudes are those of all the photometric galaxies in a shell.
        weights = state.P.T * self.counts[:, None] + 1e-300
        bias = (jnp.sum(loadings.photo_bias * weights, axis=1) / weights.sum(axis=0)).T
        if self.with_sc:
            photo = numpyro.deterministic("C_photo", bias**2 * self.shell_power * gains.sc)
            state = state.reporting("C_photo", photo, "z", "band")
        if len(cz):
            cross = jnp.sum(self.slice_power * bias, axis=1) * loadings.spec_bias.T * cz.mean(axis=1)
            state = state.reporting("C_cross", numpyro.deterministic("C_cross", cross), "spec_bin", "band")
        return state

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        matter = inputs.matter
        if not inputs.general:
            return []
        cosmology = ", ".join(f"{name} = {value:g}" for name, value in vars(matter.cosmology).items())
        sentences = [
            f"Galaxies trace the matter of a flat Lambda-CDM universe ({cosmology}), with an amplitude "
            "that is fitted in each band of scales."
        ]
        if not matter.has_scales:
            source = "a typical power law" if inputs.survey.matter is None else "[theory] matter"
            sentences.append(
                "The survey does not give all its angles or multipoles, so correlations between shells and "
                f"redshift-space distortions are left out, and clustering evolves as in {source}."
            )
        return sentences


_quadratic = jax.custom_jvp(quadratic)


@_quadratic.defjvp
def _quadratic_change(values: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    """The table is symmetric and constant, so the derivative needs no second product with it."""
    photo, shells = values
    spread = photo @ shells
    half = jnp.einsum("bif,bjf->ijb", changes[0], spread)
    return jnp.einsum("bif,bjf->ijb", photo, spread), half + half.swapaxes(0, 1)
