"""The correlations themselves: the product of the loadings with the matter table, times a gain in each band.

The gains leave theory to give only the ratios between shells and between fields.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro

from ...data.bands import by_probe
from ...forward import Array
from ...loadings import Correlations, Loadings, Table, correlate, quadratic
from ..state import State
from ..term import Setting, Term, normal, static
from .reference_bias import TYPICAL as TYPICAL_SPEC_BIAS

# Prior widths of ln(gain).
OVERALL = 0.12  # sigma8^2 and Omega_m, which set lensing against clustering, are known to about this
BY_BAND = 0.3  # non-linear growth and baryons change the shape of the matter power
BY_PROBE = 0.03  # the two samples do not trace quite the same field
OWN_SCALES = 0.2  # in place of that, where probes are measured at different scales
FREE = 0.7  # where the data's units are not those of theory
# Data that differ from theory by more than these factors, overall and between bands, are in other units.
MOST_BIAS, MOST_BY_BAND = 12.0, 2.0


class Clustering(Term):
    table: Table
    with_sc: bool = static()
    log_unit: Array  # (group, band); the groups are SC, then each reference
    root: Array  # (group x band, latent) of the gains' covariance
    pick_group: Array  # (row, group) zeros and ones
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
        table, n_bands, n_rows = matter.table(bands), len(bands.weights), len(survey.spec_rows)
        groups = np.r_[np.zeros(survey.n_photo, int), 1 + survey.spec_sample if n_rows else []].astype(int)
        estimates = survey.spec_normalised if n_rows else np.zeros(0, bool)
        typical = Loadings(
            np.full((n_bands, 1, 1), setting.recipe["magnification"]["bias"]),
            np.full((n_bands, n_rows), TYPICAL_SPEC_BIAS),
        )
        expected = correlate(table, setting.start.P, typical)
        log_unit, unknown = _units(setting, bands.stack(expected), groups[bands.first])

        own = np.where(unknown, FREE, BY_PROBE if survey.shared_scales else OWN_SCALES)
        by_band = np.kron(np.ones((len(own), 1)), BY_BAND * (np.eye(n_bands) - 1 / n_bands))
        root = np.hstack([np.full((len(by_band), 1), OVERALL), by_band, np.diag(np.repeat(own, n_bands))])
        shells = np.arange(-survey.n_shells, 0) + table.lensing.shape[1]
        pick_shell = np.eye(survey.n_shells)[survey.spec_rows]
        pick_group = np.eye(len(own))[groups[survey.n_photo :]]
        return cls(
            table=table,
            with_sc=survey.sc is not None,
            log_unit=log_unit,
            root=np.linalg.cholesky(root @ root.T),
            pick_group=pick_group,
            pick_estimates=pick_group[:, 1:] * estimates[:, None] if estimates.any() else None,
            estimate_unit=_estimate_units(setting, table, expected.cz) if estimates.any() else None,
            counts=np.ones(survey.n_photo) if survey.photo_counts is None else survey.photo_counts,
            shell_power=matter.shell_power(bands),
            slice_power=pick_shell[..., None] * np.abs(table.slices[0][..., shells]).transpose(1, 2, 0),
        )

    def __call__(self, state: State) -> State:
        by_group = jnp.exp(
            self.log_unit + (self.root @ normal("gains", len(self.root))).reshape(self.log_unit.shape)
        )
        loadings, by_row = state.loadings, self.pick_group @ by_group
        cz = by_row[:, None]
        if self.pick_estimates is not None:
            level = self.pick_estimates @ normal(
                "estimate_level", self.pick_estimates.shape[1], len(self.counts)
            )
            estimate = self.estimate_unit * jnp.exp(FREE * level)[..., None] / loadings.spec_bias.T[:, None]
            cz = jnp.where(self.pick_estimates.sum(axis=1)[:, None, None] > 0, estimate, cz)
        gains = Correlations(by_group[0], cz, by_row)
        state = state.replace(
            gains=gains, **correlate(self.table, state.P, loadings, _quadratic).times(gains)._asdict()
        )

        # The paper's amplitudes are those of all the photometric galaxies in a shell.
        weights = state.P.T * self.counts[:, None] + 1e-300
        bias = (jnp.sum(loadings.photo_bias * weights, axis=1) / weights.sum(axis=0)).T
        if self.with_sc:
            photo = numpyro.deterministic("C_photo", bias**2 * self.shell_power * gains.sc)
            state = state.reporting("C_photo", photo, "z", "band")
        if len(by_row):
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


def _units(setting: Setting, expected: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln of the gains' medians (group, band), and (group,) whether theory does not know the data's units."""
    survey, bands, n = setting.survey, setting.bands, setting.bands.n_measured
    n_groups = 1 + len(survey.reference_names or ())
    weight = bands.kept / np.where(bands.kept, np.einsum("pbb->pb", bands.blocks), 1)
    members = np.eye(n_groups)[group[:n]].T
    overlap, norm = (members @ (weight * expected * values)[:n] for values in (bands.values, expected))
    measured = (overlap > 3 * np.sqrt(norm)) & (norm > 0)
    log_ratio = np.log(np.where(measured, overlap, 1) / np.where(measured, norm, 1))
    level = log_ratio.sum(axis=1, keepdims=True) / np.maximum(measured.sum(axis=1, keepdims=True), 1)
    assert setting.matter is not None
    unknown = (np.abs(level[:, 0]) > np.log(MOST_BIAS)) | (not setting.matter.has_units)
    by_band, allowed = (log_ratio - level) * measured, np.log(MOST_BY_BAND) * setting.matter.has_units
    return level * unknown[:, None] + by_band - np.clip(by_band, -allowed, allowed), unknown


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
