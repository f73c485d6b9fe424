"""Arrays in NumPy files, named as "file.npy", "file.npz" or "file.npz:key". Nothing is ever unpickled."""

import re
import zipfile
import zlib
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError, suggestion
from ..survey.validation.limits import check_memory
from .text import opening
from .toml_file import resolve

DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_array(spec: Any, folder: str | Path, key: str) -> np.ndarray:
    """The float64 array that `spec` names, relative to `folder`. Messages start with `key`.

    The name may end in an index and a transpose, as in "file.npz:key[:, :42].T".
    """
    if not isinstance(spec, str) or "\0" in spec:
        raise InputError(f'{key}: expected "file.npy", "file.npz" or "file.npz:key", found {spec!r:.60}.')
    parts = re.fullmatch(r"(.*?)(?:\[([-\d\s:,]+)\])?(\.T)?", spec, re.DOTALL)
    assert parts is not None
    array = _stored(parts[1], Path(folder), key)
    if parts[2]:
        array = _part(array, parts[2], key)
    return array.T.copy() if parts[3] else array


def _part(array: np.ndarray, index: str, key: str) -> np.ndarray:
    try:
        axes = [[int(n) if n.strip() else None for n in axis.split(":")] for axis in index.split(",")]
        return np.array(array[tuple(slice(*axis) if len(axis) > 1 else axis[0] for axis in axes)])
    except (IndexError, ValueError, TypeError, OverflowError):
        raise InputError(
            f"{key}: [{index}] is no part of an array of shape {array.shape}. Index it as in NumPy, from 0."
        ) from None


def _stored(spec: str, folder: Path, key: str) -> np.ndarray:
    named = re.fullmatch(r"(.*\.np[yz]):(.*)", spec, re.IGNORECASE)
    name, member = named.groups() if named else (spec, None)
    path = resolve(folder, name)
    where = f"{key}: {name}"
    with opening(path, key), path.open("rb") as file:
        try:
            if file.read(2) != b"PK":
                if member is not None:
                    raise InputError(f"{where} holds one unnamed array. Remove ':{member}'.")
                return _read_npy(file, path.stat().st_size, where)
            with zipfile.ZipFile(file) as archive:
                entry = _entry(archive, member, where, name)
                with archive.open(entry) as stream:
                    return _read_npy(stream, entry.file_size, where)
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"{where} is damaged ({error}). Save or copy it again.") from None


def _entry(archive: zipfile.ZipFile, member: str | None, where: str, name: str) -> zipfile.ZipInfo:
    entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
    if member is None and len(entries) == 1:
        return next(iter(entries.values()))
    if member is None:
        raise InputError(
            f'{where} holds {len(entries)} arrays ({", ".join(entries)}). Name one, as "{name}:key".'
        )
    if member not in entries:
        raise InputError(f"{where} has no array '{member}'. {suggestion(member, entries)}")
    return entries[member]


def _read_npy(stream: IO[bytes], size: int, where: str) -> np.ndarray:
    cure = "Save plain numbers with numpy.save."
    stream.seek(0)
    magic = stream.read(8)
    if not magic.startswith(npy.MAGIC_PREFIX):
        kind = "is a pickle, which is never loaded" if magic.startswith(b"\x80") else "is not a NumPy file"
        raise InputError(f"{where} {kind}. {cure}")
    read_header = npy.read_array_header_1_0 if magic[6:7] == b"\1" else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{where} holds pickled Python objects, which are never loaded. {cure}")
    if dtype.kind not in "fiu":
        raise InputError(f"{where} holds {dtype}, not real numbers. {cure}")
    check_memory(where, shape)
    if prod(shape) * dtype.itemsize > size:
        raise EOFError(f"too short for shape {shape}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False).astype(float, order="C", copy=False)
