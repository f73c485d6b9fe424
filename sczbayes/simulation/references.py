"""Spectroscopic reference samples, each with its own slices in redshift and its own area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from .kinds import Area, Bias, BiasSlope, Bins, Numbers, OneOrMore, Range, Slope

MIN_GALAXIES = 20  # in any sample: with fewer, a realisation can be empty


class Reference(Numbers):
    """One [[references]] table of a simulation file."""

    name: str
    """Its name in the survey file."""
    z_range: Range
    """Within the shells."""
    n_slices: Bins = 1
    """Equal slices."""
    galaxies: OneOrMore[Annotated[float, Field(ge=1, le=1e10)]] = [1e5]
    """In all slices together, or in each."""
    area_deg2: Area | None = None
    """Overlap with the photometry, if not all of it."""
    bias: OneOrMore[Bias] = [2]
    """Mid-range, or one per slice."""
    bias_slope: BiasSlope = 0
    """Its db/dz."""
    slopes: OneOrMore[Slope] = [2.5]
    """Magnification slopes."""
    density: Annotated[float, Field(gt=0, le=1e6)] | None = Field(None, exclude=True)
    """Galaxies per square degree, in place of `galaxies`."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.check_lengths(dict.fromkeys(("galaxies", "bias", "slopes"), self.n_slices))
        if np.diff(self.z_range)[0] < 0.001 * self.n_slices:
            raise InputError("z_range: give the lowest and the highest z, with 0.001 or more for each slice.")
        if self.density is not None and "galaxies" in self.model_fields_set:
            raise InputError("density: `galaxies` is given too. Keep one of the two.")
        if self.slice_bias.min() <= 0:
            raise InputError("bias_slope: the bias is not positive in every slice. Flatten it.")
        return self

    def counted(self, whole_area: float) -> Self:
        """With `galaxies` in place of any `density`."""
        galaxies = [self.density * (self.area_deg2 or whole_area)] if self.density else self.galaxies
        counted = self.model_copy(update={"galaxies": galaxies, "density": None})
        if counted.counts.min() < MIN_GALAXIES:
            key = "density" if self.density else "galaxies"
            raise InputError(f"{key}: a slice of {self.name} would hold fewer than {MIN_GALAXIES}. Raise it.")
        return counted

    @property
    def edges(self) -> np.ndarray:
        """(slice, 2)."""
        walls = np.linspace(self.z_range[0], self.z_range[1], self.n_slices + 1).round(10)
        return np.c_[walls[:-1], walls[1:]]

    @property
    def counts(self) -> np.ndarray:
        return np.resize(self.galaxies, self.n_slices) * len(self.galaxies) / self.n_slices

    @property
    def slice_bias(self) -> np.ndarray:
        return self.bias + self.bias_slope * (self.edges.mean(1) - np.mean(self.z_range))


@dataclass(frozen=True, eq=False)
class Slices:
    """The rows of CZ, sample by sample. Each array is (spec,) but for `edges`, which is (spec, 2)."""

    edges: np.ndarray
    counts: np.ndarray
    bias: np.ndarray
    slopes: np.ndarray
    area_deg2: np.ndarray
    sample: np.ndarray  # from 0

    @classmethod
    def of(cls, references: Sequence[Reference], whole_area: float) -> "Slices":
        sizes = [one.n_slices for one in references]
        return cls(
            edges=np.concatenate([one.edges for one in references]),
            counts=np.concatenate([one.counts for one in references]),
            bias=np.concatenate([one.slice_bias for one in references]),
            slopes=np.concatenate([np.resize(one.slopes, one.n_slices) for one in references]),
            area_deg2=np.repeat([one.area_deg2 or whole_area for one in references], sizes),
            sample=np.repeat(np.arange(len(references)), sizes),
        )
