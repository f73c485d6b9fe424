"""The one input of every method."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_keys
from ..theory import FIDUCIAL
from .pair_order import joint_vector, pair_numbers
from .rough_nz import centre_and_width, cz_histograms
from .scale_cut import ScaleCut
from .validation import layout, validated
from .validation.shapes import COMPANIONS
from .validation.uncertainties import ERROR_FIELDS
from .validation.values import Fields, bin_numbers

PROBES = ("sc", "cz", "sc+cz")
# Fields that were filled in from, or belong to, another: `replace` drops them when that one changes.
_FOLLOWERS = {
    "theta": ("sc_scales", "cz_scales"),
    "ell": ("sc_scales", "cz_scales"),
    "sc_scales": ("theta", "ell"),
    "cz_scales": ("theta", "ell"),
    "photo_edges": ("photo_bins",),
    "photo_bins": ("photo_edges",),
    "shells": ("spec_edges",),
    "spec_edges": ("shells",),
    "covariance": ("covariance_order",),
    "colours": ("P_samples",),
    "slope_error": ("photo_slope_error", "spec_slope_error"),
}
_ERROR_OF = {
    "photo_slopes": "photo_slope_error",
    "spec_slopes": "spec_slope_error",
    "spec_bias": "spec_bias_error",
    "bias_slope": "bias_slope_error",
}
_PER_ROW = (
    *("cz", "cz_cut", "cz_error", "cz_covariance", "spec_counts", "spec_edges", "spec_normalised"),
    *("spec_bias", "spec_bias_error", "spec_slopes", "spec_slope_error"),
)
_PER_SCALE = (
    *(
        f"{probe}{form}"
        for probe in ("sc", "cz")
        for form in ("", "_cut", "_error", "_covariance", "_realisations")
    ),
    *("spec_auto", "spec_auto_error"),
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey:
    """Measured correlations with their errors and binning. `d` counts angles or multipoles.

    After construction: arrays are read-only float64; `sc` is symmetric; masked points are NaN in
    `sc` and `cz`; `theta` is in degrees; `tomography` and one of `photo_edges` and `photo_bins` are set;
    with `cz`, so are `shells`, `spec_edges`, `spec_sample`, `reference_names` and `spec_normalised`;
    a probe with fewer scales than the longest is padded with NaN;
    `sc_error` and `cz_error` are set whenever any form of error was given, and are NaN where it is unusable.
    Per-pair covariances are positive definite on the unmasked points, and hold no NaN. A joint
    `covariance` is symmetric but may be singular. Bad input raises `InputError`.
    """

    z_edges: Any  # (shell + 1,)
    photo_edges: Any = None  # (photo + 1,)
    photo_bins: int | None = None  # how many, for bins that have no edges
    theta: Any = None  # (d,); None after construction unless all pairs share it
    theta_unit: str | None = None  # deg (the default), arcmin or rad
    ell: Any = None  # (d,)
    sc_scales: Any = None  # Scales; it may be given as a table of the survey file's keys for scales
    cz_scales: Any = None  # the same, for all of CZ or for each reference; a tuple after construction
    area_deg2: float | None = None
    spec_area_deg2: Any = None  # one number, or one a reference sample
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
    spec_edges: Any = None  # (spec, 2) each row's own slice in redshift; (spec + 1,) is taken too
    spec_sample: Any = None  # (spec,) each row's reference sample, from 0 and in order
    reference_names: Any = None  # tuple, one a reference sample
    spec_normalised: Any = None  # (spec,) True for an estimate of n(z) b(z), in place of a correlation
    spec_bias: Any = None  # (spec,) NaN where not given
    spec_bias_error: Any = None
    spec_auto: Any = None  # (spec, spec, d) after construction; NaN where not measured
    spec_auto_error: Any = None  # like `spec_auto`
    covariance: Any = None  # joint: SC pairs i <= j row by row, then CZ pairs; d runs fastest
    covariance_order: Any = None  # its axes, slowest first; after construction it is in our order
    sc_realisations: Any = None  # (realisation, photo, photo, d)
    cz_realisations: Any = None  # (realisation, spec, photo, d)
    realisation_kind: str = "mocks"
    n_realisations: int | None = None
    # Other ways to give CZ. They are worked into the fields above, and are None after construction.
    references: Any = None  # several reference samples: a list of tables of the keys of [cz]
    cz_covariance_by_bin: Any = None  # (photo, spec, spec), for one number a pair
    cz_matrix: Any = None  # the covariance of all CZ points
    cz_order: Any = None  # the axes of `cz_matrix`, slowest first
    photo_slopes: Any = None  # (photo,) alpha of magnification: 1 is no effect, NaN unknown
    spec_slopes: Any = None  # (spec,)
    slope_error: float | None = None  # for all slopes that have no error of their own
    photo_slope_error: Any = None  # (photo,)
    spec_slope_error: Any = None  # (spec,)
    P_samples: Any = None  # (sample, shell, photo) from colours; columns sum to 1
    colours: Any = None  # or a table of [prior] nz, its grid and its errors; None after construction
    z_range: Any = None  # (photo, 2) outside which n(z) is zero
    bias_slope: Any = None  # (photo,) d ln b / d ln(1 + z) within each bin; NaN unknown
    bias_slope_error: Any = None
    cosmology: Any = None  # theory.Cosmology, or a table of its five parameters
    matter: Any = None  # (shell, d)
    reference_P: Any = None  # (shell, photo); never enters a fit
    reference_mean_z: Any = None  # (photo,); takes the place of reference_P's mean in e_z
    sc_cut: Any = None  # like `sc`: True where a cut on scales left the point out
    cz_cut: Any = None
    scale_cuts: tuple[str, ...] | None = None  # the ranges that `select` kept, in words
    sample: str | None = None  # lens or source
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
        return layout.n_photo_of(vars(self))

    @property
    def n_scales(self) -> int:
        return int((self.cz if self.sc is None else self.sc).shape[-1])

    @property
    def z_mid(self) -> np.ndarray:
        return (self.z_edges[1:] + self.z_edges[:-1]) / 2

    @property
    def photo_mid(self) -> np.ndarray:
        """(photo,) the middle of each bin's edges. Without edges, a rough centre from colours or from CZ."""
        return self._photo_extent()[0]

    @property
    def photo_width(self) -> np.ndarray:
        """(photo,) each bin's full width, found like `photo_mid`."""
        return self._photo_extent()[1]

    def _photo_extent(self) -> tuple[np.ndarray, np.ndarray]:
        edges = self.photo_edges
        if edges is None and self.P_samples is not None:
            return centre_and_width(self.z_edges, self.P_samples.mean(axis=0))
        if edges is None and self.cz is not None:
            peaks = cz_histograms(self.cz, self.cz_error, self.spec_edges, self.spec_sample, self.z_edges)
            return centre_and_width(self.z_edges, peaks)
        if edges is None and self.z_range is not None:
            return self.z_range.mean(axis=1), np.ptp(self.z_range, axis=1)
        if edges is None:  # SC alone says nothing of where bins lie, so they are taken to run in order
            edges = np.linspace(self.z_edges[0], self.z_edges[-1], self.n_photo + 1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges)

    @property
    def shared_scales(self) -> bool:
        """Whether an index of the last axis is the same angle or multipole for all pairs."""
        return layout.shared_scales(vars(self))

    def real_points(self, probe: str) -> np.ndarray:
        """Shaped like "sc" or "cz": False where the last axis is only padded, True also where masked."""
        return layout.real_points(vars(self), probe)

    @property
    def slices_are_shells(self) -> bool:
        """Whether every row of `cz` is exactly one shell, and no shell has two rows."""
        return layout.slices_are_shells(vars(self))

    @property
    def spec_labels(self) -> tuple[str, ...]:
        """A distinct short name for each row of `cz`, such as "spec 3" or "qso 2"."""
        return layout.row_labels(vars(self))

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
        check_keys("Survey.replace", changes, self._fields())
        for dropped, kept in (("sc", "cz"), ("cz", "sc")):
            if self.probes == "sc+cz" and changes.get(dropped, ...) is None:
                return self.select(kept).replace(**changes)
        changes = self._outdated_by(changes) | changes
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

    def _outdated_by(self, changes: Fields) -> Fields:
        """New values for the fields that would contradict `changes`."""
        names = [name for changed in changes for name in _FOLLOWERS.get(changed, ())]
        names += [error for value, error in _ERROR_OF.items() if changes.get(value, ...) is None]
        if "z_edges" in changes:
            names.append("spec_edges" if self.slices_are_shells else "shells")
        if self.cosmology is not None and changes.keys() & {"cosmology", "z_edges", "theta", "ell"}:
            names.append("matter")
        if changes.get("references") is not None:
            names += ["cz", *COMPANIONS["cz"], *_PER_ROW, "spec_area_deg2"]
        if changes.keys() & {"cz_matrix", "cz_covariance_by_bin", "references"}:
            names += ["covariance", "cz_error", "cz_covariance"]
        reshaped = any(np.shape(changes[p]) != np.shape(getattr(self, p)) for p in {"sc", "cz"} & {*changes})
        if self.scale_cuts and (reshaped or changes.get("references") is not None):
            names += ["sc_cut", "cz_cut", "scale_cuts"]
        outdated = dict.fromkeys(names)
        if changes.keys() & {"shells", "spec_edges"} and len(self.reference_names or ()) == 1:
            outdated["spec_sample"] = None  # the rows may change in number
            if len({*self.spec_normalised}) == 1:
                outdated["spec_normalised"] = bool(self.spec_normalised[0])
        return outdated

    def _with_same_errors(self, changes: dict[str, Any]) -> "Survey":
        """Skips the factorisations, which dominate the cost of validation."""
        checked, _ = validated(self._fields() | changes, errors_checked=True)
        copy = object.__new__(Survey)
        vars(copy).update(checked, _derived=self.derived)
        return copy

    def select(
        self, probes: str | None = None, spec_bins: Iterable[int] | None = None, scales: str | None = None
    ) -> "Survey":
        """The survey cut down to "sc", "cz" or "sc+cz", to the spectroscopic shells listed (from 1), and to
        the bins whose centres lie in a range such as "4-32 arcmin", "1.5- Mpc" or "100-600 ell".
        """
        probes = self.probes if probes is None else probes
        check_choice("probes", probes, PROBES)
        for probe in probes.split("+"):
            if getattr(self, probe) is None:
                raise InputError(f"probes: {self.name} has no {probe.upper()} data. Use '{self.probes}'.")
        chosen = self._with_rows(probes, self._rows_of(spec_bins, probes))
        return chosen if scales is None else chosen._within(scales)

    def _within(self, text: str) -> "Survey":
        kinds = {own.kind for own in layout.all_scales(vars(self)) if own and own.is_separation}
        cut = ScaleCut.parse(text, "physical" if kinds == {"physical"} else "comoving")
        cosmology, probes = self.cosmology or FIDUCIAL, self.probes.split("+")
        kept = {probe: self.real_points(probe).copy() for probe in probes}
        groups = []
        if self.sc is not None:  # outliers let two bins meet at the nearer one, where lengths look largest
            groups.append(("SC", "sc", slice(None), self.sc_scales, np.minimum.outer(*2 * [self.photo_mid])))
        for n, own in enumerate(self.cz_scales):
            rows = self.spec_sample == n
            z = self.spec_edges[rows].mean(axis=1)[:, None]
            groups.append((f"CZ of {self.reference_names[n]}", "cz", rows, own, z))
        if not any(group[3] for group in groups):
            raise InputError(f"scales: {self.name} does not state its scales. Give theta, ell or r.")
        notes = [f"The data ({g[0]}) state no scales, so were not cut to {cut}." for g in groups if not g[3]]
        for _, probe, rows, own, z in groups:
            if own:
                kept[probe][rows, :, : len(own)] = cut.keeps(own, z, cosmology)
        left = {probe: kept[probe] & np.isfinite(getattr(self, probe)) for probe in probes}
        if not any(points.any() for points in left.values()):
            centres = np.concatenate([cut.in_own_unit(g[3], g[4], cosmology).ravel() for g in groups if g[3]])
            raise InputError(
                f"scales: no data lie within {cut}. Those of {self.name} run from {centres.min():.3g} to "
                f"{centres.max():.3g} {cut.unit}."
            )
        rows = np.flatnonzero(kept["cz"].any(axis=(1, 2))) if "cz" in kept else self.spec_rows
        empty = [probe.upper() for probe in probes if not left[probe].any()]
        if "CZ" not in empty:
            empty += [label for row, label in enumerate(self.spec_labels) if row not in rows]
        if empty:
            notes.append(f"No scale of {', '.join(empty)} lies within {cut}, so those data are not used.")
            fewer = self._with_rows("+".join(probe for probe in probes if left[probe].any()), rows)
            return fewer.replace(notes=(*fewer.notes, *notes))._within(str(cut))

        changes: Fields = {"theta": None, "ell": None, "notes": (*self.notes, *notes)}
        changes["scale_cuts"] = tuple(dict.fromkeys((*(self.scale_cuts or ()), str(cut))))
        used = np.array([kept[probe][rows].any(axis=(0, 1)) for _, probe, rows, *_ in groups])
        used = used | used.any(axis=0) if layout.same_scales(vars(self)) else used
        spans = [np.flatnonzero(own) for own in used]
        index = {probe: np.full((len(kept[probe]), max(map(len, spans))), -1) for probe in probes}
        for (_, probe, rows, *_), span in zip(groups, spans, strict=True):
            index[probe][rows, : len(span)] = span
        scales = [own and own[span] for (*_, own, _), span in zip(groups, spans, strict=True)]
        if self.sc is not None:
            changes["sc_scales"] = scales.pop(0)
        changes["cz_scales"] = tuple(scales)

        def take(array: np.ndarray, at: np.ndarray, fill: float) -> np.ndarray:
            at = np.broadcast_to(at, (*array.shape[:-1], at.shape[-1]))
            return np.where(at < 0, fill, np.take_along_axis(array, at, axis=-1))

        for probe, at in index.items():
            earlier, at = getattr(self, f"{probe}_cut"), at[:, None]
            changes[f"{probe}_cut"] = take(~kept[probe] | (earlier is not None and earlier), at, False)
            for name in (probe, f"{probe}_error", f"{probe}_realisations"):
                if (array := getattr(self, name)) is not None:
                    changes[name] = take(array, at, np.nan)
            if (blocks := getattr(self, f"{probe}_covariance")) is not None:
                blocks = take(blocks, at[:, None], 0).swapaxes(2, 3)
                changes[f"{probe}_covariance"] = take(blocks, at[:, None], 0)
        for name in ("spec_auto", "spec_auto_error"):
            if (array := getattr(self, name)) is not None:
                both = kept["cz"][:, :1] & kept["cz"][:, 0]
                changes[name] = take(np.where(both, array, np.nan), index["cz"][:, None], np.nan)
        if self.matter is not None:
            changes["matter"] = self.matter[:, spans[0]]
        if self.covariance is not None:
            pairs = pair_numbers(self.n_photo, len(self.spec_rows), self.sc is not None)
            points = joint_vector(
                *(
                    np.where(index[p][:, None] < 0, -1, first[..., None] * self.n_scales + index[p][:, None])
                    if p in index
                    else None
                    for p, first in zip(("sc", "cz"), pairs, strict=True)
                )
            )
            changes["covariance"] = self.covariance[np.ix_(points, points)] * np.outer(*2 * [points >= 0])
        return self._with_same_errors(changes)

    def _with_rows(self, probes: str, rows: np.ndarray) -> "Survey":
        if probes == self.probes and len(rows) == len(self.spec_rows):
            return self

        changes: Fields = dict.fromkeys(("theta", "ell"))
        for probe in {"sc", "cz"} - {*probes.split("+")}:
            changes |= dict.fromkeys((probe, *COMPANIONS[probe]))
        if "cz" in probes:
            changes |= self._cz_rows(rows)
        # What is dropped may have had the most scales.
        kept_points = [self.real_points(p)[rows if p == "cz" else ...] for p in probes.split("+")]
        n = max(int(points.sum(axis=-1).max()) for points in kept_points)
        for name in _PER_SCALE if n < self.n_scales else ():
            if (array := changes.get(name, getattr(self, name))) is not None:
                changes[name] = array[..., :n, :n] if name.endswith("covariance") else array[..., :n]
        if self.covariance is not None:
            d = self.n_scales
            sc, cz = (
                pairs[..., None] * d + np.arange(n)
                for pairs in pair_numbers(self.n_photo, len(self.spec_rows), self.sc is not None)
            )
            kept = joint_vector(sc if "sc" in probes else None, cz[rows] if "cz" in probes else None)
            changes["covariance"] = self.covariance[np.ix_(kept, kept)]
        return self._with_same_errors(changes)

    def _cz_rows(self, rows: np.ndarray) -> Fields:
        """The fields of CZ with only these rows, and only the reference samples that keep one."""
        samples, renumbered = np.unique(self.spec_sample[rows], return_inverse=True)
        changes: Fields = {"shells": tuple(self.shells[row] for row in rows), "spec_sample": renumbered}
        for name in ("reference_names", "cz_scales", "spec_area_deg2"):
            if isinstance(values := getattr(self, name), tuple):
                changes[name] = tuple(values[n] for n in samples)
        for names, index in (
            (_PER_ROW, rows),
            (("spec_auto", "spec_auto_error"), np.ix_(rows, rows)),
            (("cz_realisations",), (slice(None), rows)),
        ):
            changes |= {name: getattr(self, name)[index] for name in names if getattr(self, name) is not None}
        return changes

    def _rows_of(self, spec_bins: Iterable[int] | None, probes: str) -> np.ndarray:
        if spec_bins is None:
            return np.arange(len(self.spec_rows))
        if "cz" not in probes:
            raise InputError("spec_bins: no CZ data are in use. Leave it out, or include the probe cz.")
        listed = list(spec_bins) if isinstance(spec_bins, Iterable) else spec_bins
        chosen = bin_numbers("spec_bins", listed, self.n_shells)
        if absent := sorted({*chosen} - {*self.shells}):
            raise InputError(
                f"spec_bins: shell {absent[0]} has no CZ data. Choose from {sorted({*self.shells})}."
            )
        return np.flatnonzero(np.isin(self.shells, chosen))
