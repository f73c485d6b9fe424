"""An export may replace an earlier export, and no other file."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..io.containers import container_of
from ..io.sacc_file import open_sacc
from .sample import CREATOR

_CSV_HEADER = rb"draw,z_low,z_mid,z_high(,bin_\d+)+,reliable(,trusted)?\r?\n"
_LARGEST_JSON = 2**28  # bytes


def check_replaceable(path: Path) -> None:
    if path.is_dir() or not path.exists():
        return
    if not path.is_file() or (path.stat().st_size and not is_export(path)):
        raise InputError(
            f"{path}: this file holds more than an earlier export, and replacing it would lose that. Choose "
            "another output path. To put the n(z) into a copy of a SACC file, give that file with --into."
        )


def is_export(path: Path) -> bool:
    """Whether we wrote the file, and nobody has added data to it since."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _TESTS[container_of(path, str(path))](path)
    except Exception:  # libraries raise all kinds of error on a file that is not theirs
        return False


def is_ours(entries: Mapping[str, Any], key: str = "creator") -> bool:
    return str(entries.get(key)).startswith(CREATOR)


def _is_text_export(path: Path) -> bool:
    with path.open("rb") as file:
        first = file.readline(10_000)
    if first.startswith(b"{") and path.stat().st_size < _LARGEST_JSON:
        return is_ours(entries := json.loads(path.read_bytes())) and "verdict" in entries
    return bool(re.fullmatch(_CSV_HEADER, first))


def _is_npz_export(path: Path) -> bool:
    with np.load(path) as arrays:
        return is_ours(arrays)


def _is_hdf5_export(path: Path) -> bool:
    with h5py.File(path) as file:
        if "sacc_hdf5_version" not in file:
            return is_ours(file.attrs) and set(file) <= {"meta", "data", "ancil", "qp"}
    return _is_sacc_export(path)


def _is_fits_export(path: Path) -> bool:
    from astropy.io import fits

    with fits.open(path) as file:
        if "SACCFVER" not in file[0].header:
            samples = {re.sub(r"_REALISATION_\d+$", "", table.name.upper()) for table in file[1:]}
            return is_ours(file[0].header) and len(samples) == 1
    return _is_sacc_export(path)


def _is_sacc_export(path: Path) -> bool:
    data = open_sacc(path, str(path))
    samples = {name.rpartition("_")[0] for name in data.tracers}
    return is_ours(data.metadata) and not len(data) and len(samples) == 1


_TESTS = {"text": _is_text_export, "zip": _is_npz_export, "hdf5": _is_hdf5_export, "fits": _is_fits_export}
