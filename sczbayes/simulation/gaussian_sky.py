"""The Gaussian mode: correlations drawn about their exact prediction, with no maps.

Every sample is a list of loadings on the matter table's three fields, in windows that tile the shells.
"""

import numpy as np

from .. import theory
from .gaussian_noise import GaussianNoise, mode_kernels
from .photo_z import expected_counts
from .population import Population, build_population, photo_bias
from .settings import BIASES, Simulation, centres

_SQUARE_DEGREE = np.radians(1) ** 2  # sr
_SMOOTH_STEP = 0.0125  # the widest window of `smooth_shells`, over 1 + z
_PATTERN_ELL = 40  # where the imaging pattern's spectrum turns over, as in the maps


class GaussianSky:
    def __init__(self, settings: Simulation, population: Population | None = None) -> None:
        self.settings = settings
        self.population = population = population or build_population(settings)
        self.n_photo = population.counts.shape[1]
        self.edges = _window_edges(settings, population)  # (window + 1,)
        self._shell = np.digitize(centres(self.edges), population.z_edges) - 1  # (window,)
        self._in_shell = _top_hats(np.c_[population.z_edges[:-1], population.z_edges[1:]], self.edges)
        if settings.smooth_shells:
            z, counts = centres(self.edges), expected_counts(settings, self.edges)
        else:
            z, counts = centres(population.z_edges)[self._shell], self._in_shell.T @ population.counts
        self.P = counts / counts.sum(0)  # (window, photo)
        self.mean_z = centres(self.edges) @ self.P
        self.bias = photo_bias(settings, z)[:, None] * self._bin_factors(z)  # (window, photo)

        table, edges = self._matter_table(), settings.scale_edges
        binning = theory.angle_operator if settings.statistic == "w" else theory.multipole_operator
        operator = binning(edges[:-1], edges[1:])
        inside = self._in_shell[population.inside]
        density = table[:, theory.DENSITY, :, theory.DENSITY]
        self.matter = (operator @ ((inside @ density) * inside).sum(-1)).T  # (shell, d)

        spectra = self._spectra(table)
        self.expected = np.tensordot(spectra, operator, (0, 1))  # (sample, sample, d)
        area = np.r_[np.full(self.n_photo, settings.area_deg2), population.slices.area_deg2] * _SQUARE_DEGREE
        shot_noise = np.diag(area / np.r_[population.counts.sum(0), population.slices.counts])
        self.noise = GaussianNoise(spectra + shot_noise, area, mode_kernels(settings.statistic, edges))

    def measure(self, stream: int, index: int) -> np.ndarray:
        """(sample, sample, d) of one realisation: the photo-z bins, then the reference slices."""
        if self.settings.noise_free:
            return self.expected
        return self.expected + self.noise.draw(self.settings.rng(stream, index))

    @property
    def band_centres(self) -> np.ndarray:
        """(d,) the mean multipole of each band's modes."""
        edges = self.settings.scale_edges + 0.5
        return 2 / 3 * np.diff(edges**3) / np.diff(edges**2) - 0.5

    def own_truth(self) -> dict[str, np.ndarray]:
        photo, spec = slice(self.n_photo), slice(self.n_photo, None)
        return {
            "z": centres(self.edges),
            "nz": self.P / np.diff(self.edges)[:, None],
            "bias": self.bias,
            "expected_sc": self.expected[photo, photo],
            "expected_cz": self.expected[spec, photo],
        }

    def _bin_factors(self, z: np.ndarray) -> np.ndarray:
        """(window, photo): each bin's own bias, a power of 1 + z about its mean, over the shared one."""
        settings = self.settings
        draws = settings.rng(BIASES).standard_normal((2, self.n_photo))
        level = settings.bin_bias * np.exp(settings.bin_bias_scatter * draws[0])
        slope = settings.bin_bias_slope + settings.bin_slope_scatter * draws[1]
        return level * ((1 + z[:, None]) / (1 + self.mean_z)) ** slope

    def _matter_table(self) -> np.ndarray:
        cosmology = theory.Cosmology.of(self.settings.cosmology)
        table = theory.field_spectra(cosmology, np.c_[self.edges[:-1], self.edges[1:]])
        if not self.settings.correlated_shells:
            local = slice(theory.CONVERGENCE)
            table[:, local, :, local] *= (self._shell[:, None] == self._shell)[:, None]
        return table

    def _spectra(self, table: np.ndarray) -> np.ndarray:
        """(ELL, sample, sample), without shot noise."""
        settings, slices = self.settings, self.population.slices
        sizes = self.n_photo, len(slices.counts)
        in_slice = _top_hats(slices.edges, self.edges)
        share = np.r_[self.P.T, in_slice]  # (sample, window)
        biased = np.r_[(self.P * self.bias).T, in_slice * slices.bias[:, None]]
        slopes = np.r_[np.resize(settings.slopes, self.n_photo), slices.slopes]
        k = theory.ELL[:, None, None] / theory.Cosmology.of(settings.cosmology).distance(centres(self.edges))
        rise = np.repeat([settings.scale_bias, settings.spec_scale_bias], sizes)[:, None] * k / (1 + k)

        loadings = np.empty((len(table), len(share), 3, share.shape[1]))
        loadings[:, :, theory.DENSITY] = biased * (1 + rise)
        loadings[:, :, theory.DISTORTION] = share * settings.distortions
        loadings[:, :, theory.CONVERGENCE] = share * 2 * (slopes[:, None] - 1) * settings.magnification
        flat = loadings.reshape(len(table), len(share), -1)
        spectra = flat @ table.reshape(len(table), flat.shape[2], -1) @ flat.swapaxes(1, 2)

        rms = np.repeat([settings.systematic, settings.spec_systematic], sizes)
        pattern = 2 * np.pi / _PATTERN_ELL**2 * (1 + (theory.ELL / _PATTERN_ELL) ** 2) ** -1.5  # variance 1
        return spectra + pattern[:, None, None] * np.outer(rms, rms)


def _window_edges(settings: Simulation, population: Population) -> np.ndarray:
    walls = np.union1d(population.z_edges.round(6), population.slices.edges.round(6))
    if not settings.smooth_shells:
        return walls
    steps = np.ceil(np.diff(np.log1p(walls)) / _SMOOTH_STEP).astype(int)
    return np.interp(np.arange(steps.sum() + 1), np.r_[0, steps.cumsum()], walls)


def _top_hats(ranges: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(range, window): each window's share of each of `ranges` (range, 2)."""
    widths = ((ranges[:, :1] < centres(edges)) & (centres(edges) < ranges[:, 1:])) * np.diff(edges)
    return widths / widths.sum(1, keepdims=True)
