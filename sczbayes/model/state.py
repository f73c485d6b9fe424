"""What one term of the model hands to the next."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import jax

from ..common.arrays import Array
from ..theory.loadings import Correlations, Loadings


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Quantity:
    """A variable of the posterior, with the names of its axes."""

    value: Array
    dims: tuple[str, ...] = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """The n(z) and the predicted correlations, as far as the terms have got. Use `replace` to change it.

    Attributes:
        P: (shell, photo) the share of each photo-z bin that lies in each shell.
        mean_z: (tomographic bin,) the mean redshifts.
        sc: (photo, photo, band) the correlations among photo-z bins. Only i <= j meets the data.
        cz: (row, photo, band) those with the reference sample. There are no rows without CZ.
    """

    P: Array = None
    mean_z: Array = None
    sc: Array = None
    cz: Array = None
    auto: Array = None  # (row, band) each reference slice's correlation with itself
    loadings: Loadings = Loadings()
    gains: Correlations | None = None  # the factors that turn the loadings' products into the data's
    additions: tuple[tuple[Array, Array], ...] = ()  # what each later term added to sc and cz
    results: dict[str, Quantity] = field(default_factory=dict)
    observed: bool = field(default=True, metadata={"static": True})  # False when data are to be drawn

    def replace(self, **changes: Any) -> "State":
        return dataclasses.replace(self, **changes)

    def adding(self, sc: Array, cz: Array) -> "State":
        """With a further contribution to the correlations."""
        added = sc + 0 * self.sc, cz + 0 * self.cz
        return self.replace(sc=self.sc + sc, cz=self.cz + cz, additions=(*self.additions, added))

    def reporting(self, name: str, value: Array, *dims: str) -> "State":
        """With one more variable for the posterior."""
        return self.replace(results={**self.results, name: Quantity(value, dims)})
