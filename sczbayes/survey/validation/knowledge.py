"""What is known beside the correlations: number-count slopes, colours, theory and a reference n(z)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...theory import Cosmology
from ..keywords import Keywords
from ..pairs import Pairs, same_scales
from ..samples import Knowledge, Photometry, Spectra
from .colours import colour_samples
from .values import (
    LARGEST_SLOPE,
    arranged,
    check_has_error,
    intervals,
    numbers,
    per_bin,
    per_shell,
    real_number,
    vector,
)

SLOPE_ERROR = 0.15  # about what number counts with a careful selection function achieve
SLOPE_NOTE = f"The magnification slopes have no slope_error, so {SLOPE_ERROR} is assumed."


def checked_knowledge(
    given: Keywords,
    photometry: Photometry,
    pairs: Mapping[str, Pairs],
    cosmology: Cosmology | None,
    notes: list[str],
) -> Knowledge:
    z_edges, n_photo, default = photometry.z_edges, photometry.n_photo, given.slope_error
    slopes, slope_error, bias_slope, bias_slope_error = (
        per_bin(key, getattr(given, key), n_photo, "photo-z bin")
        for key in ("photo_slopes", "photo_slope_error", "bias_slope", "bias_slope_error")
    )
    check_has_error("bias_slope", bias_slope, bias_slope_error)
    default = None if default is None else real_number("slope_error", default, 0, LARGEST_SLOPE)
    means = None if given.reference_mean_z is None else vector("reference_mean_z", given.reference_mean_z)
    if means is not None and len(means) != n_photo:
        raise InputError(f"reference_mean_z: expected one per photo-z bin ({n_photo}), found {len(means)}.")
    z_range, is_open = _z_range(given, z_edges, n_photo)
    return Knowledge(
        photo_slopes=slopes,
        photo_slope_error=_slope_errors("photo", slopes, slope_error, default, notes),
        slope_error=default,
        P_samples=colour_samples(given, z_edges, n_photo, notes),
        z_range=z_range,
        z_range_open=is_open,
        bias_slope=bias_slope,
        bias_slope_error=bias_slope_error,
        cosmology=cosmology,
        matter=None if given.matter is None else _matter(given.matter, photometry.n_shells, pairs, notes),
        reference_P=None if given.reference_P is None else _reference(given, photometry, notes),
        reference_mean_z=means,
    )


def with_slope_errors(spectra: Spectra, default: float | None, notes: list[str]) -> Spectra:
    errors = _slope_errors("spec", spectra.spec_slopes, spectra.spec_slope_error, default, notes)
    return replace(spectra, spec_slope_error=errors)


def _slope_errors(
    sample: str, slopes: np.ndarray | None, error: np.ndarray | None, default: float | None, notes: list[str]
) -> np.ndarray | None:
    if slopes is None:
        if error is not None:
            raise InputError(f"{sample}_slope_error: there are no {sample}_slopes. Add them, or remove this.")
        return None
    error = np.full(len(slopes), np.nan) if error is None else error
    if default is None and (np.isnan(error) & np.isfinite(slopes)).any():
        notes.append(SLOPE_NOTE)
    return np.where(np.isnan(error), SLOPE_ERROR if default is None else default, error)


def _matter(value: Any, n_shells: int, pairs: Mapping[str, Pairs], notes: list[str]) -> np.ndarray:
    if not same_scales(pairs):
        raise InputError("matter: one table cannot serve probes with different scales. Remove it.")
    d = next(iter(pairs.values())).data.shape[-1]
    matter = per_shell("matter", numbers("matter", value), "shell", n_shells, d, notes)
    matter = np.einsum("kkd->kd", matter).copy() if matter.ndim == 3 else matter
    if not np.isfinite(matter).all():
        raise InputError("matter: it holds NaN or infinity. Give a value for every shell and scale.")
    return matter


def _reference(given: Keywords, photometry: Photometry, notes: list[str]) -> np.ndarray:
    """With a reference mean z, part of a column may lie outside the shells."""
    axes: dict[str, int | None] = {"shell": photometry.n_shells, "photo": photometry.n_photo}
    P = arranged("reference_P", numbers("reference_P", given.reference_P), axes, [(1, 0)], notes)
    may_leak = given.reference_mean_z is not None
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


def _z_range(
    given: Keywords, z_edges: np.ndarray, n_photo: int
) -> tuple[np.ndarray | None, np.ndarray | None]:
    if given.z_range is None:
        return None, None
    array = numbers("z_range", given.z_range)
    array = np.tile(array, (n_photo, 1)) if array.shape == (2,) else array
    if array.shape != (n_photo, 2):
        raise InputError(
            f"z_range: expected one [low, high], or one per photo-z bin ({n_photo}), "
            f"found shape {array.shape}."
        )
    ranges = intervals("z_range", np.where(array == np.inf, z_edges[-1], array))
    if (empty := (ranges[:, 1] <= z_edges[0]) | (ranges[:, 0] >= z_edges[-1])).any():
        raise InputError(
            f"z_range: that of bin {empty.argmax() + 1} lies outside z_edges. Correct one of them."
        )
    is_open = (array[:, 1] == np.inf) | np.asarray(given.z_range_open, bool)
    return ranges, is_open if is_open.any() else None
