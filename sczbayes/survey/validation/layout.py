"""Which scale each entry of the data stands for, and which entries are only padding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..pair_order import joint_vector
from ..scales import Scales

View = Mapping[str, Any]  # a survey's fields, once their shapes are checked


def n_photo_of(fields: View) -> int:
    return fields["photo_bins"] if fields["photo_edges"] is None else len(fields["photo_edges"]) - 1


def probes_of(fields: View) -> list[str]:
    return [probe for probe in ("sc", "cz") if fields[probe] is not None]


def all_scales(fields: View) -> list[Scales | None]:
    """SC's, if there is SC, then each reference sample's."""
    return [*([] if fields["sc"] is None else [fields["sc_scales"]]), *fields["cz_scales"]]


def scale_count(data: np.ndarray, scales: Scales | None) -> int:
    """How many entries of the last axis are real. Of unknown scales there are all, or one number a pair."""
    if scales is not None:
        return len(scales)
    return 1 if np.isnan(data[..., 1:]).all() else data.shape[-1]


def real_points(fields: View, probe: str) -> np.ndarray:
    """Shaped like the probe's data: False at padding."""
    data = fields[probe]
    if probe == "sc":
        counts = np.array([scale_count(data, fields["sc_scales"])])
    else:
        sample = fields["spec_sample"]
        counts = np.array([scale_count(data[sample == n], s) for n, s in enumerate(fields["cz_scales"])])
        counts = counts[sample]
    return np.broadcast_to(np.arange(data.shape[-1]) < counts[:, None, None], data.shape)


def real_joint_points(fields: View) -> np.ndarray:
    """The same for the joint data vector."""
    return joint_vector(*(None if fields[p] is None else real_points(fields, p) for p in ("sc", "cz")))


def same_scales(fields: View) -> bool:
    """Whether every probe and reference sample was measured in the same bins, known or not."""
    first, *others = all_scales(fields)
    if first is None:
        unpadded = all(real_points(fields, probe).all() for probe in probes_of(fields))
        return unpadded and all(other is None for other in others)
    return all(other is not None and first.same_bins(other) for other in others)


def shared_scales(fields: View) -> bool:
    """Whether an index of the last axis is one angle or multipole for all pairs."""
    first = all_scales(fields)[0]
    return same_scales(fields) and (first is None or not first.is_separation)


def slices_are_shells(fields: View) -> bool:
    if fields["cz"] is None:
        return True
    rows, edges = np.array(fields["shells"]) - 1, fields["z_edges"]
    exact = np.array_equal(fields["spec_edges"], np.c_[edges[rows], edges[rows + 1]])
    return exact and len({*rows}) == len(rows)


def row_labels(fields: View) -> tuple[str, ...]:
    """A distinct short name for each row of CZ: its shell if it has one, else its place in its sample."""
    if fields["cz"] is None:
        return ()
    sample, names = fields["spec_sample"], fields["reference_names"]
    places = np.arange(len(sample)) - np.searchsorted(sample, sample) + 1
    numbers = fields["shells"] if slices_are_shells(fields) else places
    return tuple(f"{names[n]} {number}" for n, number in zip(sample, numbers, strict=True))


def padded(array: np.ndarray, d: int, *, blocks: bool = False) -> np.ndarray:
    """The last axis lengthened to `d` with NaN, or the last two axes of covariances with zeros."""
    n_axes = 2 if blocks else 1
    widths = [(0, 0)] * (array.ndim - n_axes) + [(0, d - array.shape[-1])] * n_axes
    return array if array.shape[-1] == d else np.pad(array, widths, constant_values=0 if blocks else np.nan)


def padded_matrix(matrix: np.ndarray, own: int, d: int) -> np.ndarray:
    """A matrix over pairs of `own` points each, lengthened with zeros to pairs of `d` points."""
    n_pairs = len(matrix) // own
    return np.pad(matrix.reshape((n_pairs, own) * 2), [(0, 0), (0, d - own)] * 2).reshape(n_pairs * d, -1)
