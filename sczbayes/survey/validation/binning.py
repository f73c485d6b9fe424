"""Redshift bins, angles, area and counts."""

from typing import Any

import numpy as np

from ...errors import InputError, check_choice
from ..keywords import Keywords
from ..samples import Photometry
from ..scales import DEGREES_PER
from .limits import MAX_BINS, MAX_P_ENTRIES, check_count
from .values import bin_numbers, increasing, positive_number, vector, whole_number

FULL_SKY_DEG2 = 41_253


def redshift_edges(z_edges: Any, photo_edges: Any) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the true-z shells and of the photo-z bins."""
    shells = _edges("z_edges", z_edges)
    photo = shells if photo_edges is None else _edges("photo_edges", photo_edges)
    entries = (len(shells) - 1) * (len(photo) - 1)
    check_count("z_edges", entries, MAX_P_ENTRIES, "entries of P (shells x photo-z bins)", "Use wider bins.")
    return shells, photo


def _edges(key: str, value: Any) -> np.ndarray:
    if value is None:
        raise InputError(f"{key}: this is required. Give the bin edges, such as {key} = [0.2, 0.4, 0.6].")
    edges = increasing(key, value)
    if len(edges) < 2:
        raise InputError(f"{key}: one edge makes no bin. Give at least two.")
    check_count(key, len(edges) - 1, MAX_BINS, "bins", "Use wider bins.")
    return edges


def tomographic_groups(value: Any, n_photo: int) -> tuple[tuple[int, ...], ...]:
    if value is None:
        return tuple((j + 1,) for j in range(n_photo))
    lists = (list, tuple, range, np.ndarray)
    if not isinstance(value, lists) or not len(value) or not all(isinstance(group, lists) for group in value):
        raise InputError("tomography: expected groups of photo-z bins, such as [[1, 2], [3, 4]].")
    check_count("tomography", len(value), MAX_BINS, "groups", "Use fewer.")
    return tuple(bin_numbers("tomography", group, n_photo) for group in value)


def in_degrees(key: str, angles: Any, unit: Any) -> np.ndarray:
    check_choice("theta_unit", unit, DEGREES_PER)
    degrees = increasing(key, angles, positive=True) * DEGREES_PER[unit]
    if degrees[-1] > 180:
        raise InputError(f"{key}: the largest angle is {degrees[-1]:g} degrees, above 180. Check theta_unit.")
    return degrees


def sky_area(value: Any, key: str = "area_deg2") -> float:
    area = positive_number(key, value)
    if area > FULL_SKY_DEG2:
        raise InputError(f"{key}: {area:g} is more than the whole sky. Give square degrees.")
    return area


def photo_binning(
    z_edges: Any, photo_edges: Any, photo_bins: Any
) -> tuple[np.ndarray, np.ndarray | None, int]:
    """The edges of the shells, those of the photo-z bins if they have any, and how many bins there are."""
    if photo_bins is None:
        shells, photo = redshift_edges(z_edges, photo_edges)
        return shells, photo, len(photo) - 1
    count = whole_number("photo_bins", photo_bins, 1)
    check_count("photo_bins", count, MAX_BINS, "bins", "Use fewer.")
    shells, photo = redshift_edges(z_edges, np.arange(count + 1) if photo_edges is None else photo_edges)
    if len(photo) != count + 1:
        raise InputError(f"photo_bins: {count}, but photo_edges makes {len(photo) - 1}. Keep one of the two.")
    return shells, None if photo_edges is None else photo, count


def checked_photometry(given: Keywords) -> Photometry:
    z_edges, photo_edges, n_photo = photo_binning(given.z_edges, given.photo_edges, given.photo_bins)
    counts = None if given.photo_counts is None else vector("photo_counts", given.photo_counts, positive=True)
    if counts is not None and len(counts) != n_photo:
        raise InputError(f"photo_counts: expected one per photo-z bin ({n_photo}), found {len(counts)}.")
    tomography = tomographic_groups(given.tomography, n_photo)
    if counts is None and any(len(group) > 1 for group in tomography):
        raise InputError(
            "tomography: bins are merged in proportion to their galaxies. "
            "Add photo_counts, with one number per photo-z bin."
        )
    if given.sample is not None:
        check_choice("sample", given.sample, ("lens", "source"))
    return Photometry(
        z_edges=z_edges,
        photo_edges=photo_edges,
        photo_bins=n_photo if photo_edges is None else None,
        photo_counts=counts,
        area_deg2=None if given.area_deg2 is None else sky_area(given.area_deg2),
        tomography=tomography,
        sample=given.sample,
    )
