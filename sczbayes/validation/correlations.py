"""The shapes of the measured correlations, their symmetry and their masks."""

import numpy as np

from ..errors import InputError, check_choice
from ..samples import joint_vector
from .limits import check_points
from .values import Fields, arranged, bin_numbers, numbers

TRIANGLES = ("upper", "lower", "mean")
COMPANIONS = {
    "sc": ("sc_error", "sc_covariance", "sc_realisations", "triangle"),
    "cz": ("cz_error", "cz_covariance", "cz_realisations", "shells", "spec_auto", "spec_auto_error"),
}
MASK_NOTE = "Masked "
ASYMMETRY_SIGMAS = 3.0

# The other layouts that each array may arrive in: scales first, bins swapped, or both.
DATA_ORDERS = ((1, 2, 0), (1, 0, 2), (2, 1, 0))
BLOCK_ORDERS = ((2, 3, 0, 1), (1, 0, 2, 3), (3, 2, 0, 1))
STACK_ORDERS = ((0, 2, 3, 1), (0, 2, 1, 3), (0, 3, 2, 1))


def probes_of(fields: Fields) -> list[str]:
    return [probe for probe in ("sc", "cz") if fields[probe] is not None]


def check_shapes(fields: Fields, notes: list[str], photo_bins_stated: bool) -> None:
    """Bring the data and every form of their errors into the standard layout."""
    if not probes_of(fields):
        raise InputError("sc: there are no correlations. Give [sc] data, [cz] data or both.")
    for probe, companions in COMPANIONS.items():
        for name in companions:
            if fields[probe] is None and fields[name] is not None:
                raise InputError(f"{name}: there are no {probe.upper()} data. Add them, or remove this.")
    if fields["triangle"] is not None:
        check_choice("triangle", fields["triangle"], TRIANGLES)
    n_shells, n_photo = len(fields["z_edges"]) - 1, len(fields["photo_edges"]) - 1
    scales = fields["ell"] if fields["theta"] is None else fields["theta"]
    d = None if scales is None else len(scales)
    if fields["shells"] is not None:
        fields["shells"] = bin_numbers("shells", fields["shells"], n_shells)
    # With nothing else to fix the number of photo-z bins, a "transposed" CZ may be a forgotten photo_edges.
    may_swap = photo_bins_stated or any(fields[name] is not None for name in ("sc", "photo_counts", "shells"))

    n_pairs = 0
    for probe in probes_of(fields):
        row, n_rows = (
            ("photo2", n_photo) if probe == "sc" else ("spec", fields["shells"] and len(fields["shells"]))
        )
        orders = DATA_ORDERS if may_swap else DATA_ORDERS[:1]
        data = numbers(probe, fields[probe])
        data = fields[probe] = arranged(probe, data, {row: n_rows, "photo": n_photo, "d": d}, orders, notes)
        n_rows, _, d = data.shape
        n_pairs += n_photo * (n_photo + 1) // 2 if probe == "sc" else n_rows * n_photo
        check_points(probe, n_pairs, d)
        axes: dict[str, int | None] = {row: n_rows, "photo": n_photo, "d": d}
        for name, wanted, layouts in (
            (f"{probe}_error", axes, DATA_ORDERS),
            (f"{probe}_covariance", {**axes, "d2": d}, BLOCK_ORDERS),
            (f"{probe}_realisations", {"realisation": None, **axes}, STACK_ORDERS),
        ):
            if fields[name] is not None:
                fields[name] = arranged(name, numbers(name, fields[name]), wanted, layouts, notes)

    if fields["cz"] is not None and fields["shells"] is None:
        if len(fields["cz"]) > n_shells:
            raise InputError(
                f"cz: expected shape (at most {n_shells}, {n_photo}, {d}), which is (spec, photo, d), found "
                f"{fields['cz'].shape}. Each row needs its own shell in z_edges."
            )
        fields["shells"] = tuple(range(1, len(fields["cz"]) + 1))
    if fields["covariance"] is not None:
        size = n_pairs * int(d or 0)
        matrix = fields["covariance"] = numbers("covariance", fields["covariance"])
        if matrix.shape != (size, size):
            raise InputError(
                f"covariance: expected shape ({size}, {size}), for {n_pairs} pairs of {d} points, found "
                f"{matrix.shape}. The order is SC pairs i <= j row by row, then CZ pairs; d runs fastest."
            )


def _filled_triangle(array: np.ndarray) -> str | None:
    """The only triangle of (photo, photo, ...) that holds anything, if the other is all zero or NaN."""
    i, j = np.triu_indices(len(array), 1)
    upper, lower = (bool(np.nan_to_num(half).any()) for half in (array[i, j], array[j, i]))
    return None if upper == lower else "upper" if upper else "lower"


def mirrored(array: np.ndarray, triangle: str | None) -> np.ndarray:
    """(photo, photo, ...) made symmetric. In a mean, a NaN on either side masks the point."""
    other = array.swapaxes(0, 1)
    if np.array_equal(array, other, equal_nan=True):
        return array
    triangle = triangle or _filled_triangle(array)
    if triangle in (None, "mean"):
        return (array + other) / 2
    upper = np.triu(np.ones(array.shape[:2], bool)).reshape(array.shape[:2] + (1,) * (array.ndim - 2))
    return np.where(upper == (triangle == "upper"), array, other)


def _check_symmetry(sc: np.ndarray, error: np.ndarray | None, notes: list[str]) -> None:
    advice = 'Choose with triangle = "upper", "lower" or "mean".'
    gap = np.nan_to_num(np.abs(sc - sc.swapaxes(0, 1)))
    size = np.nan_to_num(np.abs(sc)).max(axis=(0, 1))
    if (gap <= 1e-5 * size).all():
        return
    if filled := _filled_triangle(sc):
        raise InputError(f'sc: only the {filled} triangle is filled. Set triangle = "{filled}".')
    if sc.shape[1] == sc.shape[2] and np.allclose(sc, sc.swapaxes(1, 2), atol=0, equal_nan=True):
        raise InputError("sc: symmetric in its last two axes, so d seems to come first. Move d to the end.")
    if error is None:
        raise InputError(f"sc: not symmetric, and there are no errors to judge the difference by. {advice}")
    sigmas = np.nan_to_num(gap / error)
    i, j, point = np.unravel_index(sigmas.argmax(), sigmas.shape)
    typical = np.sqrt(np.mean(sigmas[np.triu_indices(len(sc), 1)] ** 2))
    if sigmas.max() > ASYMMETRY_SIGMAS or typical > 1:
        raise InputError(
            f"sc: not symmetric; pairs ({i + 1}, {j + 1}) and ({j + 1}, {i + 1}) differ by "
            f"{sigmas.max():.1f} sigma at point {point + 1}. {advice}"
        )
    notes.append(f"The two SC triangles differ by up to {sigmas.max():.2g} sigma; their mean is used.")


def check_correlations(fields: Fields, notes: list[str]) -> None:
    """Make SC symmetric, and mask the points that have no value or no error."""
    notes[:] = [note for note in notes if not str(note).startswith(MASK_NOTE)]
    for probe in probes_of(fields):
        data, error = fields[probe], fields[f"{probe}_error"]
        data = np.where(np.isfinite(data), data, np.nan)
        if probe == "sc":
            if fields["triangle"] is None:
                _check_symmetry(data, error, notes)
            data = mirrored(data, fields["triangle"])
        if error is not None:
            data = np.where(np.isnan(error), np.nan, data)
        if not np.nan_to_num(data).any():
            raise InputError(
                f"{probe}: every point is zero, NaN or without an error. Check the data and errors."
            )
        fields[probe] = data
        if np.isnan(data).any():
            notes.append(_mask_note(probe, np.isnan(data), fields["shells"]))


def _mask_note(probe: str, masked: np.ndarray, shells: tuple[int, ...]) -> str:
    points = joint_vector(masked, None) if probe == "sc" else masked
    hit = np.argwhere(np.triu(masked.any(axis=-1)) if probe == "sc" else masked.any(axis=-1))
    pairs = [f"({i + 1 if probe == 'sc' else shells[i]}, {j + 1})" for i, j in hit]
    listed = ", ".join(pairs[:6]) + (f" and {len(pairs) - 6} more" if len(pairs) > 6 else "")
    note = (
        f"{MASK_NOTE}{points.sum()} of {points.size} {probe.upper()} points that are missing, NaN or have "
        f"zero error, in {'pairs' if len(pairs) > 1 else 'pair'} {listed}."
    )
    if len(empty := np.flatnonzero(masked.all(axis=(0, 2))) + 1):
        note += f" No {probe.upper()} data are left for photo-z bin {', '.join(map(str, empty))}."
    return note
