"""Clustering data and their covariance from a SACC file."""

import contextlib
import io
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, suggestion
from ..survey.validation.limits import MAX_ARRAY_BYTES, check_count, check_memory
from ..survey.validation.values import bin_numbers
from .containers import SACC, container_of, damaged, is_gzipped, open_bytes, refuse_other_kind
from .point_scales import Layout, Point, degrees_per
from .points import checked_grids, survey_fields
from .sacc_windows import extent, responses
from .survey_keys import Sacc
from .toml_file import resolve

SCALE_OF = {"galaxy_density_xi": "theta", "galaxy_density_cl": "ell"}


def read(table: Sacc, folder: Path, layout: Layout) -> dict[str, Any]:
    name = table.file
    key = f"[sacc] file: {name}"
    content = open_sacc(resolve(folder, name), key)
    held = Counter(point.data_type for point in content.data)
    if not held.keys() & SCALE_OF.keys():
        listed = ", ".join(f"{count} points of {kind}" for kind, count in held.items()) or "no data points"
        raise InputError(
            f"{key} has no clustering data; it holds {listed}. Give a file with {' or '.join(SCALE_OF)}."
        )

    bins = _bins(table, list(content.tracers), layout)
    ours = [
        n
        for n, point in enumerate(content.data)
        if len(point.tracers) == 2 and {*point.tracers} <= bins.keys()
    ]
    data_type = _data_type(table, {content.data[n].data_type for n in ours}, key)
    ours = [n for n in ours if content.data[n].data_type == data_type]
    scale = SCALE_OF[data_type]
    variance = _covariance(content, ours, key)
    points = []
    for place, n in enumerate(ours):
        point = content.data[n]
        # A spectroscopic tracer goes first; two of a kind keep their order, and are mirrored later.
        (first, i), (second, j) = sorted(
            (bins[tracer] for tracer in point.tracers), key=lambda b: b[0] != "spec"
        )
        probe = "sc" if first == "photo" else "cz" if second == "photo" else "spec_auto"
        if not isinstance(where := point.get_tag(scale), int | float | np.number):
            raise InputError(f"{key}: a point of {data_type} has no '{scale}' tag. Add the bin centres.")
        error = np.sqrt(variance[place]) if variance is not None and variance.ndim == 1 else np.nan
        factor, (low, high, power) = (
            _degrees_per_unit(point, table, layout, key) if scale == "theta" else 1.0,
            extent(point, scale),
        )
        points.append(
            Point(probe, i, j, factor * where, float(point.value), error, factor * low, factor * high, power)
        )
    alike = np.zeros(len(points), int)  # the same number for points whose windows should be the same
    for grid in checked_grids(points, scale, layout, key):
        slices = np.array([points[n].i for n in grid.members]) * grid.scales.is_separation
        alike[grid.members] = alike.max() + 1 + grid.place + len(grid.scales) * slices
    response, notes = responses([content.data[n] for n in ours], alike, scale, key)
    points = [p._replace(value=p.value / r, error=p.error / r) for p, r in zip(points, response, strict=True)]
    dense = variance if variance is not None and variance.ndim == 2 else None
    if dense is not None:
        dense /= response
        dense /= response[:, None]
    fields = survey_fields(points, scale, layout, key, covariance=dense)
    if "cz" not in fields and table.spec_tracers:
        raise InputError(
            f"[sacc] spec_tracers: {name} does not correlate them with photo_tracers. Check the names."
        )
    return fields | {"notes": fields["notes"] + notes}


def _degrees_per_unit(point: Any, table: Sacc, layout: Layout, key: str) -> float:
    """SACC defines no unit of angles. Arcminutes are the custom, and some files tag their points."""
    if tag := point.get_tag("theta_unit"):
        return degrees_per(tag, table.theta_unit or layout.unit_of_files, key)
    return degrees_per(table.theta_unit or layout.theta_unit or "arcmin", None, key)


def open_sacc(path: Path, key: str) -> Any:
    container = container_of(path, key)
    _check_size(path.stat().st_size, key)
    refuse_other_kind(path, key, SACC)
    import sacc

    with damaged(key, "SACC"), warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")  # notices about older, still readable layouts
        with _plainly_named(path, container, key) as plain:
            if container == "hdf5":
                _check_hdf5(plain, key)
            return sacc.Sacc.load(str(plain))


@contextlib.contextmanager
def _plainly_named(path: Path, container: str, key: str) -> Iterator[Path]:
    """The sacc library believes a suffix over the content, so a misnamed or packed file is copied."""
    if not is_gzipped(path) and path.suffix not in {".fits", ".hdf5", ".gz"} - {f".{container}"}:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"data.{container}"
        with open_bytes(path) as source, copy.open("wb") as target:
            while chunk := source.read(2**24):
                target.write(chunk)
                _check_size(target.tell(), key)
        yield copy


def _check_size(n_bytes: int, key: str) -> None:
    check_count(key, n_bytes, MAX_ARRAY_BYTES, "bytes", "Keep only the clustering data.")


def _check_hdf5(path: Path, key: str) -> None:
    import h5py

    with h5py.File(path) as file:
        if "binning" in file and "mean" in file:
            raise InputError(
                f"{key} is in the obsolete first SACC layout (it holds {', '.join(file)}), "
                "which the sacc library "
                "no longer reads. Write it again with a current sacc."
            )
        file.visititems(lambda _, item: check_memory(key, getattr(item, "shape", None) or ()))


def _bins(table: Sacc, tracers: list[str], layout: Layout) -> dict[str, tuple[str, int]]:
    """The sample and the bin number of each tracer named."""
    bins: dict[str, tuple[str, int]] = {}
    for sample in ("photo", "spec"):
        key = f"[sacc] {sample}_tracers"
        if (names := getattr(table, f"{sample}_tracers")) is None:
            raise InputError(
                f"{key}: expected a list of tracers, in the order of the bins. "
                f"The file has: {', '.join(tracers)}."
            )
        numbers: Any = range(1, len(names) + 1)
        if sample == "spec" and table.shells is not None:
            numbers = bin_numbers("[sacc] shells", table.shells, layout.n_shells)
        if sample == "photo" and len(names) != layout.n_photo:
            raise InputError(
                f"{key}: expected one per photo-z bin ({layout.n_photo}), found {len(names)}. "
                "Check photo_edges."
            )
        if sample == "spec" and (len(names) != len(numbers) or len(names) > layout.n_shells):
            raise InputError(
                f"{key}: {len(names)} tracers do not match the shells. Give each its own, "
                "in z_edges and shells."
            )
        for name, number in zip(names, numbers, strict=True):
            if name not in tracers:
                raise InputError(f"{key}: the file has no tracer '{name}'. {suggestion(name, tracers)}")
            if name in bins:
                raise InputError(f"{key}: '{name}' is listed twice. Give each bin its own tracer.")
            bins[name] = (sample, number)
    return bins


def _data_type(table: Sacc, held: set[str], key: str) -> str:
    usable = sorted(held & SCALE_OF.keys())
    if not usable:
        listed = ", ".join(sorted(held)) or "nothing"
        raise InputError(
            f"{key} has no clustering data for these tracers, only {listed}. Check photo_tracers."
        )
    if table.data_type is not None:
        check_choice("[sacc] data_type", table.data_type, usable)
        return table.data_type
    if len(usable) > 1:
        raise InputError(
            f'{key} holds both {" and ".join(usable)}. Choose with data_type = "{usable[0]}" in [sacc].'
        )
    return usable[0]


def _covariance(content: Any, chosen: list[int], key: str) -> np.ndarray | None:
    """The (point, point) covariance of the chosen points, or (point,) variances if that is all there is."""
    if content.covariance is None:
        return None
    if hasattr(content.covariance, "diag"):
        variance = np.asarray(content.covariance.diag, float)[chosen]
        if (variance < 0).any():
            raise InputError(f"{key} has negative variances. Check its covariance.")
        return variance
    check_memory(key, (len(content.data),) * 2)
    return np.asarray(content.covariance.dense, float)[np.ix_(chosen, chosen)]
