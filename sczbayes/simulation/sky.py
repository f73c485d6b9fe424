"""Realisations of the sky: lognormal shells, lensing, an imaging pattern and Poisson-sampled galaxies.

The patch has no mask, and exactly the mean density. Because the fields are lognormal, the two samples'
cross-correlation at 0.3 deg is 1-2% below the product of their biases and the matter's. The Poisson counts
depend on the last digits of the matter spectrum, though the structures do not.
"""

from dataclasses import dataclass

import numpy as np

from .. import theory
from ..errors import InputError
from .patch import Patch, grid_size
from .poisson import poisson_counts
from .population import Population, build_population
from .settings import PATTERN, TRIAL, Simulation, centres

MAX_MAP_VALUES = 2e8  # pixels times maps
_TRUTH_TRIALS = 5  # enough for the true shells' clustering to about 1% on small scales


@dataclass(frozen=True, eq=False)
class Realisation:
    density: np.ndarray  # (shell, pixel): 1 + delta of the photometric galaxies in each true shell
    counts: np.ndarray  # (photo + spec, pixel): galaxies


def lay_out(settings: Simulation, population: Population) -> tuple[Patch, np.ndarray]:
    """The patch, and the kernel (d, ring) that turns its power into the measurements."""
    size = grid_size(settings.area_deg2, settings.pixel_deg)
    values = size**2 * (sum(population.counts.shape) + len(population.spec_rows))
    if values > MAX_MAP_VALUES:
        raise InputError(
            f"pixel_deg: the maps would hold {values:.2g} values, and the limit is {MAX_MAP_VALUES:.0e}. "
            "Raise it, or use less area or fewer bins."
        )
    patch = Patch(settings.area_deg2, size)
    binning = patch.angular_kernel if settings.statistic == "w" else patch.band_kernel
    return patch, binning(settings.scale_edges)


class Sky:
    """Everything that the realisations of one simulation share."""

    def __init__(self, settings: Simulation, population: Population | None = None) -> None:
        self.settings = settings
        self.population = population = population or build_population(settings)
        self.n_shells, self.n_photo = population.counts.shape
        self.patch, self.kernel = lay_out(settings, population)

        self.matter_power = self._matter_power(population.z_edges)  # (ring, shell, shell)
        if not settings.correlated_shells:
            self.matter_power *= np.eye(self.n_shells)
        # Both samples colour the same noise, so they trace the same structures.
        photo_roots = self._lognormal_roots(population.b_photo)
        spec_roots = self._lognormal_roots(population.b_spec)[:, population.spec_rows]
        self._roots = np.concatenate([photo_roots, spec_roots], axis=1)
        self._half_variance = (self.patch.n_modes @ (self._roots**2).sum(-1) / 2).astype(np.float32)
        if settings.magnification:
            self._prepare_lensing()
        self.pattern = self._imaging_pattern() if settings.systematic or settings.spec_systematic else None

    def measure(self, stream: int, index: int) -> np.ndarray:
        """(sample, sample, d) of one realisation: the photo-z bins, then the spectroscopic samples."""
        return self.correlate(self.realise(stream, index).counts, shot_noise=True)

    @property
    def matter(self) -> np.ndarray:
        """(shell, d): the theory, binned exactly as the measurements are."""
        return np.einsum("rkk,dr->kd", self.matter_power, self.kernel, optimize=True)[self.population.inside]

    @property
    def mean_z(self) -> np.ndarray:
        return centres(self.population.z_edges) @ self.population.P

    @property
    def band_centres(self) -> np.ndarray:
        """(d,) the mean multipole of each band's modes."""
        return self.kernel @ self.patch.ell / self.patch.area

    def own_truth(self) -> dict[str, np.ndarray]:
        """`shell_auto` (shell, d) is the photometric galaxies' clustering in true shells, as measured."""
        trials = range(min(self.settings.trials, _TRUTH_TRIALS))
        densities = (self.realise(TRIAL, index).density[self.population.inside] for index in trials)
        autos = [np.einsum("kkd->kd", self.correlate(maps, shot_noise=False)) for maps in densities]
        truth = {"shell_auto": np.mean(autos, axis=0)}
        if rms := self.settings.systematic:
            truth["systematic"] = self.correlate(self.imaging_factor(rms)[None], shot_noise=False)[0, 0]
        return truth

    def realise(self, stream: int, index: int) -> Realisation:
        """The same stream and index always give the same sky."""
        rng, population = self.settings.rng(stream, index), self.population
        fields = self.patch.gaussian_maps(self._roots, self.patch.white_noise(rng, self.n_shells))
        fields -= self._half_variance[:, None]
        np.exp(fields, out=fields)
        density, n_pixels = fields[: self.n_shells], fields.shape[1]
        intensity = np.concatenate(
            [
                (population.counts.T / n_pixels).astype(np.float32) @ density,
                (population.spec_counts[:, None] / n_pixels).astype(np.float32) * fields[self.n_shells :],
            ]
        )
        if self.settings.magnification:
            intensity *= self._magnification(rng, density)
        if self.pattern is not None:
            intensity[: self.n_photo] *= self.imaging_factor(self.settings.systematic)
            intensity[self.n_photo :] *= self.imaging_factor(self.settings.spec_systematic)
        for row in intensity:
            row[:] = poisson_counts(rng, row)
        return Realisation(density, intensity)

    def correlate(self, maps: np.ndarray, *, shot_noise: bool) -> np.ndarray:
        """(map, map, d). With `shot_noise` the maps are counts, and a galaxy is not paired with itself."""
        power = self.patch.cross_power(maps)
        if shot_noise:
            power -= np.diag(1 / maps.sum(1, dtype=float))
        return np.tensordot(power, self.kernel, (0, 1))

    def imaging_factor(self, rms: float) -> np.ndarray:
        """(pixel,) the completeness, with mean 1."""
        assert self.pattern is not None
        return np.exp(rms * self.pattern - rms**2 / 2)

    def _matter_power(self, z_edges: np.ndarray) -> np.ndarray:
        power = theory.shell_spectra(self.settings.cosmology, z_edges, self.patch.ell) / self.patch.area
        power[0] = 0  # the patch has the mean density
        return power

    def _lognormal_roots(self, bias: np.ndarray) -> np.ndarray:
        """(ring, shell, shell): colours noise so that its exponential has bias^2 times the matter power."""
        power = self.matter_power * np.outer(bias, bias)
        # Beyond neighbours the correlation is so weak that ln(1 + xi) is xi.
        for near in range(self.n_shells):
            for far in range(near, min(near + 1 + self.settings.correlated_shells, self.n_shells)):
                power[:, near, far] = power[:, far, near] = self.patch.log_field_power(power[:, near, far])
        power[0] = 0
        values, vectors = np.linalg.eigh(power)
        return (vectors * np.sqrt(values.clip(0))[:, None, :]) @ vectors.swapaxes(1, 2)

    def _prepare_lensing(self) -> None:
        """Each sample's 2 (slope - 1) kappa is a weighted sum of the shells and of slabs in front of them."""
        settings, population = self.settings, self.population
        nearest = population.z_edges[0]
        n_slabs = min(4, int(nearest / 0.02))
        slab_edges = np.linspace(0, nearest, n_slabs + 1) if n_slabs else population.z_edges[:1]
        lens_edges = np.r_[slab_edges[:-1], population.z_edges]
        kappa = theory.lensing_weights(settings.cosmology, lens_edges, centres(population.z_edges))
        self.lensing = np.concatenate(  # (photo + spec, slab + shell), per unit matter contrast
            [
                2 * (np.array(settings.slopes)[:, None] - 1) * (population.P.T @ kappa),
                2 * (np.array(settings.spec_slopes)[:, None] - 1) * kappa[population.spec_rows],
            ]
        )
        self._slab_roots = (
            np.sqrt(self._matter_power(slab_edges).clip(0) * np.eye(n_slabs)) if n_slabs else None
        )

    def _magnification(self, rng: np.random.Generator, density: np.ndarray) -> np.ndarray:
        matter = (density - 1) / self.population.b_photo[:, None].astype(np.float32)
        if self._slab_roots is not None:
            noise = self.patch.white_noise(rng, self._slab_roots.shape[1])
            matter = np.concatenate([self.patch.gaussian_maps(self._slab_roots, noise), matter])
        return (1 + self.lensing.astype(np.float32) @ matter).clip(0)

    def _imaging_pattern(self) -> np.ndarray:
        """(pixel,) with unit variance, coherent over about a degree. A footprint has one, so it is fixed."""
        roots = (1 + (self.patch.ell / 40) ** 2) ** -0.75 * (self.patch.ell > 0)
        pattern = self.patch.gaussian_maps(
            roots[:, None, None], self.patch.white_noise(self.settings.rng(PATTERN), 1)
        )[0]
        return pattern / pattern.std()
