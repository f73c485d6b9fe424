"""The rows of CZ: each one's reference sample, slice and shell, and what is known of its spectra."""

from dataclasses import replace
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...errors import InputError
from ..keywords import Keywords
from ..pairs import Pairs
from ..samples import Photometry, Spectra, places_in_samples
from ..selection import padded
from .binning import sky_area
from .correlations import mirrored
from .values import bin_numbers, check_has_error, intervals, numbers, per_bin, per_shell, vector

SAME_EDGE = 1e-5  # in redshift: edges that were computed, or stored in single precision
BIAS_ERROR = 0.05  # relative, for a reference's bias that is given without one


def stated_slices(given: Keywords, z_edges: np.ndarray, n_rows: int | None = None) -> Spectra | None:
    """The rows as the keywords describe them. If none does, `n_rows` shells, or None."""
    sample = None if given.spec_sample is None else numbers("spec_sample", given.spec_sample)
    if sample is not None and not (
        sample.ndim == 1 and sample[:1].tolist() == [0] and np.isin(np.diff(sample), (0, 1)).all()
    ):
        raise InputError("spec_sample: expected each row's sample, in order from 0, such as [0, 0, 1].")
    slices = None if given.spec_edges is None else intervals("spec_edges", given.spec_edges)
    shells, may_repeat = None, slices is not None or (sample is not None and sample[-1] > 0)
    if given.shells is not None:
        shells = bin_numbers("shells", given.shells, len(z_edges) - 1, may_repeat=may_repeat)
    stated = {"spec_edges": slices, "shells": shells, "spec_sample": sample}
    counts = {name: len(value) for name, value in stated.items() if value is not None}
    if len({*counts.values()}) > 1:
        listed = ", ".join(f"{count} in {name}" for name, count in counts.items())
        raise InputError(f"{next(iter(counts))}: the numbers of CZ rows differ ({listed}). Give one per row.")
    if (n_rows := next(iter(counts.values()), n_rows)) is None:
        return None

    sample = np.zeros(n_rows, int) if sample is None else sample.astype(int)
    if slices is not None:
        slices, shells = _placed(slices, shells, z_edges)
    else:
        shells = shells or places_in_samples(sample)
        if max(shells) >= len(z_edges):
            raise InputError(
                f"cz: expected shape (at most {len(z_edges) - 1}, photo, d), which is (spec, photo, d), "
                f"found {n_rows} rows. Each row needs its own shell in z_edges, or give the reference's own "
                "slices as [cz] z_edges."
            )
        slices = z_edges[np.array(shells)[:, None] + [-1, 0]]
    if len(np.unique(np.c_[sample, slices], axis=0)) < n_rows:
        raise InputError("spec_edges: one reference sample has the same slice twice. List each once.")
    normalised = np.asarray(False if given.spec_normalised is None else given.spec_normalised, object)
    if normalised.shape not in ((), (n_rows,)) or not all(
        isinstance(v, bool | np.bool_) for v in normalised.flat
    ):
        raise InputError(f"spec_normalised: expected true or false, found {brief(given.spec_normalised)}.")
    return Spectra(
        reference_names=checked_names(given.reference_names, sample[-1] + 1),
        spec_sample=sample,
        spec_edges=slices,
        shells=shells,
        spec_normalised=np.broadcast_to(normalised, n_rows).astype(bool),
    )


def checked_names(names: Any, n_samples: int) -> tuple[str, ...]:
    if names is None:
        return ("spec",) if n_samples == 1 else tuple(f"spec{n + 1}" for n in range(n_samples))
    names = [names] if isinstance(names, str) else names
    listed = isinstance(names, list | tuple) and all(isinstance(name, str) and name.strip() for name in names)
    if not listed or len({*names}) != len(names) or len(names) != n_samples:
        raise InputError(
            f"reference_names: expected a distinct name, in quotes, for each of the {n_samples} reference "
            f"samples, found {brief(names)}."
        )
    return tuple(names)


def _placed(
    slices: np.ndarray, stated: tuple[int, ...] | None, z_edges: np.ndarray
) -> tuple[np.ndarray, tuple[int, ...]]:
    nearest = z_edges[np.abs(slices[..., None] - z_edges).argmin(axis=-1)]
    slices = np.where(np.abs(nearest - slices) < SAME_EDGE, nearest, slices)
    centres = slices.mean(axis=1)
    if (outside := (centres < z_edges[0]) | (centres > z_edges[-1])).any():
        low, high = slices[outside][0]
        raise InputError(
            f"spec_edges: the slice from {low:g} to {high:g} lies outside the shells, which run from "
            f"{z_edges[0]:g} to {z_edges[-1]:g}. Extend the top-level z_edges, or leave that slice out."
        )
    shells = tuple((np.searchsorted(z_edges[1:-1], centres + 1e-9) + 1).tolist())
    if stated not in (None, shells):
        raise InputError("shells: they are not those of the reference's own z_edges. Keep one of the two.")
    return slices, shells


def with_facts(
    spectra: Spectra, given: Keywords, photometry: Photometry, cz: Pairs, notes: list[str]
) -> Spectra:
    """Counts and auto-correlations may be given per row of CZ or, if rows are fewer, per shell."""
    rows, n_spec = np.array(spectra.shells) - 1, len(spectra.shells)
    n_shells = photometry.n_shells if spectra.are_shells(photometry.z_edges) else n_spec
    facts: dict[str, Any] = {
        key: per_bin(key, getattr(given, key), n_spec, "row of CZ")
        for key in ("spec_slopes", "spec_slope_error", "spec_bias", "spec_bias_error")
    }
    if (bias := facts["spec_bias"]) is not None:
        error = np.nan if facts["spec_bias_error"] is None else facts["spec_bias_error"]
        facts["spec_bias_error"] = np.where(np.isnan(error), BIAS_ERROR * bias, error)
    check_has_error("spec_bias", facts["spec_bias"], facts["spec_bias_error"])
    if facts["spec_bias"] is not None and (facts["spec_bias"] <= 0).any():
        raise InputError("spec_bias: some are zero or negative. Write NaN where the bias is not known.")
    if given.spec_counts is not None:
        counts = vector("spec_counts", given.spec_counts)
        if len(counts) not in (n_spec, n_shells):
            raise InputError(f"spec_counts: expected one per row of CZ ({n_spec}), found {len(counts)}.")
        facts["spec_counts"] = vector(
            "spec_counts", counts if len(counts) == n_spec else counts[rows], positive=True
        )
    if given.spec_area_deg2 is not None:
        facts["spec_area_deg2"] = _areas(given.spec_area_deg2, len(spectra.reference_names), photometry)
    if given.spec_auto is None and given.spec_auto_error is not None:
        raise InputError("spec_auto_error: there is no spec_auto. Add it, or remove this.")
    for key in ("spec_auto", "spec_auto_error"):
        if getattr(given, key) is not None:
            facts[key] = _autos(key, numbers(key, getattr(given, key)), cz, rows, n_shells, notes)
    facts = {key: value for key, value in facts.items() if value is not None}
    for key in facts:
        if getattr(spectra, key) is not None:
            raise InputError(f"{key}: a reference sample gives this too. Keep one of the two.")
    return replace(spectra, **facts)


def _areas(value: Any, n_samples: int, photometry: Photometry) -> float | tuple[float, ...]:
    listed = isinstance(value, list | tuple | np.ndarray) and np.ndim(np.asarray(value, object)) > 0
    if listed and len(value) != n_samples:
        raise InputError(
            f"spec_area_deg2: expected one number, or one per reference sample ({n_samples}), "
            f"found {len(value)}."
        )
    areas = tuple(sky_area(area, "spec_area_deg2") for area in (value if listed else [value]))
    if max(areas) > 1.001 * (photometry.area_deg2 or np.inf):
        raise InputError(
            f"spec_area_deg2: {max(areas):g} is more than area_deg2. Give the area that the spectra "
            "share with the photometry."
        )
    return areas if len(areas) > 1 else areas[0]


def _autos(
    key: str, array: np.ndarray, cz: Pairs, rows: np.ndarray, n_shells: int, notes: list[str]
) -> np.ndarray:
    """(spec, spec, d), NaN where not measured."""
    n_spec, d = len(rows), int(cz.real.sum(axis=-1).max())
    if array.ndim == 3 and array.shape[:2] == (n_spec, n_spec) and np.isnan(array[..., d:]).all():
        array = array[..., :d]
    if n_spec < n_shells and array.shape in ((n_shells, d), (n_shells, n_shells, d)):
        array = array[rows] if array.ndim == 2 else array[np.ix_(rows, rows)]
    array, diagonal = per_shell(key, array, "spec", n_spec, d, notes), np.eye(n_spec, dtype=bool)[:, :, None]
    if array.ndim == 2:
        array = np.where(diagonal, array, np.nan)
    if key == "spec_auto_error" and (array < 0).any():
        raise InputError(f"{key}: some are negative. Give standard deviations.")
    measured = np.isfinite(array) & ((array != 0) | (diagonal & (key == "spec_auto")))
    array = np.where(measured, array, np.nan)
    return padded(mirrored(np.where(measured, array, array.swapaxes(0, 1)), "mean"), cz.data.shape[-1])
