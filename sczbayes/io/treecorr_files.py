"""TreeCorr's NN output in ASCII, FITS or HDF5, read without TreeCorr and without `eval`."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..survey.validation.limits import check_memory
from .containers import TREECORR, container_of, damaged, refuse_other_kind
from .delimited import cells_of, number_rows
from .pair_files import Correlation, read_pairs
from .point_scales import Layout, degrees_per
from .survey_keys import TreeCorr
from .text import read_text

Content = tuple[dict[str, np.ndarray], dict[str, Any], np.ndarray | None]  # columns, parameters, covariance


def read(table: TreeCorr, folder: Path, layout: Layout) -> dict[str, Any]:
    return read_pairs(table, "[treecorr]", folder, layout, partial(_read_file, unit=table.theta_unit))


def _read_file(path: Path, key: str, unit: str | None) -> Correlation:
    reader = {"fits": _read_fits, "hdf5": _read_hdf5}.get(container_of(path, key), _read_ascii)
    if reader is not _read_ascii:
        refuse_other_kind(path, key, TREECORR)
    with damaged(key, TREECORR):
        columns, parameters, covariance = reader(path, key)
    columns = {name.lower(): values for name, values in columns.items()}
    parameters = {name.lower(): str(value).strip() for name, value in parameters.items()}
    if parameters.get("corr", "NN") != "NN" or not {"r_nom", "dd"} <= columns.keys():
        raise InputError(f"{key} is not the output of an NNCorrelation; it holds {', '.join(columns)}.")
    if "xi" not in columns:
        raise InputError(f"{key} holds pair counts but no xi. Write it with write(name, rr=rr, dr=dr).")
    d = len(columns["xi"])
    if covariance is not None and covariance.shape != (d, d):
        raise InputError(f"{key} has {d} rows and a covariance of shape {covariance.shape}. Write it again.")

    notes, error_notes = [], []
    if "rr" in columns and not {"dr", "rd"} & columns.keys():
        notes.append("TreeCorr files without DR counts hold DD/RR - 1, which is noisier than Landy-Szalay.")
    if parameters.get("var_method", "shot") == "shot":
        error_notes.append(
            "TreeCorr's errors are shot noise alone, which is too small on large scales. "
            'Measure with patches and var_method="jackknife".'
        )
    degrees, edges = _degrees_per_unit(parameters, unit, key), None
    linear = parameters.get("bin_type") == "Linear"
    if (d == 1 or linear) and {"min_sep", "max_sep"} <= parameters.keys():  # otherwise the centres show them
        low, high = (degrees * float(parameters[end]) for end in ("min_sep", "max_sep"))
        edges = np.linspace(low, high, d + 1) if linear else np.array([low, high])
    return Correlation(
        columns["r_nom"] * degrees,
        np.where(columns.get("rr", np.ones(d)) > 0, columns["xi"], np.nan),
        columns.get("sigma_xi"),
        covariance,
        tuple(notes),
        tuple(error_notes),
        edges,
    )


def _degrees_per_unit(parameters: dict[str, str], stated: str | None, key: str) -> float:
    if parameters.get("metric", "Euclidean") not in ("Euclidean", "Arc", "Periodic"):
        raise InputError(f"{key} uses the metric {parameters['metric']}, not angles. Measure w(theta).")
    if parameters.get("sep_units", "None") not in ("", "None"):
        return degrees_per(parameters["sep_units"], stated, key)
    if parameters.get("coords") == "spherical" or parameters.get("metric") == "Arc":
        return degrees_per("rad", stated, key)
    if stated is None:
        raise InputError(
            f"{key} does not give its separations as angles. If they are, add theta_unit to [treecorr]."
        )
    return degrees_per(stated, None, key)


def _read_ascii(path: Path, key: str) -> Content:
    # "## name" opens a section, and "## {...}" holds its parameters.
    parts = re.split(r'^[ "]*##[ \t,;|"]+(\w+)[ \t,;|"]*$', read_text(path, key), flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    main = sections.get("main", parts[0])
    parameters = dict(re.findall(r"'(\w+)':[\s,;|]+(?:np\.\w+\()?'?([\w.+-]*)", main.replace('"', " ")))
    header = re.search(r'^[ "]*#(?!#)(.*\br_nom\b.*)$', main, re.MULTILINE | re.IGNORECASE)
    if header is None:
        raise InputError(f"{key} has no line of column names with r_nom. Give the file as TreeCorr wrote it.")
    values = np.array(number_rows(main.splitlines(), key))
    if len(names := cells_of(header[1])) != values.shape[1]:
        raise InputError(
            f"{key} has {len(names)} column names over {values.shape[1]} columns. "
            "Give the file as TreeCorr wrote it."
        )
    covariance = np.array(number_rows(sections["cov"].splitlines(), key)) if "cov" in sections else None
    return dict(zip(names, values.T, strict=True)), parameters, covariance


def _read_fits(path: Path, key: str) -> Content:
    from astropy.io import fits

    with fits.open(path) as file:
        main = file["main" if "main" in file else 1]
        columns = {name: np.array(main.data[name], float) for name in main.columns.names}
        return columns, dict(main.header), np.array(file["cov"].data, float) if "cov" in file else None


def _read_hdf5(path: Path, key: str) -> Content:
    import h5py

    def array(dataset: Any) -> np.ndarray:
        check_memory(key, dataset.shape)
        return np.array(dataset, float)

    with h5py.File(path) as file:
        main = file.get("main", file)
        columns = {name: array(item) for name, item in main.items() if isinstance(item, h5py.Dataset)}
        return columns, dict(main.attrs), array(file["cov/data"]) if "cov" in file else None
