"""The correlations themselves: the product of the loadings with the matter table, times the gains."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from ...common.arrays import Array
from ...data.bands import by_probe
from ...theory.loadings import Table, correlate, quadratic
from ..state import State
from ..term import Setting, Term, normal, static
from .gains import FREE, typical_correlations
from .reference_bias import TYPICAL as TYPICAL_SPEC_BIAS


class Clustering(Term):
    table: Table
    with_sc: bool = static()
    # For rows that estimate n(z) b(z): (row, reference) zeros and ones, and their units (row, photo, band).
    pick_estimates: Array | None
    estimate_unit: Array
    counts: Array  # (photo,)
    shell_power: Array  # (shell, band) the matter's own correlation
    slice_power: Array  # (row, shell, band) the same between each slice and its shell

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        survey, bands, matter = setting.survey, setting.bands, setting.matter
        if matter is None:
            return None
        table = matter.table(bands)
        shells = np.arange(-survey.n_shells, 0) + table.lensing.shape[1]
        pick_shell = np.eye(survey.n_shells)[survey.spec_rows]
        pick_estimates = estimate_unit = None
        if len(pick_shell) and (estimates := survey.spec_normalised).any():
            pick_reference = np.eye(len(survey.reference_names or ()))[survey.spec_sample]
            pick_estimates = pick_reference * estimates[:, None]
            estimate_unit = _estimate_units(setting, table, typical_correlations(setting, table).cz)
        return cls(
            table=table,
            with_sc=survey.sc is not None,
            pick_estimates=pick_estimates,
            estimate_unit=estimate_unit,
            counts=np.ones(survey.n_photo) if survey.photo_counts is None else survey.photo_counts,
            shell_power=matter.shell_power(bands),
            slice_power=pick_shell[..., None] * np.abs(table.slices[0][..., shells]).transpose(1, 2, 0),
        )

    def __call__(self, state: State) -> State:
        assert state.gains is not None
        loadings, cz = state.loadings, state.gains.cz
        if self.pick_estimates is not None:
            level = self.pick_estimates @ normal(
                "estimate_level", self.pick_estimates.shape[1], len(self.counts)
            )
            estimate = self.estimate_unit * jnp.exp(FREE * level)[..., None] / loadings.spec_bias.T[:, None]
            cz = jnp.where(self.pick_estimates.sum(axis=1)[:, None, None] > 0, estimate, cz)
        gains = state.gains._replace(cz=cz)
        state = state.replace(
            gains=gains, **correlate(self.table, state.P, loadings, _quadratic).times(gains)._asdict()
        )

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
    def assumptions(cls, setting: Setting) -> list[str]:
        assert (matter := setting.matter) is not None
        cosmology = ", ".join(f"{name} = {value:g}" for name, value in vars(matter.cosmology).items())
        sentences = [
            f"Galaxies trace the matter of a flat Lambda-CDM universe ({cosmology}), with an amplitude "
            "that is fitted in each band of scales."
        ]
        if not matter.has_scales:
            source = "a typical power law" if setting.survey.matter is None else "[theory] matter"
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


def _estimate_units(setting: Setting, table: Table, expected: np.ndarray) -> np.ndarray:
    """(row, photo, band) what turns a correlation, over the slice's bias, into each bin's estimate."""
    survey, bands = setting.survey, setting.bands
    power = np.abs(table.autos[0, 0].T) * np.diff(survey.spec_edges)
    unit = np.divide(1, power, out=np.zeros_like(power), where=power > 0)[:, None] + 0 * expected
    values, kept = (by_probe(survey, pairs[: bands.n_measured])[1] for pairs in (bands.values, bands.kept))
    density = kept * unit * expected / TYPICAL_SPEC_BIAS
    for rows in (survey.spec_sample == n for n in np.unique(survey.spec_sample)):
        overlap, norm = (
            np.sum(density[rows] * x[rows], axis=(0, 2)) for x in (abs(np.asarray(values)), density)
        )
        unit[rows] *= np.divide(overlap, norm, out=np.ones_like(norm), where=overlap * norm > 0)[:, None]
    return unit
