"""The one input of every method."""

from collections.abc import Iterable, Mapping
from dataclasses import FrozenInstanceError, fields
from inspect import signature
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..errors import InputError, check_choice, check_keys
from .keywords import DEFAULTS, ERROR_KEYWORDS, REPLACED_BY, Keywords, belonging_to
from .parts import Parts
from .samples import Spectra
from .scale_cut import within_scales
from .validation import validated
from .validation.correlations import mask_notes
from .validation.values import bin_numbers

PROBES = ("sc", "cz", "sc+cz")


class Survey:
    """Measured correlations with their errors and binning, as keywords.

    The survey file's keys keep their names, but for these. Slopes are always alpha, and `theta` is in degrees
    unless `theta_unit` says otherwise.

    - `[sc]` and `[cz]` data are `sc` and `cz`. Their error, covariance, cut, matrix, order and
      covariance_by_bin start with `sc_` or `cz_`, and their scales are dicts: `sc_scales` and `cz_scales`.
    - `[cz]` name and z_edges are `reference_names` and `spec_edges`. Its bias, slopes and normalised, and
      their errors, start with `spec_`. `[[cz]]` is `references`, a list of dicts with the file's keys.
    - `[covariance]` matrix, order and kind are `covariance`, `covariance_order` and `realisation_kind`.
    - `[prior]` nz, with its grid and errors, is the dict `colours`.
    - `[reference]` P and mean_z are `reference_P` and `reference_mean_z`.

    References are joined into one `cz`, and `spec_sample` gives each row's. A probe with fewer scales than
    another is padded with NaN, which `real_points` tells from data.

    It is immutable, and bad input raises `InputError`. Each keyword is also an attribute, which holds the
    checked value: the types in `parts` state its shape and unit. Arrays are read-only, `sc` is symmetric,
    and masked points are NaN. `theta` (in degrees) or `ell` is set exactly when all pairs share it. `notes`
    say what was mended or masked, and become a fit's first warnings.
    """

    parts: Parts
    # So that help() and dataclasses.replace, fields and asdict see the keywords.
    __signature__ = signature(Keywords)
    __dataclass_fields__: ClassVar[dict[str, Any]] = Keywords.__dataclass_fields__

    def __init__(self, **keywords: Any) -> None:
        vars(self).update(vars(self.of_parts(validated(Keywords(**keywords)))))

    @classmethod
    def of_parts(cls, parts: Parts) -> "Survey":
        survey = object.__new__(cls)
        notes = (*dict.fromkeys(parts.notes), *mask_notes(parts))
        survey.__setstate__(parts.flat() | {"notes": notes, "_derived": parts.errors.derived})
        return survey

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DEFAULTS} | {"_derived": self.derived}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        values = {name: state.get(name, default) for name, default in DEFAULTS.items()}
        for value in values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(values, parts=Parts.of_flat(values, frozenset(state["_derived"])))

    def __setattr__(self, name: str, value: Any = None) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    __delattr__ = __setattr__

    if TYPE_CHECKING:

        def __getattr__(self, keyword: str) -> Any: ...

    def __repr__(self) -> str:
        sizes = f"{self.n_shells} shells, {self.n_photo} photo-z bins, {self.n_scales} scales"
        return f"<Survey {self.name!r}: {self.probes}, {sizes}>"

    @property
    def derived(self) -> frozenset[str]:
        """The error fields that were worked out from a richer form, not given."""
        return self.parts.errors.derived

    @property
    def probes(self) -> str:
        return "+".join(self.parts.pairs)

    @property
    def n_shells(self) -> int:
        return self.parts.photometry.n_shells

    @property
    def n_photo(self) -> int:
        return self.parts.photometry.n_photo

    @property
    def n_scales(self) -> int:
        return int((self.cz if self.sc is None else self.sc).shape[-1])

    @property
    def z_mid(self) -> np.ndarray:
        return (self.z_edges[1:] + self.z_edges[:-1]) / 2

    @property
    def photo_mid(self) -> np.ndarray:
        """(photo,) the middle of each bin's edges. Without edges, a rough centre from colours or from CZ."""
        return self.parts.photo_extent()[0]

    @property
    def photo_width(self) -> np.ndarray:
        """(photo,) each bin's full width, found like `photo_mid`."""
        return self.parts.photo_extent()[1]

    @property
    def shared_scales(self) -> bool:
        """Whether an index of the last axis is the same angle or multipole for all pairs."""
        return self.parts.shared_scales

    def real_points(self, probe: str) -> np.ndarray:
        """Shaped like "sc" or "cz": False where the last axis is only padded, True also where masked."""
        return self.parts.pairs[probe].real

    @property
    def slices_are_shells(self) -> bool:
        """Whether every row of `cz` is exactly one shell, and no shell has two rows."""
        return self.parts.spectra is None or self.parts.spectra.are_shells(self.z_edges)

    @property
    def spec_labels(self) -> tuple[str, ...]:
        """A distinct short name for each row of `cz`, such as "spec 3" or "qso 2"."""
        return self.parts.spectra.labels(self.z_edges) if self.parts.spectra else ()

    @property
    def spec_numbers(self) -> np.ndarray:
        """(spec,) the coordinate `spec_bin` of results: the shell if slices are shells, else the row."""
        return 1 + (self.spec_rows if self.slices_are_shells else np.arange(len(self.spec_rows)))

    @property
    def spec_areas(self) -> np.ndarray | None:
        """(spec,) the square degrees that each row's spectra share with the photometry."""
        areas = self.area_deg2 if self.spec_area_deg2 is None else self.spec_area_deg2
        if areas is None:
            return None
        if self.cz is None:
            return np.zeros(0)
        return np.broadcast_to(areas, len(self.reference_names))[self.spec_sample]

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
        check_keys("Survey.replace", changes, DEFAULTS)
        for dropped, kept in (("sc", "cz"), ("cz", "sc")):
            if self.probes == "sc+cz" and changes.get(dropped, ...) is None:
                return self.select(kept).replace(**changes)
        changes = self._outdated_by(changes) | changes
        values = {name: getattr(self, name) for name in DEFAULTS}
        errors = ERROR_KEYWORDS & changes.keys()
        if not errors and all(probe in self.parts.pairs for probe in {"sc", "cz"} & changes.keys()):
            return self.of_parts(validated(Keywords(**values | changes), self.derived))
        if any(changes[name] is not None for name in errors):
            values |= dict.fromkeys(self.derived)
            for probe in ("sc", "cz"):
                for form, rival in (("error", "covariance"), ("covariance", "error")):
                    if changes.get(f"{probe}_{form}") is not None:
                        values[f"{probe}_{rival}"] = None
        else:  # removing the richer forms leaves the simpler ones that came from them
            values |= dict.fromkeys(
                self.derived & {f"{p}_covariance" for p in PROBES if f"{p}_error" in errors}
            )
        return Survey(**values | changes)

    def _outdated_by(self, changes: dict[str, Any]) -> dict[str, Any]:
        """New values for the fields that would contradict `changes`."""
        names = [name for changed in changes for name in REPLACED_BY[changed]]
        names += [name for gone, value in changes.items() if value is None for name in belonging_to(gone)]
        if "z_edges" in changes:
            names.append("spec_edges" if self.slices_are_shells else "shells")
        if self.cosmology is not None and changes.keys() & {"cosmology", "z_edges", "theta", "ell"}:
            names.append("matter")
        if other_rows := changes.get("references") is not None:
            names += [*belonging_to("cz"), *(one.name for one in fields(Spectra))]
        if other_rows or any(
            np.shape(changes[p]) != np.shape(getattr(self, p)) for p in {*PROBES} & {*changes}
        ):
            names += ["sc_cut", "cz_cut", "scale_cuts"]
        outdated: dict[str, Any] = {name: None for name in names if getattr(self, name) is not None}
        if changes.keys() & {"shells", "spec_edges"} and len(self.reference_names or ()) == 1:
            outdated["spec_sample"] = None  # the rows may change in number
            if len({*self.spec_normalised}) == 1:
                outdated["spec_normalised"] = bool(self.spec_normalised[0])
        return outdated

    def select(
        self, probes: str | None = None, spec_bins: Iterable[int] | None = None, scales: str | None = None
    ) -> "Survey":
        """The survey cut down to "sc", "cz" or "sc+cz", to the spectroscopic shells listed (from 1), and to
        the bins whose centres lie in a range such as "4-32 arcmin", "1.5- Mpc" or "100-600 ell".
        """
        probes = self.probes if probes is None else probes
        check_choice("probes", probes, PROBES)
        for probe in probes.split("+"):
            if probe not in self.parts.pairs:
                raise InputError(f"probes: {self.name} has no {probe.upper()} data. Use '{self.probes}'.")
        chosen = self.with_rows(self._rows_of(spec_bins, probes), with_sc="sc" in probes)
        return chosen if scales is None else self.of_parts(within_scales(chosen.parts, scales))

    def with_rows(self, rows: Iterable[int], with_sc: bool = True) -> "Survey":
        """The survey with only these rows of `cz`, from 0. With none, it has SC alone."""
        wanted = np.isin(np.arange(len(self.spec_rows)), list(rows))
        if wanted.all() and (with_sc or self.sc is None):
            return self
        kept = {"sc": self.real_points("sc")[:, 0]} if with_sc and self.sc is not None else {}
        if wanted.any():
            kept["cz"] = self.real_points("cz")[:, 0] & wanted[:, None]
        return self.of_parts(self.parts.select(kept))

    def _rows_of(self, spec_bins: Iterable[int] | None, probes: str) -> np.ndarray:
        if spec_bins is None:
            return np.arange(len(self.spec_rows) if "cz" in probes else 0)
        if "cz" not in probes:
            raise InputError("spec_bins: no CZ data are in use. Leave it out, or include the probe cz.")
        listed = list(spec_bins) if isinstance(spec_bins, Iterable) else spec_bins
        chosen = bin_numbers("spec_bins", listed, self.n_shells)
        if absent := sorted({*chosen} - {*self.shells}):
            raise InputError(
                f"spec_bins: shell {absent[0]} has no CZ data. Choose from {sorted({*self.shells})}."
            )
        return np.flatnonzero(np.isin(self.shells, chosen))
