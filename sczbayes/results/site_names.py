"""Names with a slash, such as `dust/a` from NumPyro's `handlers.scope`.

A DataTree and a netCDF file read a slash as a path, so inside them it is spelt as in a URL: `dust%2Fa`.
"""

from collections.abc import Callable

import xarray as xr

_SLASH = "%2F"


def tree_name(name: str) -> str:
    return name.replace("/", _SLASH)


def with_tree_names(dataset: xr.Dataset) -> xr.Dataset:
    return _renamed(dataset, tree_name)


def with_site_names(dataset: xr.Dataset) -> xr.Dataset:
    return _renamed(dataset, lambda name: name.replace(_SLASH, "/"))


def _renamed(dataset: xr.Dataset, spell: Callable[[str], str]) -> xr.Dataset:
    names = map(str, (*dataset.variables, *dataset.dims))
    changes = {name: spell(name) for name in names if spell(name) != name}
    return dataset.rename(changes) if changes else dataset
