"""Datasets as the groups of a netCDF-4 file, which is HDF5 with a dimension scale for each axis.

Writing through xarray or h5netcdf takes several times as long, as they look each dimension up again for
every variable. The layout is that of the netCDF User's Guide, "File Format Specifications".
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_NOT_A_COORDINATE = "_nc4_non_coord_"  # before a variable that only shares its name with a dimension


def write_netcdf(path: Path, groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> None:
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs.update(attrs)
        for name, dataset in groups.items():
            _write_group(file.create_group(name, track_order=True), dataset)


def _write_group(group: h5py.Group, dataset: xr.Dataset) -> None:
    group.attrs.update(dataset.attrs)
    if labels := [str(name) for name in dataset.coords if name not in dataset.dims]:
        group.attrs["coordinates"] = " ".join(labels)
    scales, others = {}, dict(dataset.variables)
    for dim, size in dataset.sizes.items():
        if dim in others and others[dim].dims == (dim,):
            scales[dim] = _write_variable(group, str(dim), others.pop(dim))
            scales[dim].make_scale(dim)
        else:
            scales[dim] = group.create_dataset(dim, (size,), "f4", track_order=True)
            scales[dim].make_scale(f"{_BARE_DIMENSION}{size:10}")
    for name, variable in others.items():
        stored = _write_variable(group, f"{_NOT_A_COORDINATE * (name in scales)}{name}", variable)
        for axis, dim in zip(stored.dims, variable.dims, strict=True):
            axis.attach_scale(scales[dim])


def _write_variable(group: h5py.Group, name: str, variable: xr.Variable) -> h5py.Dataset:
    values, attrs = variable.values, dict(variable.attrs)
    if values.dtype.kind == "b":  # netCDF has no booleans; xarray restores them from this attribute
        values, attrs["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values, track_order=True)
    stored.attrs.update(attrs)
    return stored
