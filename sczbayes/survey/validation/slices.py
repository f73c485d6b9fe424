"""The rows of CZ: each one's reference sample, redshift slice and shell."""

from reprlib import repr as brief

import numpy as np

from ...errors import InputError
from .values import Fields, bin_numbers, intervals, numbers

SAME_EDGE = 1e-5  # in redshift: edges that were computed, or stored in single precision


def stated_rows(fields: Fields) -> int | None:
    """Check what describes the rows, and return how many it says there are."""
    if fields["cz"] is None:
        return None
    n_samples = 1
    if fields["spec_sample"] is not None:
        sample = numbers("spec_sample", fields["spec_sample"])
        if (
            sample.ndim != 1
            or not sample.size
            or sample[0] != 0
            or not np.isin(np.diff(sample), (0, 1)).all()
        ):
            raise InputError("spec_sample: expected each row's sample, in order from 0, such as [0, 0, 1].")
        fields["spec_sample"], n_samples = sample.astype(int), int(sample[-1]) + 1
    _check_names(fields, n_samples)
    if fields["spec_edges"] is not None:
        fields["spec_edges"] = intervals("spec_edges", fields["spec_edges"])
    if fields["shells"] is not None:
        may_repeat = fields["spec_edges"] is not None or n_samples > 1
        n_shells = len(fields["z_edges"]) - 1
        fields["shells"] = bin_numbers("shells", fields["shells"], n_shells, may_repeat=may_repeat)
    counts = {n: len(fields[n]) for n in ("spec_edges", "shells", "spec_sample") if fields[n] is not None}
    if len({*counts.values()}) > 1:
        listed = ", ".join(f"{count} in {name}" for name, count in counts.items())
        raise InputError(f"{next(iter(counts))}: the numbers of CZ rows differ ({listed}). Give one per row.")
    return next(iter(counts.values()), None)


def _check_names(fields: Fields, n_samples: int) -> None:
    names = fields["reference_names"]
    if names is None:
        names = ["spec"] if n_samples == 1 else [f"spec{n + 1}" for n in range(n_samples)]
    names = [names] if isinstance(names, str) else names
    listed = isinstance(names, list | tuple) and all(isinstance(name, str) and name.strip() for name in names)
    if not listed or len({*names}) != len(names) or len(names) != n_samples:
        raise InputError(
            f"reference_names: expected a distinct name, in quotes, for each of the {n_samples} reference "
            f"samples, found {brief(names)}."
        )
    fields["reference_names"] = tuple(names)


def check_slices(fields: Fields) -> None:
    """Set `shells`, `spec_edges`, `spec_sample` and `spec_normalised`."""
    z_edges, n_rows = fields["z_edges"], len(fields["cz"])
    if fields["spec_sample"] is None:
        fields["spec_sample"] = np.zeros(n_rows, int)
    if fields["spec_edges"] is not None:
        _place_slices(fields)
    else:
        if fields["shells"] is None:
            sample = fields["spec_sample"]
            places = np.arange(n_rows) - np.searchsorted(sample, sample) + 1
            fields["shells"] = tuple(places.tolist())
            if places.max() >= len(z_edges):
                _, n_photo, d = fields["cz"].shape
                raise InputError(
                    f"cz: expected shape (at most {len(z_edges) - 1}, {n_photo}, {d}), which is (spec, "
                    f"photo, d), found {fields['cz'].shape}. Each row needs its own shell in z_edges, or "
                    "give the reference's own slices as [cz] z_edges."
                )
        rows = np.array(fields["shells"]) - 1
        fields["spec_edges"] = np.c_[z_edges[rows], z_edges[rows + 1]]
    if len(np.unique(np.c_[fields["spec_sample"], fields["spec_edges"]], axis=0)) < n_rows:
        raise InputError("spec_edges: one reference sample has the same slice twice. List each once.")

    normalised = np.asarray(False if fields["spec_normalised"] is None else fields["spec_normalised"], object)
    if normalised.shape not in ((), (n_rows,)) or not all(
        isinstance(v, bool | np.bool_) for v in normalised.flat
    ):
        raise InputError(
            f"spec_normalised: expected true or false, found {brief(fields['spec_normalised'])}."
        )
    fields["spec_normalised"] = np.broadcast_to(normalised, n_rows).astype(bool)


def _place_slices(fields: Fields) -> None:
    z_edges, slices = fields["z_edges"], fields["spec_edges"]
    nearest = z_edges[np.abs(slices[..., None] - z_edges).argmin(axis=-1)]
    slices = fields["spec_edges"] = np.where(np.abs(nearest - slices) < SAME_EDGE, nearest, slices)
    centres = slices.mean(axis=1)
    if (outside := (centres < z_edges[0]) | (centres > z_edges[-1])).any():
        low, high = slices[outside][0]
        raise InputError(
            f"spec_edges: the slice from {low:g} to {high:g} lies outside the shells, which run from "
            f"{z_edges[0]:g} to {z_edges[-1]:g}. Extend the top-level z_edges, or leave that slice out."
        )
    shells = tuple((np.searchsorted(z_edges[1:-1], centres + 1e-9) + 1).tolist())
    if fields["shells"] not in (None, shells):
        raise InputError("shells: they are not those of the reference's own z_edges. Keep one of the two.")
    fields["shells"] = shells
