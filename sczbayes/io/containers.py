"""Binary files are told apart by their content, never by their names."""

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from .text import opening

SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"\x89HDF": "hdf5",
    b"PAR1": "parquet",
    b"PK\3\4": "zip",
    b"\x80": "pickle",
}
_OTHER_CONTAINERS = {
    "parquet": "a Parquet table",
    "zip": "a NumPy or zip archive",
    "pickle": "a pickle, which is never loaded",
    "text": "neither FITS nor HDF5",
}
SACC, TWO_POINT, QP, TREECORR = "a SACC file", "a CosmoSIS two-point file", "a qp ensemble", "TreeCorr output"
_WHERE_IT_GOES = {
    SACC: "Name it as [sacc] file.",
    TWO_POINT: "Name it as [twopoint] file for its correlations, or as [prior] nz for its n(z).",
    QP: "Name it as [prior] nz.",
    TREECORR: "Name it under [treecorr].",
}


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def open_bytes(path: Path) -> Any:
    return gzip.open(path) if is_gzipped(path) else path.open("rb")


def container_of(path: Path, key: str) -> str:
    """One of the values of SIGNATURES, or "text"."""
    with opening(path, key.partition(":")[0]), open_bytes(path) as file, damaged(key, "a file"):
        head = file.read(16)
    return next((kind for start, kind in SIGNATURES.items() if head.startswith(start)), "text")


@contextmanager
def damaged(key: str, kind: str) -> Iterator[None]:
    """Report a library's failure to read a file as bad input. They raise all kinds of exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        raise InputError(f"{key} cannot be read as {kind} ({cause}). Write or copy it again.") from None


def kind_of(path: Path, key: str) -> str:
    """What a file holds, in words: one of the kinds that we read, or else its container and contents."""
    container = container_of(path, key)
    if container not in ("fits", "hdf5"):
        return _OTHER_CONTAINERS[container]
    with damaged(key, container.upper()):
        names, keywords = _fits_contents(path) if container == "fits" else _hdf5_contents(path)
    endings = {name.lower().rpartition("/")[2] for name in names}
    marks = {
        SACC: "SACCTYPE" in keywords or {"binning", "mean"} <= endings,
        TWO_POINT: bool({"2PTDATA", "NZDATA"} & keywords),
        QP: {"meta", "data"} <= endings,
        TREECORR: "r_nom" in endings | keywords,
        "the posterior of a fit": "posterior" in endings,
    }
    listed = ", ".join(name for name in names[:40] if name and "/" not in name) or "no named part"
    return next(
        (kind for kind in marks if marks[kind]), f"another kind of {container.upper()} file ({listed})"
    )


def refuse_other_kind(path: Path, key: str, wanted: str) -> None:
    if (kind := kind_of(path, key)) != wanted:
        raise InputError(f"{key} is {kind}, and not {wanted}. {_WHERE_IT_GOES.get(kind, 'Check the path.')}")


def _fits_contents(path: Path) -> tuple[list[str], set[str]]:
    """The names of the parts, and the keywords and columns that any of them has."""
    from astropy.io import fits

    with fits.open(path) as file:
        columns = {str(name).lower() for hdu in file for name in hdu.header["TTYPE*"].values()}
        return [hdu.name for hdu in file[1:]], {card for hdu in file for card in hdu.header} | columns


def _hdf5_contents(path: Path) -> tuple[list[str], set[str]]:
    import h5py

    names: list[str] = []
    with open_bytes(path) as stream, h5py.File(stream) as file:
        file.visit(names.append)
        return names, {attribute for name in names for attribute in file[name].attrs}
