"""posterior.nc: a result's groups and its survey, in one netCDF-4 file."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from ..errors import InputError
from ..io.atomic import atomic_path
from ..results.record import strict_json
from ..survey import Survey
from ..survey.scales import Scales
from ..survey.validation.joint import OUR_ORDER
from ..survey.validation.slices import check_slices
from ..theory import Cosmology
from ..version import __version__
from .netcdf import write_netcdf

FILE_NAME = "posterior.nc"
# Raise it only when an older release would misread the file, and keep reading the older ones.
FORMAT_VERSION = 2  # 2: the survey may have several references, slices and scales of their own, and colours


def write_posterior(tree: xr.DataTree, survey: Survey, path: Path) -> None:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    groups["survey"] = _survey_dataset(survey)
    with atomic_path(path) as scratch:
        write_netcdf(scratch, groups, {**tree.attrs, "format_version": FORMAT_VERSION})


def _survey_dataset(survey: Survey) -> xr.Dataset:
    values = {field.name: getattr(survey, field.name) for field in fields(Survey)}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in values.items() if name not in arrays and value is not None}
    for name in ("sc_scales", "cosmology"):
        rest[name] = values[name] and asdict(values[name])
    rest["cz_scales"] = [scales and asdict(scales) for scales in survey.cz_scales]
    # Axes are named by place and length, so that arrays share them: each dimension is slow to write.
    return xr.Dataset(
        {name: ([f"axis{k}_{n}" for k, n in enumerate(a.shape)], a) for name, a in arrays.items()},
        attrs={"fields": strict_json(rest), "derived": strict_json(sorted(survey.derived))},
    )


def read_posterior(path: Path) -> tuple[xr.DataTree, Survey]:
    """Read all of a posterior file, or of the one in a folder, into memory."""
    if path.is_dir():
        path = path / FILE_NAME
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the folder that `sczbayes fit -o DIR` wrote.")
    try:
        with h5netcdf.File(path, "r") as file:
            _check_format(path, file.attrs.get("format_version"))
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            tree = stored.load()
        survey = _restore_survey(tree["survey"].to_dataset())
        for name in ("summary", "settings", "versions"):
            json.loads(tree.attrs[name])
        tree["posterior/P"]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: not a complete sczbayes posterior file ({error}). "
            "Give the folder that `sczbayes fit -o DIR` wrote; if this is it, copy it or fit again."
        ) from error
    del tree["survey"]
    return tree, survey


def _check_format(path: Path, version: Any) -> None:
    if version is None:
        raise KeyError("format_version")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version}, but sczbayes {__version__} reads only up to "
            f"{FORMAT_VERSION}. A newer release wrote it: upgrade sczbayes."
        )


def _restore_survey(dataset: xr.Dataset) -> Survey:
    """The survey as it was fitted. It skips validation, which a later release may make stricter."""
    stored = {name: _tuples(value) for name, value in json.loads(dataset.attrs["fields"]).items()}
    stored |= {name: variable.values for name, variable in dataset.data_vars.items()}
    state = {field.name: stored.get(field.name, field.default) for field in fields(Survey)}
    if "cz_scales" in stored:
        state["sc_scales"] = state["sc_scales"] and Scales(**state["sc_scales"])
        state["cz_scales"] = tuple(scales and Scales(**scales) for scales in state["cz_scales"])
        state["cosmology"] = state["cosmology"] and Cosmology(**state["cosmology"])
    else:
        _complete_format_1(state)
    survey = object.__new__(Survey)
    survey.__setstate__(state | {"_derived": frozenset(json.loads(dataset.attrs["derived"]))})
    return survey


def _complete_format_1(state: dict[str, Any]) -> None:
    """Its surveys have one reference, whose slices are shells, and one set of scales."""
    kind = "ell" if state["theta"] is None else "theta"
    scales = None if state[kind] is None else Scales(kind, state[kind])
    state["sc_scales"] = None if state["sc"] is None else scales
    state["cz_scales"] = () if state["cz"] is None else (scales,)
    state["covariance_order"] = None if state["covariance"] is None else OUR_ORDER
    if state["cz"] is not None:
        state["reference_names"] = ("spec",)
        check_slices(state)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
