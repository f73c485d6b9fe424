"""The general forward model: every correlation is one product, C[a, b] = L_a' M L_b.

L are a sample's loadings on the fields of each shell, and M the table of those fields' correlations. As in
`forward`, arrays may be NumPy's or JAX's.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..common.arrays import Array, namespace


class Table(NamedTuple):
    """The correlations M. Shells' fields run: density of the foreground and the shells, then any distortion.

    A slice's three fields are its density, distortion and convergence.
    """

    shells: Array  # (band, field, field) at the scales of SC
    slices: Array  # (3, band, row, field) at each row's scales
    autos: Array  # (3, 3, band, row)
    lensing: Array  # (shell, lens) a shell's convergence per unit density of the foreground and the shells


class Loadings(NamedTuple):
    """Each is for one galaxy: the photo-z bins' are multiplied by P."""

    photo_bias: Array = 1.0  # (band, photo, shell)
    spec_bias: Array = 1.0  # (band, row)
    distortion: Array = 0.0  # 1 for the linear theory's
    photo_response: Array = 0.0  # (photo,) 2 (alpha - 1)
    spec_response: Array = 0.0  # (row,)
    lenses: Array = None  # (band, shell) how much more the matter in each shell lenses than the table says

    def over_bands(self) -> "Loadings":
        """With one band, that has the mean bias. For NumPy's arrays."""
        spec_bias = self.spec_bias.mean(axis=0, keepdims=True) if self.spec_bias.ndim else self.spec_bias
        lenses = None if self.lenses is None else self.lenses.mean(axis=0, keepdims=True)
        return self._replace(
            photo_bias=self.photo_bias.mean(axis=0, keepdims=True), spec_bias=spec_bias, lenses=lenses
        )


class Correlations(NamedTuple):
    sc: Array  # (photo, photo, band)
    cz: Array  # (row, photo, band)
    auto: Array  # (row, band) of each reference slice with itself

    def times(self, other: "Correlations") -> "Correlations":
        return Correlations(*(a * b for a, b in zip(self, other, strict=True)))


def photo_loadings(table: Table, P: Array, loadings: Loadings) -> Array:
    """(band, photo, field) from P (shell, photo)."""
    xp, (n_shells, n_lenses) = namespace(P), table.lensing.shape

    def behind_foreground(values: Array) -> Array:
        return xp.concatenate([xp.zeros((*values.shape[:-1], n_lenses - n_shells)), values], axis=-1)

    lensed = (loadings.photo_response * P).T @ table.lensing
    density = behind_foreground(loadings.photo_bias * P.T) + lensed * _lens_factor(table, loadings, n_lenses)
    if table.slices.shape[-1] == n_lenses:
        return density
    distortion = xp.broadcast_to(loadings.distortion * P.T, (len(density), *P.T.shape))
    return xp.concatenate([density, distortion], axis=-1)


def _lens_factor(table: Table, loadings: Loadings, n_fields: int) -> Array:
    """(band, 1, field) `loadings.lenses`, and 1 for the foreground and the distortions."""
    if loadings.lenses is None:
        return 1.0
    n_shells, n_lenses = table.lensing.shape
    padding = (0, 0), (n_lenses - n_shells, n_fields - n_lenses)
    return namespace(loadings.lenses).pad(loadings.lenses, padding, constant_values=1.0)[:, None]


def quadratic(photo: Array, shells: Array) -> Array:
    """L' M L, (photo, photo, band), from (band, photo, field) and (band, field, field)."""
    return namespace(photo).einsum("bif,bjf->ijb", photo, photo @ shells)


def correlate(
    table: Table, P: Array, loadings: Loadings, quadratic: Callable[[Array, Array], Array] = quadratic
) -> Correlations:
    xp, photo = namespace(P), photo_loadings(table, P, loadings)
    spec = loadings.spec_bias, loadings.distortion, loadings.spec_response
    fields = *table.slices[:2], table.slices[2] * _lens_factor(table, loadings, photo.shape[-1])
    slices = sum(xp.asarray(own)[..., None] * row for own, row in zip(spec, fields, strict=True))
    auto = sum(spec[f] * spec[g] * table.autos[f, g] for f in range(3) for g in range(3))
    cz = xp.einsum("bsf,bjf->sjb", slices, photo)
    return Correlations(quadratic(photo, table.shells), cz, xp.transpose(auto))
