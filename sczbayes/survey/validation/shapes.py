"""Bring one probe's data, scales and errors into the standard layout."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ..keywords import Keywords
from ..pairs import PairErrors, Pairs
from ..samples import Photometry
from .limits import check_points
from .scale_keys import common_scales, own_scales
from .values import arranged, numbers

# The other layouts that each array may arrive in: scales first, bins swapped, or both.
DATA_ORDERS = ((1, 2, 0), (1, 0, 2), (2, 1, 0))
BLOCK_ORDERS = ((2, 3, 0, 1), (1, 0, 2, 3), (3, 2, 0, 1))
STACK_ORDERS = ((0, 2, 3, 1), (0, 2, 1, 3), (0, 3, 2, 1))


@dataclass(frozen=True)
class Probe:
    """SC, CZ or one reference sample, with its shapes checked but not yet its values."""

    pairs: Pairs
    errors: PairErrors
    transposed: bool  # whether the data had to be
    matrix: np.ndarray | None = None  # the covariance of all its points, in our order

    def padded(self, d: int) -> "Probe":
        matrix, own = self.matrix, self.pairs.data.shape[-1]
        if matrix is not None and own < d:
            n_pairs = len(matrix) // own
            matrix = np.pad(matrix.reshape((n_pairs, own) * 2), [(0, 0), (0, d - own)] * 2).reshape(
                n_pairs * d, -1
            )
        return replace(self, pairs=self.pairs.padded(d), errors=self.errors.padded(d), matrix=matrix)


def arranged_probe(
    probe: str,
    given: Keywords,
    photometry: Photometry,
    notes: list[str],
    sample: np.ndarray | None = None,
    unstated_d: int | None = None,
) -> Probe:
    """`sample` is each row's reference, if the rows are stated. Unknown scales number `unstated_d`."""
    data, n_photo, common = numbers(probe, getattr(given, probe)), photometry.n_photo, common_scales(given)
    scales = own_scales(f"{probe}_scales", given, 1 if sample is None else sample[-1] + 1)
    first = scales[0] or common
    one_bin = probe == "cz" and n_photo == 1 and first is not None and data.shape[1:] == (len(first),)
    one_number = data.ndim < 3 and not one_bin
    if not one_number or len(common or ()) == 1:
        scales = tuple(own or common for own in scales)
    stated = max(len(own or ()) for own in scales)
    if one_number and all(scales) and stated != 1:
        raise InputError(
            f"{probe}: shape {data.shape} is one number a pair, but {stated} scales are stated. Give the "
            "range that was averaged over, as two values of theta_edges, ell_edges or r_edges."
        )
    d = stated or unstated_d
    if one_number or (data.shape[-1] == 1 and not stated):
        d = 1
    elif data.ndim == 3 and (stated and not all(scales) or _is_padded(data, stated or 1)):
        d = data.shape[-1]

    # With nothing else to fix the number of photo-z bins, a "transposed" CZ may be a forgotten photo_edges.
    fixed = (sample, given.photo_edges, given.photo_bins, given.photo_counts, given.sc)
    orders = DATA_ORDERS if any(value is not None for value in fixed) else DATA_ORDERS[:1]
    row = {"photo2": n_photo} if probe == "sc" else {"spec": None if sample is None else len(sample)}
    n_notes = len(notes)
    data = _arranged(probe, data, {**row, "photo": n_photo, "d": d}, orders, notes)
    transposed, d = len(notes) > n_notes, data.shape[-1]
    n_sc = 0 if given.sc is None else n_photo * (n_photo + 1) // 2
    check_points(probe, n_sc + (probe == "cz") * len(data) * n_photo, d)
    if stated > d:
        raise InputError(f"cz_scales: there are more scales than the {d} points of each pair. Correct them.")

    axes = dict(zip((*row, "photo", "d"), data.shape, strict=True))
    blocks = getattr(given, key := f"{probe}_covariance")
    if blocks is not None and d == 1 and len(shape := numbers(key, blocks).shape) < 4:
        raise InputError(
            f"{key}: with one number a pair, shape {shape} is ambiguous. Give standard deviations as "
            "`error`, (photo, spec, spec) as `covariance_by_bin`, or a joint `matrix` with its `order`."
        )
    errors = PairErrors(
        _arranged(f"{probe}_error", getattr(given, f"{probe}_error"), axes, DATA_ORDERS, notes),
        _arranged(key, blocks, {**axes, "d2": d}, BLOCK_ORDERS, notes),
        arranged_realisations(probe, given, data.shape, notes),
    )
    if (cut := getattr(given, f"{probe}_cut")) is not None:
        cut = np.nan_to_num(_arranged(f"{probe}_cut", np.asarray(cut) * 1, axes, DATA_ORDERS, notes)) != 0
    pairs = Pairs(data, scales, np.zeros(len(data), int) if sample is None else sample, cut)
    if np.isfinite(data[~pairs.real]).any():
        raise InputError(
            f"{probe}: it holds more points a pair than its scales. Correct the scales, or fill the "
            "shorter samples with NaN at the end."
        )
    return Probe(pairs, errors, transposed)


def arranged_realisations(probe: str, given: Keywords, shape: tuple[int, ...], notes: list[str]) -> Any:
    names = ("realisation", "photo2" if probe == "sc" else "spec", "photo", "d")
    axes, key = dict(zip(names, (None, *shape), strict=True)), f"{probe}_realisations"
    return _arranged(key, getattr(given, key), axes, STACK_ORDERS, notes)


def _is_padded(data: np.ndarray, length: int) -> bool:
    return data.shape[-1] > length and bool(np.isnan(data[..., length:]).all())


def _arranged(
    key: str, value: Any, axes: dict[str, Any], orders: tuple[tuple[int, ...], ...], notes: list[str]
) -> Any:
    """`arranged`, for what may be None, or leave out its axes of scales or photo-z bins if they hold one."""
    if value is None:
        return None
    array = numbers(key, value)
    for left_out in (("d", "d2"), ("photo",), ("photo", "d", "d2")):
        kept = {name: n for name, n in axes.items() if name not in left_out}
        if array.ndim == len(kept) < len(axes) and all(axes.get(name, 1) == 1 for name in left_out):
            swap = [(*range(array.ndim - 2), array.ndim - 1, array.ndim - 2)]
            may_swap = "photo" in kept and len(orders) > 1
            array = arranged(key, array, kept, swap if may_swap else [], notes)
            return np.expand_dims(array, [n for n, name in enumerate(axes) if name in left_out])
    return arranged(key, array, axes, orders, notes)
