"""posterior.nc: a result's groups and its survey in one netCDF-4 file, followed by its checksum.

Readers of netCDF ignore what follows the file's end. The checksum is of the bytes, and is tested before
the groups are parsed, as HDF5 can hang or crash on damaged ones.
"""

import hashlib
import io
import json
from pathlib import Path

import h5py
import xarray as xr

from ..errors import InputError
from ..io.atomic import file_in_memory
from ..survey import Survey
from ..version import __version__
from .stored_survey import restore_survey, survey_dataset

FILE_NAME = "posterior.nc"
# Raise it only when an older release would misread the file, and keep reading the older ones.
# 2: the survey may have several references, slices and scales of their own, and colours.
# 3: the checksum, and cuts of scales.
FORMAT_VERSION = 3
FIRST_WITH_CHECKSUM = 3
_LABEL = b"\nsha256 of all before this line: "
_CHECKSUM_BYTES = len(_LABEL) + 64


def write_posterior(tree: xr.DataTree, survey: Survey, path: Path) -> None:
    groups = {name: node.to_dataset().drop_encoding() for name, node in tree.children.items()}
    root = xr.Dataset(attrs={**tree.attrs, "format_version": FORMAT_VERSION})
    whole = xr.DataTree.from_dict({"/": root, **groups, "survey": survey_dataset(survey)})
    with file_in_memory(path) as file:
        whole.to_netcdf(file, engine="h5netcdf")
        file.seek(0, io.SEEK_END)
        file.write(_checksum(file.getvalue()))


def read_posterior(path: Path) -> tuple[xr.DataTree, Survey]:
    """Read all of a posterior file, or of the one in a folder, into memory."""
    if path.is_dir():
        path = path / FILE_NAME
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the folder that `sczbayes fit -o DIR` wrote.")
    try:
        contents = path.read_bytes()  # once, as another fit may replace the file meanwhile
        _check(path, contents)
        with xr.open_datatree(io.BytesIO(contents), engine="h5netcdf") as stored:
            tree = stored.load()
        survey = restore_survey(tree["survey"].to_dataset())
        for name in ("summary", "settings", "versions"):
            json.loads(tree.attrs[name])
        tree["posterior/P"]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path}: damaged, or not a complete sczbayes posterior file ({error}). "
            "Give the folder that `sczbayes fit -o DIR` wrote; if this is it, copy it or fit again."
        ) from error
    del tree["survey"]
    return tree, survey


def _checksum(contents: bytes | memoryview) -> bytes:
    return _LABEL + hashlib.sha256(contents).hexdigest().encode()


def _check(path: Path, contents: bytes) -> None:
    with h5py.File(io.BytesIO(contents), "r") as file:
        version = int(file.attrs["format_version"].item())
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version}, but sczbayes {__version__} reads only up to "
            f"{FORMAT_VERSION}. A newer release wrote it: upgrade sczbayes."
        )
    body, ending = memoryview(contents)[:-_CHECKSUM_BYTES], contents[-_CHECKSUM_BYTES:]
    if (version >= FIRST_WITH_CHECKSUM or ending.startswith(_LABEL)) and ending != _checksum(body):
        raise InputError(
            f"{path}: damaged, or changed by another program, as it does not match its checksum. "
            "Restore it from a copy, or fit again."
        )
