"""n(z) from colours in qp files. Histograms and interpolated curves need no qp library."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..survey.validation.limits import check_memory
from .containers import container_of, damaged
from .toml_file import resolve

# The grid, the values, and our name for that kind of grid.
_PLAIN = {"hist": ("meta/bins", "data/pdfs", "z_edges"), "interp": ("meta/xvals", "data/yvals", "z")}
_FINE_EDGES = np.linspace(0, 6, 1201)  # on which the qp library evaluates the other forms


def names_qp_files(value: Any, folder: Path, key: str) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(name, str) for name in value)
    plain = not isinstance(value, str) or "\0" in value or ".np" in value.lower()
    return not plain and container_of(resolve(folder, value), key) in ("hdf5", "fits", "parquet")


def read_ensembles(names: str | list[str], folder: Path, n_photo: int, key: str) -> dict[str, np.ndarray]:
    """`nz` (sample, photo, z) and its grid, from one file a bin or from one file for all."""
    names = [names] if isinstance(names, str) else names
    if len(names) not in (1, n_photo):
        raise InputError(
            f"{key}: expected one qp file, or one per photo-z bin ({n_photo}), not {len(names)}."
        )
    files = [_read(resolve(folder, name), f"{key}: {name}") for name in names]
    kind, grid, rows, labels = files[0]
    if any(other[0] != kind or not np.array_equal(other[1], grid) for other in files):
        raise InputError(f"{key}: the files have different redshift grids. Write them on one grid.")
    if len(names) == n_photo and (labels is None or len({*labels}) == 1):
        bins = [other[2] for other in files]
    elif len(names) == 1 and labels is not None and len({*labels}) == n_photo:
        bins = [rows[labels == label] for label in np.unique(labels)]
    elif len(names) == 1 and labels is None and len(rows) == n_photo:
        bins = list(rows[:, None])
    else:
        raise InputError(
            f"{key}: cannot tell which of the {len(rows)} rows of {names[0]} belong to each of the {n_photo} "
            "photo-z bins. List one file a bin, or label the rows in the ancillary column tomo_bin."
        )
    if len({len(samples) for samples in bins}) > 1:
        raise InputError(f"{key}: the bins differ in their number of samples. Give the same draws of each.")
    return {kind: grid, "nz": np.stack(bins, axis=1)}


def _read(path: Path, key: str) -> tuple[str, np.ndarray, np.ndarray, np.ndarray | None]:
    """The kind of grid, the grid, densities (row, z), and each row's bin if the file labels them."""
    import h5py

    is_hdf5 = container_of(path, key) == "hdf5"
    with damaged(key, "a qp ensemble"):
        if is_hdf5:
            with h5py.File(path) as file:
                if (form := np.ravel(file["meta/pdf_name"])[0].decode()) in _PLAIN:
                    grid, values, kind = _PLAIN[form]
                    check_memory(key, file[values].shape)
                    labels = np.ravel(file["ancil/tomo_bin"]) if "ancil/tomo_bin" in file else None
                    rows = np.atleast_2d(np.asarray(file[values], float))
                    return kind, np.ravel(file[grid]).astype(float), rows, labels
        ensemble = require("qp", "qp").read(str(path))
        check_memory(key, (ensemble.npdf, len(_FINE_EDGES)))
        labels = (ensemble.ancil or {}).get("tomo_bin")
        rows = np.diff(np.atleast_2d(ensemble.cdf(_FINE_EDGES)))
        return "z_edges", _FINE_EDGES, rows, None if labels is None else np.ravel(labels)
