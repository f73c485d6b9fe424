"""The one input of every method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """Measured correlations with their errors and binning. `d` counts angles or multipoles.

    After construction: arrays are read-only float64; `sc` is symmetric; masked points are NaN in
    `sc` and `cz`; `theta` is in degrees; `photo_edges`, `tomography` and (with `cz`) `shells` are set;
    `sc_error` and `cz_error` are set whenever any form of error was given.
    """

    z_edges: Any  # (shell + 1,)
    photo_edges: Any = None  # (photo + 1,)
    theta: Any = None  # (d,)
    theta_unit: str | None = None
    ell: Any = None  # (d,)
    area_deg2: float | None = None
    photo_counts: Any = None  # (photo,)
    spec_counts: Any = None  # (spec,), one per row of `cz`
    tomography: Any = None  # tuple of tuples of photo-z bins, from 1
    sc: Any = None  # (photo, photo, d)
    sc_error: Any = None  # like `sc`
    sc_covariance: Any = None  # (photo, photo, d, d)
    triangle: str | None = None
    cz: Any = None  # (spec, photo, d)
    cz_error: Any = None  # like `cz`
    cz_covariance: Any = None  # (spec, photo, d, d)
    shells: Any = None  # tuple: the shell of each row of `cz`, from 1
    spec_auto: Any = None  # (spec, spec, d) after construction; NaN where not measured
    spec_auto_error: Any = None  # like `spec_auto`
    covariance: Any = None  # joint: SC pairs i <= j row by row, then CZ pairs; d runs fastest
    sc_realisations: Any = None  # (realisation, photo, photo, d)
    cz_realisations: Any = None  # (realisation, spec, photo, d)
    realisation_kind: str = "mocks"
    n_realisations: int | None = None
    matter: Any = None  # (shell, d)
    reference_P: Any = None  # (shell, photo); never enters a fit
    reference_mean_z: Any = None  # (photo,); takes the place of reference_P's mean in e_z
    name: str = "survey"
    notes: tuple[str, ...] = ()  # what was mended or masked; these become a fit's first warnings

    def __post_init__(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        put("z_edges", np.asarray(self.z_edges, float))
        put("photo_edges", np.asarray(self.z_edges if self.photo_edges is None else self.photo_edges, float))
        groups = self.tomography or [[j + 1] for j in range(self.n_photo)]
        put("tomography", tuple(tuple(group) for group in groups))
        if self.cz is not None:
            put("shells", tuple(self.shells or range(1, len(self.cz) + 1)))
        for name in ("theta", "ell", "photo_counts", "spec_counts"):
            if getattr(self, name) is not None:
                put(name, np.asarray(getattr(self, name), float))
        for probe in ("sc", "cz"):
            if (blocks := getattr(self, f"{probe}_covariance")) is not None:
                put(f"{probe}_error", np.einsum("ijdd->ijd", blocks) ** 0.5)

    @property
    def n_shells(self) -> int:
        return len(self.z_edges) - 1

    @property
    def n_photo(self) -> int:
        return len(self.photo_edges) - 1

    @property
    def n_scales(self) -> int:
        return int((self.cz if self.sc is None else self.sc).shape[-1])

    @property
    def z_mid(self) -> np.ndarray:
        return (self.z_edges[1:] + self.z_edges[:-1]) / 2

    @property
    def photo_mid(self) -> np.ndarray:
        return (self.photo_edges[1:] + self.photo_edges[:-1]) / 2

    @property
    def spec_rows(self) -> np.ndarray:
        """(spec,) the shell of each row of `cz`, from 0; empty without CZ."""
        return np.array(self.shells or (), dtype=int) - 1

    @property
    def merge_weights(self) -> np.ndarray:
        """(photo, tomo) with columns summing to 1: `P @ merge_weights` merges bins by their counts."""
        counts = np.ones(self.n_photo) if self.photo_counts is None else self.photo_counts
        weights = np.zeros((self.n_photo, len(self.tomography)))
        for column, group in enumerate(self.tomography):
            members = np.array(group) - 1
            weights[members, column] = counts[members] / counts[members].sum()
        return weights

    def replace(self, **changes: Any) -> "Survey":
        """A validated copy with some fields changed."""
        return replace(self, **changes)
