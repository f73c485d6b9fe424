"""What is known from outside the correlations: areas, number-count slopes, biases and colours."""

from typing import Any

import numpy as np

from ...errors import InputError
from .binning import sky_area
from .colours import colour_samples
from .layout import n_photo_of
from .values import Fields, arranged, intervals, numbers, real_number

SLOPE_ERROR = 0.15  # about what number counts with a careful selection function achieve
SLOPE_NOTE = f"The magnification slopes have no slope_error, so {SLOPE_ERROR} is assumed."
_LARGEST_SLOPE = 20.0
_LEAST_INSIDE = 0.8  # of a column of P_samples


def check_outside(fields: Fields, notes: list[str]) -> None:
    n_photo = n_photo_of(fields)
    if fields["cz"] is None:
        fields["spec_area_deg2"] = fields["spec_slopes"] = fields["spec_slope_error"] = None
    else:
        check_reference_facts(fields)
    for key in ("photo_slopes", "photo_slope_error", "bias_slope", "bias_slope_error"):
        fields[key] = _per_bin(key, fields[key], n_photo, "photo-z bin")
    _check_slope_errors(fields, notes)
    _check_has_error(fields, "bias_slope")
    if fields["z_range"] is not None:
        fields["z_range"] = _z_range(fields["z_range"], fields["z_edges"], n_photo)
    if (colours := fields["colours"]) is not None:
        if fields["P_samples"] is not None:
            raise InputError("P_samples: nz is given too. Keep one of the two.")
        fields.update(P_samples=colour_samples(colours, fields["z_edges"], n_photo, notes), colours=None)
    if fields["P_samples"] is not None:
        fields["P_samples"] = _P_samples(fields["P_samples"], fields["z_edges"], n_photo, notes)


def check_reference_facts(fields: Fields) -> None:
    n_spec, n_samples = len(fields["cz"]), len(fields["reference_names"])
    for key in ("spec_slopes", "spec_slope_error", "spec_bias", "spec_bias_error"):
        fields[key] = _per_bin(key, fields[key], n_spec, "row of CZ")
    _check_has_error(fields, "spec_bias")
    if fields["spec_bias"] is not None and (fields["spec_bias"] <= 0).any():
        raise InputError("spec_bias: some are zero or negative. Write NaN where the bias is not known.")
    if (areas := fields["spec_area_deg2"]) is not None:
        listed = isinstance(areas, list | tuple | np.ndarray) and np.ndim(np.asarray(areas, object)) > 0
        if listed and len(areas) != n_samples:
            raise InputError(
                f"spec_area_deg2: expected one number, or one per reference sample ({n_samples}), "
                f"found {len(areas)}."
            )
        checked = tuple(sky_area(area, "spec_area_deg2") for area in (areas if listed else [areas]))
        if max(checked) > 1.001 * (fields["area_deg2"] or np.inf):
            raise InputError(
                f"spec_area_deg2: {max(checked):g} is more than area_deg2. Give the area that the spectra "
                "share with the photometry."
            )
        fields["spec_area_deg2"] = checked if len(checked) > 1 else checked[0]


def _per_bin(key: str, value: Any, count: int, what: str) -> np.ndarray | None:
    """(count,) from one number for all, or one each. NaN means unknown."""
    if value is None:
        return None
    array = numbers(key, value)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{key}: expected one number, or one per {what} ({count}), found shape {array.shape}."
        )
    if (np.abs(array) > _LARGEST_SLOPE).any():
        raise InputError(
            f"{key}: {np.nanmax(np.abs(array)):g} is too large. Write NaN where it is not known."
        )
    if key.endswith("error") and (array < 0).any():
        raise InputError(f"{key}: some are negative. Give standard deviations.")
    return np.broadcast_to(array, count).copy()


def _check_has_error(fields: Fields, key: str) -> None:
    value, error = fields[key], fields[f"{key}_error"]
    if value is None and error is not None:
        raise InputError(f"{key}_error: the value that it belongs to is missing. Add it, or remove this.")
    if value is not None and (error is None or (np.isfinite(value) & np.isnan(error)).any()):
        raise InputError(f"{key}_error: each value needs its standard deviation. Add them; 0 fixes a value.")


def _check_slope_errors(fields: Fields, notes: list[str]) -> None:
    if fields["slope_error"] is not None:
        fields["slope_error"] = real_number("slope_error", fields["slope_error"], 0, _LARGEST_SLOPE)
    for sample in ("photo", "spec"):
        slopes, error = fields[f"{sample}_slopes"], fields[key := f"{sample}_slope_error"]
        if slopes is None and error is not None:
            raise InputError(f"{key}: there are no {sample}_slopes. Add them, or remove this.")
        if slopes is not None:
            missing = np.ones(len(slopes), bool) if error is None else np.isnan(error)
            if fields["slope_error"] is None and (missing & np.isfinite(slopes)).any():
                notes.append(SLOPE_NOTE)
            default = SLOPE_ERROR if fields["slope_error"] is None else fields["slope_error"]
            fields[key] = np.where(missing, default, 0.0 if error is None else error)


def _z_range(value: Any, z_edges: np.ndarray, n_photo: int) -> np.ndarray:
    array = numbers("z_range", value)
    array = array[None] if array.shape == (2,) and n_photo == 1 else array
    if array.shape != (n_photo, 2):
        raise InputError(
            f"z_range: expected one [low, high] per photo-z bin ({n_photo}), found shape {array.shape}."
        )
    ranges = intervals("z_range", np.where(array == np.inf, z_edges[-1], array))
    if (empty := (ranges[:, 1] <= z_edges[0]) | (ranges[:, 0] >= z_edges[-1])).any():
        raise InputError(
            f"z_range: that of bin {empty.argmax() + 1} lies outside z_edges. Correct one of them."
        )
    return ranges


def _P_samples(value: Any, z_edges: np.ndarray, n_photo: int, notes: list[str]) -> np.ndarray:
    key, widths = "P_samples", np.diff(z_edges)[:, None]
    P = numbers(key, value)
    P = P[..., None] if P.ndim == 2 and n_photo == 1 else P
    if P.ndim == 2 or (P.ndim == 3 and len(P) == 1):
        raise InputError(
            f"{key}: one n(z) does not show its uncertainty. Give several, as (sample, shell, photo), or "
            "give [prior] nz with its z, shift_error and width_error."
        )
    orders = [(0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 2, 0)]
    P = arranged(key, P, {"sample": None, "shell": len(widths), "photo": n_photo}, orders, notes)
    if not np.isfinite(P).all() or P.min() < -0.05 * P.max():
        raise InputError(f"{key}: it holds NaN or clearly negative values. Give fractions between 0 and 1.")
    if P.min() < 0:
        notes.append(f"P_samples held negative values, down to {P.min():.2g}; they were set to zero.")
        P = np.maximum(P, 0)
    sums = P.sum(axis=1, keepdims=True)
    if np.allclose(sums, 1, rtol=0, atol=1e-9):
        return P
    if np.abs(P.sum(axis=2) - 1).max() < min(1e-3, np.abs(sums - 1).max() / 10) and n_photo > 1:
        raise InputError(f"{key}: its rows sum to 1, not its columns. Give (sample, shell, photo).")
    if np.allclose((P * widths).sum(axis=1), 1, atol=0.02) and not np.allclose(sums, 1, atol=0.02):
        notes.append(
            "P_samples held densities per unit redshift; they were multiplied by the shells' widths."
        )
        return P * widths / (P * widths).sum(axis=1, keepdims=True)
    if sums.min() < _LEAST_INSIDE or sums.max() > 1.02:
        worst = sums.flat[np.abs(sums - 1).argmax()]
        raise InputError(
            f"{key}: each n(z) must sum to 1 over the shells, but one sums to {worst:.3g}. Divide each by "
            "its sum; if galaxies lie outside the shells, extend z_edges."
        )
    if sums.min() < 0.99:
        notes.append(
            f"Up to {1 - sums.min():.0%} of an n(z) in P_samples lies outside z_edges, and was left out."
        )
    return P / sums
