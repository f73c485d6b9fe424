"""n(z) from colours in qp or CosmoSIS files. Histograms and interpolated curves need no qp library."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, require, suggestion
from ..survey.validation.limits import check_memory
from . import qp_tables, twopoint_file
from .containers import QP, TWO_POINT, container_of, damaged, kind_of, refuse_other_kind
from .toml_file import resolve

# The grid, the values, and our name for that kind of grid.
_PLAIN = {"hist": ("bins", "pdfs", "z_edges"), "interp": ("xvals", "yvals", "z")}
_FINE_EDGES = np.linspace(0, 6, 1201)  # on which the qp library evaluates the other forms


class _Ensemble(NamedTuple):
    kind: str  # of grid: z or z_edges
    grid: np.ndarray
    rows: np.ndarray  # (row, z) densities
    labels: np.ndarray | None  # each row's bin


def names_nz_files(value: Any) -> bool:
    """Whether a key's value names other tools' files, and is no array of our own."""
    if isinstance(value, list):
        return bool(value) and all(isinstance(name, str) for name in value)
    return isinstance(value, str) and ".np" not in value.lower()


def read_nz(names: str | list[str], folder: Path, n_photo: int, key: str) -> dict[str, np.ndarray]:
    """`nz` (sample, photo, z) and its grid, from one file a bin or one for all. Each may be "file:part"."""
    names = [names] if isinstance(names, str) else names
    if len(names) not in (1, n_photo):
        raise InputError(
            f"{key}: expected one qp file, or one per photo-z bin ({n_photo}), not {len(names)}."
        )
    files = []
    for name in names:
        path, part = _place(name, folder)
        where = f"{key}: {name}"
        if len(names) == 1 and not qp_tables.parquet_files(path) and kind_of(path, where) == TWO_POINT:
            return twopoint_file.read_nz(path, part, n_photo, where)
        files += _ensembles(path, part, n_photo // len(names), where)
    kind, grid, rows, labels = files[0]
    if any(other.kind != kind or not np.array_equal(other.grid, grid) for other in files):
        raise InputError(f"{key}: the files have different redshift grids. Write them on one grid.")
    if len(files) == n_photo and (labels is None or len({*labels}) == 1):
        bins = [other.rows for other in files]
    elif len(files) == 1 and labels is not None and len({*labels}) == n_photo:
        bins = [rows[labels == label] for label in _in_order(labels.tolist())]
    elif len(files) == 1 and labels is None and len(rows) == n_photo:
        bins = list(rows[:, None])
    else:
        raise InputError(
            f"{key}: cannot tell which of the {len(rows)} rows of {names[0]} belong to each of the {n_photo} "
            "photo-z bins. List one file a bin, or label the rows in the ancillary column tomo_bin."
        )
    if len({len(samples) for samples in bins}) > 1:
        raise InputError(f"{key}: the bins differ in their number of samples. Give the same draws of each.")
    return {kind: grid, "nz": np.stack(bins, axis=1)}


def _place(name: str, folder: Path) -> tuple[Path, str | None]:
    """The file, and the extension or group within it."""
    named = re.fullmatch(r"(.*\.\w+):([^:]+)", name)
    if named and not os.path.exists(resolve(folder, name)):
        return resolve(folder, named[1]), named[2].strip("/")
    return resolve(folder, name), None


def _in_order(names: Any) -> list[Any]:
    """The distinct ones, with bin_2 before bin_10."""
    return sorted(
        {*names}, key=lambda name: (len(name), name) if isinstance(name, str | bytes) else (0, name)
    )


def _ensembles(path: Path, part: str | None, n_bins: int, key: str) -> list[_Ensemble]:
    """One, or one a bin from a file that has an ensemble for each of `n_bins`."""
    if not (parquet := qp_tables.parquet_files(path)):
        refuse_other_kind(path, key, QP)
    with damaged(key, QP):
        if parquet:
            found = qp_tables.read_parquet(parquet)
        else:
            found = (
                qp_tables.read_hdf5(path, key)
                if container_of(path, key) == "hdf5"
                else qp_tables.read_fits(path)
            )
        names = [name for name in _in_order(found) if part is None or f"/{part}/" in f"/{name}/"]
        if not names:
            raise InputError(f"{key} has no ensemble '{part}'. {suggestion(part, found)}")
        if len(names) > 1:  # TXPipe adds the n(z) of all bins together
            names = [name for name in names if not re.search(r"(^|[/_])(all|2d)$", name.lower())] or names
        if len(names) > 1 and (len(names) != n_bins or len({re.sub(r"\d+", "", name) for name in names}) > 1):
            raise InputError(
                f"{key} holds the ensembles {', '.join(names)}. List one for each photo-z bin, in order, as "
                f'"{path.name}:{names[0]}".'
            )
        ensembles = [_ensemble(found[name], key) for name in names]
    kind, grid, rows, labels = ensembles[0]
    if names == ["qp"] and len(rows) == n_bins + 1:  # there, TXPipe's last row
        return [_Ensemble(kind, grid, rows[:-1], None if labels is None else labels[:-1])]
    return ensembles


def _ensemble(tables: qp_tables.Tables, key: str) -> _Ensemble:
    meta, labels = tables["meta"], tables.get("ancil", {}).get("tomo_bin")
    labels = None if labels is None else np.ravel(labels)
    meta["pdf_name"] = np.ravel(meta["pdf_name"]).astype("S")
    if (form := meta["pdf_name"][0].decode()) in _PLAIN:
        points, values, kind = _PLAIN[form]
        grid, rows = np.ravel(meta[points]).astype(float), np.atleast_2d(tables["data"][values]).astype(float)
        return _Ensemble(kind, grid, rows, labels)
    ensemble = require("qp", "qp").from_tables({name: tables[name] for name in ("meta", "data")})
    check_memory(key, (ensemble.npdf, len(_FINE_EDGES)))
    return _Ensemble("z_edges", _FINE_EDGES, np.diff(np.atleast_2d(ensemble.cdf(_FINE_EDGES))), labels)
