"""Spectroscopic reference samples, each with its own slices in redshift and its own area."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError, check_keys
from .rules import MAX_BINS, REDSHIFTS, check_fields, check_lengths, setting

MIN_GALAXIES = 20  # in any sample: with fewer, a realisation can be empty


@dataclass(frozen=True, kw_only=True)
class Reference:
    """One [[references]] table of a simulation file."""

    name: str = setting("", str, "its name in the survey file")
    z_range: Any = setting((), float, "lowest and highest redshift", REDSHIFTS, "always")
    n_slices: int = setting(1, int, "equal slices in z_range", (1, MAX_BINS))
    galaxies: Any = setting(1e5, float, "in all slices together, or in each", (1, 1e10), "optional")
    area_deg2: Any = setting(None, float, "overlap with the photometry (default: all)", (0.1, 20_000))
    bias: Any = setting(2, float, "bias mid-range, or one per slice", (0.1, 10), "optional")
    bias_slope: float = setting(0, float, "its change per unit redshift", (-20, 20))
    slopes: Any = setting(2.5, float, "2.5 dlog10 N / dm: one, or one per slice", (-5, 10), "optional")

    def __post_init__(self) -> None:
        check_fields(self)
        check_lengths(self, dict.fromkeys(("galaxies", "bias", "slopes"), self.n_slices))
        if len(self.z_range) != 2 or np.diff(self.z_range)[0] < 0.001 * self.n_slices:
            raise InputError("z_range: give the lowest and the highest z, with 0.001 or more for each slice.")
        if self.counts.min() < MIN_GALAXIES:
            raise InputError(f"galaxies: a slice would hold fewer than {MIN_GALAXIES}. Raise it.")
        if self.slice_bias.min() <= 0:
            raise InputError("bias_slope: the bias is not positive in every slice. Flatten it.")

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


def read_references(tables: Any) -> tuple[Reference, ...]:
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping | Reference) for t in tables):
        raise InputError("references: expected tables. Head each one with [[references]].")
    references = []
    for number, table in enumerate(tables, 1):
        if isinstance(table, Mapping):
            check_keys(f"reference {number}", table, [entry.name for entry in fields(Reference)])
            try:
                table = Reference(**{"name": f"reference{number}", **table})
            except InputError as error:
                raise InputError(f"reference {number}: {error}") from None
        references.append(table)
    if len({reference.name for reference in references} - {""}) < len(references):
        raise InputError("references: a name is empty or repeated. Give each its own.")
    return tuple(references)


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
