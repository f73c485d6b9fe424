"""The symmetry of the measured correlations, and their masks."""

import numpy as np

from ...errors import InputError
from ..pair_order import joint_vector
from .layout import probes_of, real_points, row_labels
from .values import Fields

MASK_NOTE = "Masked "
ASYMMETRY_SIGMAS = 3.0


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
        cut = np.zeros(data.shape, bool)
        if fields[f"{probe}_cut"] is not None:
            cut = np.nan_to_num(fields[f"{probe}_cut"]) != 0
            cut = fields[f"{probe}_cut"] = cut | cut.swapaxes(0, 1) if probe == "sc" else cut
            data = np.where(cut, np.nan, data)
        elif fields["scale_cuts"]:
            raise InputError("scale_cuts: it only records cuts. Make one with select(scales=...).")
        if not np.nan_to_num(data).any():
            raise InputError(
                f"{probe}: every point is zero, NaN or without an error. Check the data and errors."
            )
        fields[probe] = data
        if (np.isnan(data) & (real := real_points(fields, probe) & ~cut)).any():
            notes.append(_mask_note(fields, probe, real))


def _mask_note(fields: Fields, probe: str, real: np.ndarray) -> str:
    masked = np.isnan(fields[probe])
    points = joint_vector(masked, None)[joint_vector(real, None)] if probe == "sc" else masked[real]
    hit = (masked & real).any(axis=-1)
    if probe == "sc":
        pairs = [f"({i + 1}, {j + 1})" for i, j in np.argwhere(np.triu(hit))]
    else:
        rows = [label.removeprefix("spec ") for label in row_labels(fields)]
        pairs = [f"({rows[i]}, {j + 1})" for i, j in np.argwhere(hit)]
    listed = ", ".join(pairs[:6]) + (f" and {len(pairs) - 6} more" if len(pairs) > 6 else "")
    note = (
        f"{MASK_NOTE}{points.sum()} of {points.size} {probe.upper()} points that are missing, NaN or have "
        f"zero error, in {'pairs' if len(pairs) > 1 else 'pair'} {listed}."
    )
    if len(empty := np.flatnonzero(masked.all(axis=(0, 2))) + 1):
        note += f" No {probe.upper()} data are left for photo-z bin {', '.join(map(str, empty))}."
    return note
