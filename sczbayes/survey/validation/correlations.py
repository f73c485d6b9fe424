"""The symmetry of the measured correlations, and their masks."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..pairs import Pairs, joined_points
from ..parts import MASK_NOTE, Parts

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


def masked(
    probe: str, pairs: Pairs, error: np.ndarray | None, triangle: str | None, notes: list[str]
) -> Pairs:
    """With SC made symmetric, and NaN at the points that have no value or no error, or are cut."""
    data = np.where(np.isfinite(pairs.data), pairs.data, np.nan)
    if probe == "sc":
        if triangle is None:
            _check_symmetry(data, error, notes)
        data = mirrored(data, triangle)
    pairs = replace(pairs, data=data if error is None else np.where(np.isnan(error), np.nan, data))
    return (
        pairs
        if pairs.cut is None
        else pairs.without(pairs.cut.swapaxes(0, 1) if probe == "sc" else pairs.cut)
    )


def mask_notes(parts: Parts) -> list[str]:
    """A sentence for each probe that misses points. One that misses all is refused."""
    notes = []
    for probe, pairs in parts.pairs.items():
        if not np.nan_to_num(pairs.data).any():
            raise InputError(
                f"{probe}: every point is zero, NaN or without an error. Check the data and errors."
            )
        wanted = pairs.real if pairs.cut is None else pairs.real & ~pairs.cut
        if not (missing := wanted & np.isnan(pairs.data)).any():
            continue
        hit, rows = missing.any(axis=-1), [str(i + 1) for i in range(len(missing))]
        if probe == "cz" and parts.spectra:
            rows = [label.removeprefix("spec ") for label in parts.spectra.labels(parts.photometry.z_edges)]
        names = [f"({rows[i]}, {j + 1})" for i, j in np.argwhere(np.triu(hit) if probe == "sc" else hit)]
        listed = ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
        count, total = (joined_points({probe: points}).sum() for points in (missing, wanted))
        notes.append(
            f"{MASK_NOTE}{count} of {total} {probe.upper()} points that are missing, NaN or have "
            f"zero error, in {'pairs' if len(names) > 1 else 'pair'} {listed}."
        )
        if len(empty := np.flatnonzero(np.isnan(pairs.data).all(axis=(0, 2))) + 1):
            notes[-1] += f" No {probe.upper()} data are left for photo-z bin {', '.join(map(str, empty))}."
    return notes
