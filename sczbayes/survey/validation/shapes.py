"""Bring the data, their scales and every form of their errors into the standard layout."""

import numpy as np

from ...errors import InputError, check_choice
from ..scales import Scales
from .layout import all_scales, n_photo_of, padded, padded_matrix, probes_of, real_points, shared_scales
from .limits import check_points
from .scale_keys import own_scales
from .slices import check_slices, stated_rows
from .values import Fields, arranged, numbers

TRIANGLES = ("upper", "lower", "mean")
# The fields that mean nothing without their probe's data.
COMPANIONS = {
    "sc": ("sc_error", "sc_covariance", "sc_realisations", "triangle", "sc_scales", "sc_cut"),
    "cz": (
        *("cz_error", "cz_covariance", "cz_realisations", "cz_covariance_by_bin", "cz_matrix", "cz_order"),
        *("shells", "spec_edges", "spec_sample", "reference_names", "spec_normalised", "cz_scales"),
        *("spec_auto", "spec_auto_error", "spec_bias", "spec_bias_error", "cz_cut"),
    ),
}

# The other layouts that each array may arrive in: scales first, bins swapped, or both.
DATA_ORDERS = ((1, 2, 0), (1, 0, 2), (2, 1, 0))
BLOCK_ORDERS = ((2, 3, 0, 1), (1, 0, 2, 3), (3, 2, 0, 1))
STACK_ORDERS = ((0, 2, 3, 1), (0, 2, 1, 3), (0, 3, 2, 1))


def check_shapes(
    fields: Fields, notes: list[str], photo_bins_stated: bool, *, alone: bool = True, joined: bool = False
) -> list[str]:
    """Returns the probes whose data were transposed. One reference of several is not `alone`."""
    _check_presence(fields)
    n_rows = stated_rows(fields)
    common = _common_scales(fields)
    # With nothing else to fix the number of photo-z bins, a "transposed" CZ may be a forgotten photo_edges.
    may_swap = (
        photo_bins_stated or n_rows is not None or any(fields[n] is not None for n in ("sc", "photo_counts"))
    )
    own = {probe: _own_scales(fields, probe) for probe in probes_of(fields)}

    transposed, unstated_d, n_pairs, n_photo = (
        [],
        None if common is None else len(common),
        0,
        n_photo_of(fields),
    )
    for probe, scales in own.items():
        data = numbers(probe, fields[probe])
        settled = joined and probe == "cz"
        one_number = data.ndim < 3 and not _is_one_bin(data, probe, n_photo, scales[0] or common)
        # Joined references have been given the common scales already, where those apply.
        if not settled and (not one_number or len(common or ()) == 1):
            scales[:] = [stated or common for stated in scales]
        d: int | None = max(len(s) if s else 0 for s in scales) if all(scales) else unstated_d
        if one_number and all(scales) and d != 1:
            raise InputError(
                f"{probe}: shape {data.shape} is one number a pair, but {d} scales are stated. Give the "
                "range that was averaged over, as two values of theta_edges, ell_edges or r_edges."
            )
        if one_number or (data.shape[-1:] == (1,) and not any(scales)):
            d = 1
        elif (
            settled
            or (data.ndim == 3 and any(scales) and not all(scales))
            or data.ndim == 3
            and (d is None or d < data.shape[-1])
            and _is_padded(data, d or 1)
        ):
            d = data.shape[-1]
        row = {"photo2": n_photo} if probe == "sc" else {"spec": n_rows}
        n_notes = len(notes)
        axes = {**row, "photo": n_photo, "d": d}
        orders = DATA_ORDERS if may_swap else DATA_ORDERS[:1]
        data = fields[probe] = _arranged(probe, data, axes, orders, notes)
        transposed += [probe] * (len(notes) > n_notes)
        if not any(scales) and data.shape[-1] > 1 and not _is_padded(data, 1):
            unstated_d = data.shape[-1]
        n_pairs += n_photo * (n_photo + 1) // 2 if probe == "sc" else len(data) * n_photo
        check_points(probe, n_pairs, data.shape[-1])
        _arrange_errors(fields, probe, dict(zip(axes, data.shape, strict=True)), notes)

    fields["sc_scales"], fields["cz_scales"] = own.get("sc", [None])[0], tuple(own.get("cz", ()))
    if fields["cz"] is not None:
        check_slices(fields)
    _pad(fields, joined)
    if alone:
        _settle_common_scales(fields, common)
    return transposed


def _check_presence(fields: Fields) -> None:
    if not probes_of(fields):
        raise InputError("sc: there are no correlations. Give [sc] data, [cz] data or both.")
    if isinstance(fields["cz_scales"], tuple | list) and not fields["cz_scales"]:
        fields["cz_scales"] = None
    for probe, companions in COMPANIONS.items():
        for name in companions:
            if fields[probe] is None and fields[name] is not None:
                raise InputError(f"{name}: there are no {probe.upper()} data. Add them, or remove this.")
    if fields["triangle"] is not None:
        check_choice("triangle", fields["triangle"], TRIANGLES)


def _common_scales(fields: Fields) -> Scales | None:
    kind = "ell" if fields["theta"] is None else "theta"
    return None if fields[kind] is None else Scales(kind, fields[kind])


def _own_scales(fields: Fields, probe: str) -> list[Scales | None]:
    """One entry for SC, and one a reference sample for CZ."""
    key = f"{probe}_scales"
    count = 1 if probe == "sc" else len(fields["reference_names"])
    given = fields[key] if isinstance(fields[key], tuple | list) else [fields[key]] * count
    if len(given) != count:
        raise InputError(f"{key}: expected one per sample ({count}), found {len(given)}.")
    return [own_scales(key, value, fields) for value in given]


def _is_one_bin(data: np.ndarray, probe: str, n_photo: int, scales: Scales | None) -> bool:
    """Whether this is (spec, d) of a single photo-z bin, and not (spec, photo)."""
    return probe == "cz" and n_photo == 1 and scales is not None and data.shape[1:] == (len(scales),)


def _is_padded(data: np.ndarray, length: int) -> bool:
    return data.shape[-1] > length and bool(np.isnan(data[..., length:]).all())


def _arranged(
    key: str,
    array: np.ndarray,
    axes: dict[str, int | None],
    orders: tuple[tuple[int, ...], ...],
    notes: list[str],
) -> np.ndarray:
    """`arranged`, for an array that may leave out its axes of scales or of photo-z bins if they hold one."""
    for left_out in (("d", "d2"), ("photo",), ("photo", "d", "d2")):
        kept = {name: n for name, n in axes.items() if name not in left_out}
        if array.ndim == len(kept) < len(axes) and all(axes.get(name, 1) == 1 for name in left_out):
            swap = [(*range(array.ndim - 2), array.ndim - 1, array.ndim - 2)]
            may_swap = "photo" in kept and len(orders) > 1
            array = arranged(key, array, kept, swap if may_swap else [], notes)
            return np.expand_dims(array, [n for n, name in enumerate(axes) if name in left_out])
    return arranged(key, array, axes, orders, notes)


def _arrange_errors(fields: Fields, probe: str, axes: dict[str, int | None], notes: list[str]) -> None:
    if fields[key := f"{probe}_covariance"] is not None and axes["d"] == 1:
        shape = numbers(key, fields[key]).shape
        if len(shape) < 4:
            raise InputError(
                f"{key}: with one number a pair, shape {shape} is ambiguous. Give standard deviations as "
                "`error`, (photo, spec, spec) as `covariance_by_bin`, or a joint `matrix` with its `order`."
            )
    for name, wanted, layouts in (
        (f"{probe}_error", axes, DATA_ORDERS),
        (f"{probe}_cut", axes, DATA_ORDERS),
        (f"{probe}_covariance", {**axes, "d2": axes["d"]}, BLOCK_ORDERS),
        (f"{probe}_realisations", {"realisation": None, **axes}, STACK_ORDERS),
    ):
        if fields[name] is not None:
            given = np.asarray(fields[name], float) if name.endswith("cut") else fields[name]
            fields[name] = _arranged(name, numbers(name, given), wanted, layouts, notes)


def _pad(fields: Fields, joined: bool) -> None:
    """Give both probes the same last axis."""
    d = max(fields[probe].shape[-1] for probe in probes_of(fields))
    if joined and fields["cz_matrix"] is not None:  # it spans the padding of the joined references too
        fields["cz_matrix"] = padded_matrix(fields["cz_matrix"], fields["cz"].shape[-1], d)
    for probe in probes_of(fields):
        for name in (probe, f"{probe}_cut", f"{probe}_error", f"{probe}_covariance", f"{probe}_realisations"):
            if fields[name] is not None:
                fields[name] = padded(fields[name], d, blocks=name.endswith("covariance"))
        if np.isfinite(fields[probe][~real_points(fields, probe)]).any():
            raise InputError(
                f"{probe}: it holds more points a pair than its scales. Correct the scales, or fill the "
                "shorter samples with NaN at the end."
            )
    if max(len(scales or ()) for scales in all_scales(fields)) > d:
        raise InputError(f"cz_scales: there are more scales than the {d} points of each pair. Correct them.")


def _settle_common_scales(fields: Fields, common: Scales | None) -> None:
    """`theta` or `ell` is set exactly when it holds for all pairs."""
    scales = all_scales(fields)
    if common is not None and not any(
        own
        and own.kind == common.kind
        and len(own) == len(common)
        and np.allclose(own.centres, common.centres)
        for own in scales
    ):
        raise InputError(
            f"{common.kind}: no data were measured at these {len(common)} scales: each probe has its own, or "
            "one number a pair. Remove it, and state the scales beside the data."
        )
    fields["theta"] = fields["ell"] = None
    if scales[0] is not None and shared_scales(fields):
        fields[scales[0].kind] = scales[0].centres
    fields["theta_unit"] = None if fields["theta"] is None else "deg"
