"""A survey as a group of posterior.nc."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from ..results.record import strict_json
from ..survey import Survey
from ..survey.keywords import DEFAULTS
from ..survey.pair_order import OUR_ORDER
from ..survey.scales import Scales
from ..theory import Cosmology


def survey_dataset(survey: Survey) -> xr.Dataset:
    values = {name: getattr(survey, name) for name in DEFAULTS}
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


def restore_survey(dataset: xr.Dataset) -> Survey:
    """The survey as it was fitted. It skips validation, which a later release may make stricter."""
    stored = {name: _tuples(value) for name, value in json.loads(dataset.attrs["fields"]).items()}
    stored |= {name: variable.values for name, variable in dataset.data_vars.items()}
    state = DEFAULTS | stored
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
        slices = state["z_edges"][np.array(state["shells"])[:, None] + [-1, 0]]
        state.update(reference_names=("spec",), spec_edges=slices, spec_sample=np.zeros(len(slices), int))
        state["spec_normalised"] = np.zeros(len(slices), bool)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
