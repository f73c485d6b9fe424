"""The one input of every method."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .errors import InputError, check_choice, check_keys
from .samples import joint_vector, pair_numbers
from .validation import validated
from .validation.correlations import COMPANIONS
from .validation.uncertainties import ERROR_FIELDS
from .validation.values import bin_numbers

PROBES = ("sc", "cz", "sc+cz")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey:
    """Measured correlations with their errors and binning. `d` counts angles or multipoles.

    After construction: arrays are read-only float64; `sc` is symmetric; masked points are NaN in
    `sc` and `cz`; `theta` is in degrees; `photo_edges`, `tomography` and (with `cz`) `shells` are set;
    `sc_error` and `cz_error` are set whenever any form of error was given, and are NaN where it is unusable.
    Per-pair covariances are positive definite on the unmasked points, and hold no NaN. A joint
    `covariance` is symmetric but may be singular. Bad input raises `InputError`.
    """

    z_edges: Any  # (shell + 1,)
    photo_edges: Any = None  # (photo + 1,)
    theta: Any = None  # (d,)
    theta_unit: str | None = None  # deg (the default), arcmin or rad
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
        checked, derived = validated(self._fields())
        vars(self).update(checked, _derived=frozenset(derived))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def __repr__(self) -> str:
        sizes = f"{self.n_shells} shells, {self.n_photo} photo-z bins, {self.n_scales} scales"
        return f"<Survey {self.name!r}: {self.probes}, {sizes}>"

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def derived(self) -> frozenset[str]:
        """The error fields that were worked out from a richer form, not given."""
        return vars(self)["_derived"]

    @property
    def probes(self) -> str:
        return "+".join(probe for probe in ("sc", "cz") if getattr(self, probe) is not None)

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
        """A validated copy with some fields changed. Errors derived from a changed field are derived anew."""
        check_keys("Survey.replace", changes, self._fields())
        for dropped, kept in (("sc", "cz"), ("cz", "sc")):
            if self.probes == "sc+cz" and changes.get(dropped, ...) is None:
                return self.select(kept).replace(**changes)
        if ERROR_FIELDS.isdisjoint(changes) and all(
            getattr(self, p) is not None for p in {"sc", "cz"} & {*changes}
        ):
            return self._with_same_errors(changes)
        values: dict[str, Any] = self._fields() | dict.fromkeys(self.derived)
        for probe in ("sc", "cz"):
            for form, rival in (("error", "covariance"), ("covariance", "error")):
                if changes.get(f"{probe}_{form}") is not None:
                    values[f"{probe}_{rival}"] = None
        # Removing the richer forms leaves the simpler ones that came from them.
        if all(changes[name] is None for name in ERROR_FIELDS & {*changes}):
            values = self._fields()
            for probe in ("sc", "cz"):
                if f"{probe}_error" in changes and f"{probe}_covariance" in self.derived:
                    values[f"{probe}_covariance"] = None
        return Survey(**values | changes)

    def _with_same_errors(self, changes: dict[str, Any]) -> "Survey":
        """Skips the factorisations, which dominate the cost of validation."""
        checked, _ = validated(self._fields() | changes, errors_checked=True)
        copy = object.__new__(Survey)
        vars(copy).update(checked, _derived=self.derived)
        return copy

    def select(self, probes: str | None = None, spec_bins: Iterable[int] | None = None) -> "Survey":
        """The survey cut down to "sc", "cz" or "sc+cz", and to the spectroscopic shells listed (from 1)."""
        probes = self.probes if probes is None else probes
        check_choice("probes", probes, PROBES)
        for probe in probes.split("+"):
            if getattr(self, probe) is None:
                raise InputError(f"probes: {self.name} has no {probe.upper()} data. Use '{self.probes}'.")
        rows = self._rows_of(spec_bins, probes)
        if probes == self.probes and len(rows) == len(self.spec_rows):
            return self

        changes: dict[str, Any] = {}
        for probe in {"sc", "cz"} - {*probes.split("+")}:
            changes |= dict.fromkeys((probe, *COMPANIONS[probe]))
        if "cz" in probes:
            changes["shells"] = tuple(self.shells[row] for row in rows)
            for names, index in (
                (("cz", "cz_error", "cz_covariance", "spec_counts"), rows),
                (("spec_auto", "spec_auto_error"), np.ix_(rows, rows)),
                (("cz_realisations",), (slice(None), rows)),
            ):
                changes |= {
                    name: getattr(self, name)[index] for name in names if getattr(self, name) is not None
                }
        if self.covariance is not None:
            d = self.n_scales
            sc, cz = (
                pairs[..., None] * d + np.arange(d)
                for pairs in pair_numbers(self.n_photo, len(self.spec_rows), self.sc is not None)
            )
            kept = joint_vector(sc if "sc" in probes else None, cz[rows] if "cz" in probes else None)
            changes["covariance"] = self.covariance[np.ix_(kept, kept)]
        return self._with_same_errors(changes)

    def _rows_of(self, spec_bins: Iterable[int] | None, probes: str) -> np.ndarray:
        if spec_bins is None:
            return np.arange(len(self.spec_rows))
        if "cz" not in probes:
            raise InputError("spec_bins: no CZ data are in use. Leave it out, or include the probe cz.")
        listed = list(spec_bins) if isinstance(spec_bins, Iterable) else spec_bins
        chosen = bin_numbers("spec_bins", listed, self.n_shells)
        if absent := sorted({*chosen} - {*self.shells}):
            raise InputError(f"spec_bins: shell {absent[0]} has no CZ data. Choose from {list(self.shells)}.")
        return np.flatnonzero(np.isin(self.shells, chosen))
