"""The matter table of one survey: correlations of the fields of its shells and slices, at its scales."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..survey import Survey
from ..survey.rough_nz import overlaps
from ..survey.scales import Scales
from ..theory import (
    CONVERGENCE,
    DENSITY,
    ELL,
    MAX_REDSHIFT,
    Cosmology,
    angle_operator,
    field_spectra,
    lensing_weights,
    multipole_operator,
)
from ..theory.loadings import Loadings, Table, photo_loadings
from .bands import Bands

MAX_WINDOWS = 250  # the table over them takes 340 MB
N_FOREGROUND = 2  # shells in front of the first, which only lens
NEAREST = 0.02  # nearer matter than this redshift lenses too little to matter
# Where the scales are unknown, w falls as distance to this power: 0 at a fixed length, 0.8 at a fixed angle.
DISTANCE_POWER = 0.4
LEAST_POWER = 0.01  # of a shell's largest, in a table that must be positive


@dataclass(frozen=True)
class Matter:
    """Windows are the foreground, the shells, then the slices that are no shells.

    Fields are the density of every window, then any distortion of every window.
    """

    cosmology: Cosmology
    windows: np.ndarray  # (window, 2) in redshift
    row_windows: np.ndarray  # (row,) which one each row of CZ is
    n_shells: int
    spectra: np.ndarray  # (l, field, field) at ELL, or at stand-ins for scales that are not known
    lensing: np.ndarray  # (window, lens) convergence per unit density of the foreground and the shells
    sc_operator: np.ndarray  # (d, l) from `spectra` to the data's scales
    row_operators: np.ndarray  # (row, d, l)
    row_scales: tuple[Scales | None, ...]  # in degrees or multipoles
    has_scales: bool
    has_units: bool  # False if even the size of the correlations is not known
    positive: bool  # whether each shell correlates with itself in every band, as the paper has it
    _tables: dict[bytes, Table] = field(default_factory=dict)

    @property
    def has_distortion(self) -> bool:
        return self.spectra.shape[1] > len(self.windows)

    def table(self, bands: Bands | None = None) -> Table:
        """In these bands, or at every scale."""
        key = b"" if bands is None else bands.group_weights.tobytes()
        if key not in self._tables:
            self._tables[key] = self._table(bands)
        return self._tables[key]

    def _table(self, bands: Bands | None) -> Table:
        sc, rows, n_lenses = self.sc_operator, self.row_operators, self.lensing.shape[1]
        if bands is not None:
            sc, rows = bands.weights @ sc, bands.row_weights @ rows
        own, fields = self._shell_fields(), self._slice_fields()
        against = (fields.reshape(-1, fields.shape[-1]) @ self.spectra).reshape(
            len(self.spectra), *fields.shape
        )
        slices = np.einsum("sbl,lfsk->fbsk", rows, against, optimize=True)
        table = Table(
            shells=np.tensordot(sc, self.spectra[:, own[:, None], own], 1),
            slices=np.ascontiguousarray(slices[..., own]),
            autos=np.einsum("fbsk,gsk->fgbs", slices, fields),
            lensing=self.lensing[n_lenses - self.n_shells : n_lenses],
        )
        if self.positive and bands is not None:
            shells, rows = np.arange(n_lenses), np.arange(len(self.row_windows))
            power = table.shells[:, shells, shells]
            table.shells[:, shells, shells] = np.maximum(power, LEAST_POWER * np.abs(power).max(axis=0))
            # The slices are the shells. Any difference in their scales is left to their amplitudes.
            table.slices[0][:, rows, self.row_windows] = table.shells[:, self.row_windows, self.row_windows]
        return table

    def shell_power(self, bands: Bands) -> np.ndarray:
        """(shell, band) the size of each shell's correlation with itself."""
        own = np.arange(-self.n_shells, 0) + self.lensing.shape[1]
        return np.abs(self.table(bands).shells[:, own, own]).T

    def sample_spectra(self, P: np.ndarray, loadings: Loadings) -> np.ndarray:
        """(l, sample, sample) of the photo-z bins and then the slices, for loadings in one band."""
        photo = np.zeros((P.shape[1], self.spectra.shape[1]))
        own, n_lenses = self._shell_fields(), self.lensing.shape[1]
        shape = Table(None, own, None, self.lensing[n_lenses - self.n_shells : n_lenses])
        photo[:, own] = photo_loadings(shape, P, loadings)[0]
        spec = np.broadcast_arrays(np.ravel(loadings.spec_bias), loadings.distortion, loadings.spec_response)
        samples = np.vstack([photo, np.sum(np.array(spec)[..., None] * self._slice_fields(), axis=0)])
        return samples @ self.spectra @ samples.T

    def _shell_fields(self) -> np.ndarray:
        """Which of all fields are those of `Table`."""
        lenses = np.arange(self.lensing.shape[1])
        return np.r_[lenses, len(self.windows) + lenses[-self.n_shells :]] if self.has_distortion else lenses

    def _slice_fields(self) -> np.ndarray:
        """(3, row, field) each slice's density, distortion and convergence."""
        rows, fields = self.row_windows, np.zeros((3, len(self.row_windows), self.spectra.shape[1]))
        fields[0, np.arange(len(rows)), rows] = 1
        if self.has_distortion:
            fields[1, np.arange(len(rows)), len(self.windows) + rows] = 1
        fields[2, :, : self.lensing.shape[1]] = self.lensing[rows]
        return fields


def build_matter(
    survey: Survey, cosmology: Cosmology, neighbours: bool, distortions: bool, positive: bool = False
) -> Matter:
    """Without `neighbours` and `distortions` it is diagonal. For a `positive` one, slices are shells."""
    edges, slices = survey.z_edges, np.zeros((0, 2)) if survey.cz is None else survey.spec_edges
    if positive and edges[-1] > MAX_REDSHIFT:  # the paper's amplitudes are free, so any table serves
        edges, slices = (z * MAX_REDSHIFT / survey.z_edges[-1] for z in (edges, slices))
    if edges[0] > NEAREST:
        edges = np.r_[np.linspace(0, edges[0], N_FOREGROUND + 1)[:-1], edges]
    n_lenses = len(edges) - 1
    known = dict.fromkeys(map(tuple, np.vstack([np.c_[edges[:-1], edges[1:]], slices]).round(7)))
    windows = np.array(list(known))
    row_windows = np.array([list(known).index(tuple(row)) for row in slices.round(7)], int)
    if len(windows) > MAX_WINDOWS or windows.min() < 0 or windows.max() > MAX_REDSHIFT:
        raise InputError(
            f"{survey.name}: z_edges: this model takes at most {MAX_WINDOWS} shells and slices, from "
            f"z = 0 to {MAX_REDSHIFT:g}. Use fewer or nearer ones, or --model paper."
        )

    stated = (survey.cz_scales[survey.spec_sample[row]] for row in range(len(slices)))
    row_scales = tuple(
        None if one is None else one.angular(z, cosmology)
        for one, z in zip(stated, slices.mean(axis=1), strict=True)
    )
    scales = [*row_scales] if survey.sc is None else [survey.sc_scales, *row_scales]
    has_scales = all(one is not None and not one.is_separation for one in scales)
    if has_scales:
        by_scales = {one: scale_operator(one, survey.n_scales) for one in set(scales) if one is not None}
        operators = np.array([by_scales[one] for one in scales if one is not None])
        spectra, lensing = _theory(cosmology, windows, n_lenses, operators[0], neighbours, distortions)
    else:
        spectra, lensing = _independent_shells(survey, cosmology, windows, edges)
        operator = np.ones((survey.n_scales, 1)) if survey.matter is None else np.eye(survey.n_scales)
        operators = np.array([operator] * len(scales))
    return Matter(
        cosmology=cosmology,
        windows=windows,
        row_windows=row_windows,
        n_shells=survey.n_shells,
        spectra=spectra,
        lensing=lensing,
        sc_operator=operators[0],
        row_operators=operators[len(operators) - len(slices) :],
        row_scales=row_scales,
        has_scales=has_scales,
        has_units=has_scales or survey.matter is not None,
        positive=positive,
    )


def scale_operator(scales: Scales, d: int) -> np.ndarray:
    """(d, ELL), with zeros where the data are only padded."""
    operator = angle_operator if scales.kind == "theta" else multipole_operator
    return np.pad(operator(scales.low, scales.high, scales.weight_power), ((0, d - len(scales)), (0, 0)))


def _theory(
    cosmology: Cosmology,
    windows: np.ndarray,
    n_lenses: int,
    operator: np.ndarray,
    neighbours: bool,
    distortions: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra, and each window's convergence as the nearest sum of the shells' densities."""
    spectra = field_spectra(cosmology, windows)
    signal = np.abs(operator[0]) * spectra[:, DENSITY, n_lenses - 1, DENSITY, n_lenses - 1]
    typical = spectra[np.clip(signal.argmax(), *np.searchsorted(ELL, [300, 3000])), DENSITY, :n_lenses]
    lensing = np.linalg.solve(typical[:, DENSITY, :n_lenses], typical[:, CONVERGENCE]).T
    kept = spectra[:, : 1 + distortions, :, : 1 + distortions]
    if not neighbours:
        kept = (
            kept
            * (np.minimum(windows[:, 1:], windows[:, 1]) > np.maximum(windows[:, :1], windows[:, 0]))[:, None]
        )
    return kept.reshape(len(ELL), *2 * [(1 + distortions) * len(windows)]), lensing


def _independent_shells(
    survey: Survey, cosmology: Cosmology, windows: np.ndarray, lens_edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same in Limber's approximation, from the user's own table or from a power law."""
    cells = np.unique(windows)
    z = (cells[1:] + cells[:-1]) / 2
    if survey.matter is None:
        thin = cosmology.growth(z) ** 2 * cosmology.expansion(z) * cosmology.distance(z) ** -DISTANCE_POWER
        thin = thin[None]
    else:
        thin = np.array([np.interp(z, survey.z_mid, w) for w in survey.matter.T * np.diff(survey.z_edges)])
    share = overlaps(windows, cells) / np.diff(windows)
    sources = windows[:, :1] + np.diff(windows) * (np.arange(4) + 0.5) / 4
    lensing = lensing_weights(vars(cosmology), lens_edges, sources.ravel()).reshape(*sources.shape, -1)
    return (share * (thin / np.diff(cells))[:, None]) @ share.T, lensing.mean(axis=1)
