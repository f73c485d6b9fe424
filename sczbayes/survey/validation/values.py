"""Checks on single values and arrays."""

import re
from collections.abc import Sequence
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...errors import InputError
from .limits import check_memory

LARGEST_SLOPE = 20.0
NUMBER = (int, float, np.integer, np.floating)


def described(key: str) -> str:
    """A field's name as it reads in a sentence."""
    probe, _, form = key.partition("_")
    if probe in ("sc", "cz"):
        return f"the {probe.upper()} {form.replace('_', ' ') or 'data'}"
    return "the joint covariance" if key == "covariance" else key


def numbers(key: str, value: Any) -> np.ndarray:
    """A float64, C-ordered array that nobody else can write to."""
    if isinstance(value, np.ndarray):
        check_memory(key, value.shape)
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{key}: the rows differ in length. Give a regular array of numbers.") from None
    if array.dtype.kind not in "fiu":
        found = f"an array of {array.dtype}" if isinstance(value, np.ndarray) else brief(value)
        raise InputError(f"{key}: expected real numbers, found {found}. Write numbers without quotes.")
    if isinstance(value, np.ma.MaskedArray):
        return np.ascontiguousarray(np.ma.filled(value.astype(float), np.nan))
    frozen = array.flags.owndata and not array.flags.writeable
    return np.array(array, dtype=float, order="C", copy=None if frozen else True)


def vector(key: str, value: Any, *, positive: bool = False) -> np.ndarray:
    array = numbers(key, value)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{key}: expected a list of numbers, such as [0.2, 0.4], found shape {array.shape}.")
    bad = ~np.isfinite(array) | ((array <= 0) if positive else (array < 0))
    if bad.any():
        rule = "above zero" if positive else "not negative"
        place = int(bad.argmax())
        raise InputError(f"{key}: entry {place + 1} is {array[place]:g}. Each must be finite and {rule}.")
    return array


def increasing(key: str, value: Any, *, positive: bool = False) -> np.ndarray:
    array = vector(key, value, positive=positive)
    if (stalls := np.diff(array) <= 0).any():
        place = int(stalls.argmax())
        raise InputError(
            f"{key}: {array[place + 1]:g} follows {array[place]:g}. The values must increase, "
            "without repeats."
        )
    return array


def positive_number(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, NUMBER) or not 0 < value < 1e300:
        raise InputError(f"{key}: expected a number above zero, without quotes, found {brief(value)}.")
    return float(value)


def real_number(key: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, NUMBER) or not low <= value <= high:
        raise InputError(f"{key}: expected one number from {low:g} to {high:g}, found {brief(value)}.")
    return float(value)


def intervals(key: str, value: Any) -> np.ndarray:
    """(n, 2) from n + 1 edges, or from n pairs [low, high]."""
    array = numbers(key, value)
    if array.ndim == 1 and len(edges := increasing(key, array)) > 1:
        return np.c_[edges[:-1], edges[1:]]
    if array.shape[1:] != (2,) or not array.size:
        raise InputError(
            f"{key}: expected two or more edges, or pairs [low, high], found shape {array.shape}."
        )
    if (bad := ~((array[:, 0] >= 0) & (array[:, 0] < array[:, 1]) & np.isfinite(array[:, 1]))).any():
        raise InputError(
            f"{key}: {array[bad][0].tolist()} is no range. Give [low, high], with 0 <= low < high."
        )
    return array


def whole_number(key: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, NUMBER) or value % 1 != 0 or value < minimum:
        raise InputError(f"{key}: expected a whole number of at least {minimum}, found {brief(value)}.")
    return int(value)


def bin_numbers(key: str, value: Any, count: int, *, may_repeat: bool = False) -> tuple[int, ...]:
    """Bins between 1 and `count`."""
    array = numbers(key, value)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{key}: expected a list of bin numbers, such as [1, 2], found {brief(value)}.")
    if (unknown := ~np.isin(array, np.arange(1, count + 1))).any():
        raise InputError(
            f"{key}: there is no bin {array[unknown][0]:g}. Bins are numbered from 1 to {count}."
        )
    if len(set(array)) < len(array) and not may_repeat:
        raise InputError(f"{key}: {brief(value)} names a bin twice. List each once.")
    return tuple(int(number) for number in array)


def arranged(
    key: str,
    array: np.ndarray,
    axes: dict[str, int | None],
    orders: Sequence[Sequence[int]],
    notes: list[str],
) -> np.ndarray:
    """`array` with these axes (None: any length), transposed by the one of `orders` that makes it fit."""

    def fits(shape: Sequence[int]) -> bool:
        return all(n > 0 and wanted in (None, n) for n, wanted in zip(shape, axes.values(), strict=True))

    names = f"({', '.join(name.rstrip('2') for name in axes)})"
    if array.ndim == len(axes):
        if fits(array.shape):
            return array
        options: dict[tuple[int, ...], Sequence[int]] = {}
        for order in orders:
            if fits(shape := tuple(array.shape[axis] for axis in order)):
                options.setdefault(shape, order)
        if len(options) == 1:
            [(shape, order)] = options.items()
            notes.append(
                f"The axes of {described(key)} were reordered from {array.shape} to {shape}, "
                f"which is {names}."
            )
            return array.transpose(order).copy()
    expected = ", ".join("any" if n is None else str(n) for n in axes.values())
    raise InputError(
        f"{key}: expected shape ({expected}), which is {names}, found {array.shape}. "
        "Reorder the axes, or correct z_edges, photo_edges, photo_bins, shells, theta or ell."
    )


def per_shell(key: str, array: np.ndarray, axis: str, n: int, d: int, notes: list[str]) -> np.ndarray:
    if d == 1 and array.shape in ((n,), (n, n)) and array.shape != (n, d):
        array = array[..., None]
    if array.ndim == 3:
        return arranged(key, array, {axis: n, f"{axis}2": n, "d": d}, [(1, 2, 0)], notes)
    return arranged(key, array, {axis: n, "d": d}, [(1, 0)], notes)


def per_bin(key: str, value: Any, count: int, what: str) -> np.ndarray | None:
    """(count,) from one number for all, or one each. NaN means unknown."""
    if value is None:
        return None
    array = numbers(key, value)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{key}: expected one number, or one per {what} ({count}), found shape {array.shape}."
        )
    if (np.abs(array) > LARGEST_SLOPE).any():
        raise InputError(
            f"{key}: {np.nanmax(np.abs(array)):g} is too large. Write NaN where it is not known."
        )
    if key.endswith("error") and (array < 0).any():
        raise InputError(f"{key}: some are negative. Give standard deviations.")
    return np.broadcast_to(array, count).copy()


def check_has_error(key: str, value: np.ndarray | None, error: np.ndarray | None) -> None:
    if value is None and error is not None:
        raise InputError(f"{key}_error: the value that it belongs to is missing. Add it, or remove this.")
    if value is not None and (error is None or (np.isfinite(value) & np.isnan(error)).any()):
        raise InputError(f"{key}_error: each value needs its standard deviation. Add them; 0 fixes a value.")


def parse_bins(text: str) -> list[int]:
    """The bins that text such as 1-3,5 lists."""
    bins: list[int] = []
    for part in text.split(","):
        span = re.fullmatch(r"\s*(\d{1,4})\s*(?:-\s*(\d{1,4})\s*)?", part)
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise InputError(f"spec_bins: cannot read '{text}'. Write it like 1-6 or 1,2,5-8.")
        bins += range(int(span[1]), int(span[2] or span[1]) + 1)
    return bins
