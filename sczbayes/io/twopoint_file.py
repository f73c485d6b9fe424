"""CosmoSIS's two-point FITS files: SC with its covariance, and n(z) as a prior."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..survey.validation.limits import check_memory
from .containers import TWO_POINT, damaged, refuse_other_kind
from .point_scales import Layout, Point, degrees_per
from .points import survey_fields
from .survey_keys import TwoPoint
from .toml_file import resolve

SCALE_OF = {("GPR", "GPR"): "theta", ("GPF", "GPF"): "ell"}  # galaxy positions, in real and Fourier space


def read(table: TwoPoint, folder: Path, layout: Layout) -> dict[str, Any]:
    key = f"[twopoint] file: {table.file}"
    with _opened(resolve(folder, table.file), key) as file:
        clustering = [hdu for hdu in file if hdu.header.get("2PTDATA") and _quantities(hdu) in SCALE_OF]
        if not clustering:
            held = ", ".join(hdu.name for hdu in file[1:9])
            raise InputError(
                f"{key} has no clustering data; it holds {held}. Give a file with w(theta) or C_ell."
            )
        hdu = _chosen(clustering, table.sc, key, 'Choose with sc = "{}" in [twopoint].')
        if len({str(hdu.header.get(f"KERNEL_{n}")).lower() for n in (1, 2)}) > 1:
            raise InputError(
                f"{key}: {hdu.name} correlates two different samples. Name that of one sample in sc."
            )
        columns = {name.upper(): hdu.data[name] for name in hdu.columns.names}
        if "ANG" not in columns:
            raise InputError(f"{key}: {hdu.name} has no column ANG. Add the centres of the bins.")
        kind, factor = SCALE_OF[_quantities(hdu)], 1.0
        if kind == "theta":
            factor = degrees_per(hdu.columns["ANG"].unit or layout.theta_unit, layout.unit_of_files, key)
        unknown = np.full(len(hdu.data), np.nan)
        scale, low, high = (factor * columns.get(name, unknown) for name in ("ANG", "ANGLEMIN", "ANGLEMAX"))
        rows = zip(
            columns["BIN1"].tolist(),
            columns["BIN2"].tolist(),
            scale,
            columns["VALUE"],
            unknown,
            low,
            high,
            strict=True,
        )
        points, covariance = [Point("sc", *row) for row in rows], _covariance(file, hdu, key)
    return survey_fields(points, kind, layout, key, covariance=covariance)


def read_nz(path: Path, extension: str | None, n_photo: int, key: str) -> dict[str, np.ndarray]:
    """`nz` (sample, photo, z) with its grid. The samples are the extension's realisations, if it has any."""
    with _opened(path, key) as file:
        samples: dict[str, list[Any]] = {}
        for hdu in (hdu for hdu in file if hdu.header.get("NZDATA")):
            samples.setdefault(re.sub(r"_realisation_\d+$", "", hdu.name.lower()), []).append(hdu)
        if not samples:
            raise InputError(f"{key} holds no n(z): no extension has NZDATA = T. Give a file with one.")
        name = _chosen_name(list(samples), extension, key, f'Name one, as "{path.name}:{{}}".')
        tables = [hdu.data for hdu in samples[name] if hdu.name.lower() != name] or [samples[name][0].data]
        count = sum(bool(re.fullmatch(r"BIN\d+", column.upper())) for column in tables[0].names)
        if count != n_photo:
            raise InputError(f"{key}: {name} has {count} bins, but the survey {n_photo}. Check photo_edges.")
        low, middle, high = (np.array(tables[0][column], float) for column in ("Z_LOW", "Z_MID", "Z_HIGH"))
        if any(not np.array_equal(table["Z_MID"], middle) for table in tables):
            raise InputError(
                f"{key}: the realisations have different redshift grids. Write them on one grid."
            )
        nz = np.array([[table[f"BIN{j + 1}"] for j in range(count)] for table in tables], float)
    if np.allclose(low[1:], high[:-1], rtol=0, atol=1e-3 * np.diff(middle).min(initial=1)):
        return {"z_edges": np.r_[low, high[-1]], "nz": nz}
    return {"z": middle, "nz": nz}  # rows that overlap or leave gaps are samples of a curve


@contextmanager
def _opened(path: Path, key: str) -> Iterator[Any]:
    from astropy.io import fits

    refuse_other_kind(path, key, TWO_POINT)
    with damaged(key, TWO_POINT), fits.open(path, memmap=False) as file:
        yield file


def _quantities(hdu: Any) -> tuple[str, str]:
    return hdu.header.get("QUANT1"), hdu.header.get("QUANT2")


def _chosen(hdus: list[Any], wanted: str | None, key: str, cure: str) -> Any:
    by_name = {hdu.name.lower(): hdu for hdu in hdus}
    return by_name[_chosen_name(list(by_name), wanted, key, cure)]


def _chosen_name(names: list[str], wanted: str | None, key: str, cure: str) -> str:
    if wanted is None and len(names) > 1:
        raise InputError(f"{key} holds {', '.join(names)}. {cure.replace('{}', names[0])}")
    if wanted is not None and wanted.lower() not in names:
        raise InputError(f"{key} has no extension '{wanted}' of this kind. {suggestion(wanted, names)}")
    return (wanted or names[0]).lower()


def _covariance(file: Any, data: Any, key: str) -> np.ndarray | None:
    """The extension's own block. The matrix spans all measurements, and its header says where each starts."""
    matrices = sorted(
        (hdu for hdu in file if hdu.header.get("COVDATA")), key=lambda hdu: hdu.name != "COVMAT"
    )
    for hdu in matrices[:1]:
        check_memory(key, hdu.shape)
        starts = {
            str(name).lower(): hdu.header[f"STRT_{card[5:]}"] for card, name in hdu.header["NAME_*"].items()
        }
        if (start := starts.get(data.name.lower())) is not None:
            end = min([later for later in starts.values() if later > start], default=hdu.shape[0])
            if end - start != len(data.data):
                raise InputError(
                    f"{key}: {data.name} has {len(data.data)} rows, but {end - start} in {hdu.name}. "
                    "Write it again."
                )
            return np.array(hdu.data[start:end, start:end], float)
    return None
