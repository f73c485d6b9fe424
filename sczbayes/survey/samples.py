"""The two kinds of galaxies in a checked survey, and what is known of them beside their correlations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..theory import Cosmology
from .selection import Selection, padded


@dataclass(frozen=True, kw_only=True, eq=False)
class Photometry:
    """The photometric galaxies, in their bins and in the shells of true redshift."""

    z_edges: np.ndarray  # (shell + 1,)
    photo_edges: np.ndarray | None  # (photo + 1,)
    photo_bins: int | None  # how many, for bins that have no edges
    photo_counts: np.ndarray | None  # (photo,)
    area_deg2: float | None
    tomography: tuple[tuple[int, ...], ...]  # groups of photo-z bins, from 1
    sample: str | None  # lens or source

    @property
    def n_shells(self) -> int:
        return len(self.z_edges) - 1

    @property
    def n_photo(self) -> int:
        return (self.photo_bins or 0) if self.photo_edges is None else len(self.photo_edges) - 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    """The reference samples, laid end to end: each slice is one row of CZ. NaN is a value not known."""

    reference_names: tuple[str, ...]
    spec_sample: np.ndarray  # (spec,) each row's reference, from 0 and in order
    spec_edges: np.ndarray  # (spec, 2) its slice in redshift
    shells: tuple[int, ...]  # the shell, from 1, that holds the middle of that slice
    spec_normalised: np.ndarray  # (spec,) True for an estimate of n(z) b(z), in place of a correlation
    spec_area_deg2: float | tuple[float, ...] | None = None  # one number, or one a reference
    spec_counts: np.ndarray | None = None  # (spec,)
    spec_bias: np.ndarray | None = None  # (spec,)
    spec_bias_error: np.ndarray | None = None
    spec_slopes: np.ndarray | None = None  # (spec,) alpha of magnification
    spec_slope_error: np.ndarray | None = None
    spec_auto: np.ndarray | None = None  # (spec, spec, d)
    spec_auto_error: np.ndarray | None = None

    def are_shells(self, z_edges: np.ndarray) -> bool:
        """Whether every row is exactly one shell, and no shell has two rows."""
        rows = np.array(self.shells) - 1
        exact = np.array_equal(self.spec_edges, np.c_[z_edges[rows], z_edges[rows + 1]])
        return exact and len({*rows}) == len(rows)

    def labels(self, z_edges: np.ndarray) -> tuple[str, ...]:
        """A distinct short name for each row: by its shell if it is one, else by its place in its sample."""
        numbers = self.shells if self.are_shells(z_edges) else places_in_samples(self.spec_sample)
        return tuple(f"{self.reference_names[n]} {k}" for n, k in zip(self.spec_sample, numbers, strict=True))

    def padded(self, d: int) -> "Spectra":
        autos: dict[str, Any] = {n: padded(a, d) for n, a in vars(self).items() if np.ndim(a) == 3}
        return replace(self, **autos)

    def select(self, chosen: Selection) -> "Spectra":
        """References that keep no row are dropped."""
        rows = chosen.rows
        kept, renumbered = np.unique(self.spec_sample[rows], return_inverse=True)
        arrays: dict[str, Any] = {
            name: chosen.of(array[:, rows]) if array.ndim == 3 else array[rows]
            for name, array in vars(self).items()
            if isinstance(array, np.ndarray)
        }
        if isinstance(areas := self.spec_area_deg2, tuple):
            areas = tuple(areas[n] for n in kept) if len(kept) > 1 else areas[kept[0]]
        return replace(
            self,
            **arrays | {"spec_sample": renumbered},
            reference_names=tuple(self.reference_names[n] for n in kept),
            shells=tuple(self.shells[row] for row in rows),
            spec_area_deg2=areas,
        )


def places_in_samples(sample: np.ndarray) -> tuple[int, ...]:
    """Each row's number within its reference, from 1."""
    return tuple((np.arange(len(sample)) - np.searchsorted(sample, sample) + 1).tolist())


@dataclass(frozen=True, kw_only=True, eq=False)
class Knowledge:
    """What colours, number counts and theory say. NaN is a value not known."""

    photo_slopes: np.ndarray | None  # (photo,) alpha of magnification: 1 is no effect
    photo_slope_error: np.ndarray | None
    slope_error: float | None  # as stated for all slopes that have no error of their own
    P_samples: np.ndarray | None  # (sample, shell, photo) from colours; columns sum to 1
    z_range: np.ndarray | None  # (photo, 2) outside which n(z) is zero
    z_range_open: np.ndarray | None  # (photo,) True where its end was given as inf, and is that of the shells
    bias_slope: np.ndarray | None  # (photo,) d ln b / d ln(1 + z) within each bin
    bias_slope_error: np.ndarray | None
    cosmology: Cosmology | None
    matter: np.ndarray | None  # (shell, d), only where all pairs share their scales
    reference_P: np.ndarray | None  # (shell, photo); never enters a fit
    reference_mean_z: np.ndarray | None  # (photo,); takes the place of reference_P's mean in e_z

    def select(self, chosen: Selection) -> "Knowledge":
        return self if self.matter is None else replace(self, matter=self.matter[:, chosen.places[0]])
