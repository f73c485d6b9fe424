"""What accompanies the data: spectroscopic counts and correlations, theory and the reference."""

import numpy as np

from ...errors import InputError
from .correlations import mirrored
from .layout import n_photo_of, padded, probes_of, real_points, same_scales, slices_are_shells
from .values import Fields, arranged, numbers, vector


def check_extras(fields: Fields, notes: list[str]) -> None:
    n_shells, n_photo = len(fields["z_edges"]) - 1, n_photo_of(fields)
    d = fields[probes_of(fields)[0]].shape[-1]
    if fields["cz"] is None:
        fields["spec_counts"] = None
    else:
        check_spectroscopy(fields, notes)
    if fields["matter"] is not None:
        if not same_scales(fields):
            raise InputError("matter: one table cannot serve probes with different scales. Remove it.")
        matter = _per_shell("matter", numbers("matter", fields["matter"]), "shell", n_shells, d, notes)
        matter = fields["matter"] = np.einsum("kkd->kd", matter).copy() if matter.ndim == 3 else matter
        if not np.isfinite(matter).all():
            raise InputError("matter: it holds NaN or infinity. Give a value for every shell and scale.")
    if fields["reference_mean_z"] is not None:
        means = fields["reference_mean_z"] = vector("reference_mean_z", fields["reference_mean_z"])
        if len(means) != n_photo:
            raise InputError(
                f"reference_mean_z: expected one per photo-z bin ({n_photo}), found {len(means)}."
            )
    if fields["reference_P"] is not None:
        P = numbers("reference_P", fields["reference_P"])
        P = arranged("reference_P", P, {"shell": n_shells, "photo": n_photo}, [(1, 0)], notes)
        fields["reference_P"] = _reference(P, may_leak=fields["reference_mean_z"] is not None)


def _per_shell(key: str, array: np.ndarray, axis: str, n: int, d: int, notes: list[str]) -> np.ndarray:
    if d == 1 and array.shape in ((n,), (n, n)) and array.shape != (n, d):
        array = array[..., None]
    if array.ndim == 3:
        return arranged(key, array, {axis: n, f"{axis}2": n, "d": d}, [(1, 2, 0)], notes)
    return arranged(key, array, {axis: n, "d": d}, [(1, 0)], notes)


def check_spectroscopy(fields: Fields, notes: list[str]) -> None:
    """Counts and auto-correlations may be given per row of CZ or, if rows are fewer, per shell."""
    rows = np.array(fields["shells"]) - 1
    n_spec, d = len(rows), int(real_points(fields, "cz").sum(axis=-1).max())
    n_shells = len(fields["z_edges"]) - 1 if slices_are_shells(fields) else n_spec
    if fields["spec_counts"] is not None:
        counts = vector("spec_counts", fields["spec_counts"])
        if len(counts) not in (n_spec, n_shells):
            raise InputError(f"spec_counts: expected one per row of CZ ({n_spec}), found {len(counts)}.")
        counts = counts if len(counts) == n_spec else counts[rows]
        fields["spec_counts"] = vector("spec_counts", counts, positive=True)
    if fields["spec_auto"] is None and fields["spec_auto_error"] is not None:
        raise InputError("spec_auto_error: there is no spec_auto. Add it, or remove this.")
    for key in ("spec_auto", "spec_auto_error"):
        if fields[key] is None:
            continue
        array = numbers(key, fields[key])
        if array.shape == (n_spec, n_spec, fields["cz"].shape[-1]) and np.isnan(array[..., d:]).all():
            array = array[..., :d]
        per_shell = n_spec < n_shells and array.shape in ((n_shells, d), (n_shells, n_shells, d))
        if per_shell:
            array = array[rows] if array.ndim == 2 else array[np.ix_(rows, rows)]
        array = _per_shell(key, array, "spec", n_spec, d, notes)
        diagonal = np.eye(n_spec, dtype=bool)[:, :, None]
        if array.ndim == 2:
            array = np.where(diagonal, array, np.nan)
        if key == "spec_auto_error" and (array < 0).any():
            raise InputError(f"{key}: some are negative. Give standard deviations.")
        measured = np.isfinite(array) & ((array != 0) | (diagonal & (key == "spec_auto")))
        array = np.where(measured, array, np.nan)
        array = mirrored(np.where(measured, array, array.swapaxes(0, 1)), "mean")
        fields[key] = padded(array, fields["cz"].shape[-1])


def _reference(P: np.ndarray, may_leak: bool) -> np.ndarray:
    """With a reference mean z, part of a column may lie outside the shells."""
    if not np.isfinite(P).all() or P.min() < -1e-6:
        raise InputError("reference_P: it holds negative values or NaN. Give fractions between 0 and 1.")
    sums = P.sum(axis=0)
    if np.allclose(sums, 1, rtol=0, atol=1e-9) or (may_leak and sums.max() < 1 + 1e-6):
        return P
    transposed = np.abs(P.sum(axis=1) - 1).max() < min(1e-3, np.abs(sums - 1).max() / 10)
    if np.allclose(sums, 1, atol=0.02) and not transposed:
        return P / sums
    worst = int(np.abs(sums - 1).argmax())
    cure = "Its rows do, so transpose it." if transposed else "Divide each column by its sum."
    raise InputError(
        f"reference_P: columns must sum to 1, but column {worst + 1} sums to {sums[worst]:.4g}. {cure}"
    )
