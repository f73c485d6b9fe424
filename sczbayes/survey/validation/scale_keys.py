"""Each probe's scales, from the keys that state them."""

from collections.abc import Mapping
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...errors import InputError, check_choice, check_keys
from ...theory import FIDUCIAL
from ..probe_keys import SCALE_KEYS
from ..scales import DEGREES_PER, R_KINDS, Scales, megaparsecs_per
from .values import Fields, increasing, intervals, real_number


def own_scales(key: str, value: Any, fields: Fields) -> Scales | None:
    """From a `Scales`, or from a table of SCALE_KEYS. `fields` gives the default unit and the cosmology."""
    if value is None or isinstance(value, Scales):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f'{key}: expected a table such as {{"theta": [0.1, 0.3]}}, found {brief(value)}.')
    check_keys(key, value, SCALE_KEYS)
    try:
        return _from_keys(value, fields)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _from_keys(table: Mapping[str, Any], fields: Fields) -> Scales:
    names = [name for name in ("theta", "ell", "r") if name in table or f"{name}_edges" in table]
    if len(names) != 1:
        found = " and ".join(names) + " are both given" if names else f"{', '.join(table)} has no scales"
        raise InputError(f"{found}. Give one of theta, ell and r, or their _edges, beside the data.")
    [name] = names
    factor = _unit_factor(name, table, fields)
    centres = increasing(name, table[name], positive=True) * factor if name in table else None
    low = high = None
    if (edges := f"{name}_edges") in table:
        low, high = intervals(edges, table[edges]).T * factor
        if name != "ell" and low.min() <= 0:
            raise InputError(f"{edges}: the lowest is 0. Give the smallest separation that was counted.")
        if centres is not None and (len(centres) != len(low) or ((centres < low) | (centres > high)).any()):
            raise InputError(f"{edges}: they do not enclose the values of {name}. Correct one, or give one.")
    power = real_number("weight_power", table.get("weight_power", 1.0), -4, 4)
    check_choice("r_kind", r_kind := table.get("r_kind", "comoving"), R_KINDS)
    scales = Scales(r_kind if name == "r" else name, centres, low, high, power)
    if name == "theta" and (largest := np.max(scales.centres if high is None else high)) > 180:
        raise InputError(f"theta: the largest angle is {largest:g} degrees, above 180. Check theta_unit.")
    return scales


def _unit_factor(name: str, table: Mapping[str, Any], fields: Fields) -> float:
    if name == "theta":
        unit = table.get("theta_unit", fields["theta_unit"] or "deg")
        check_choice("theta_unit", unit, DEGREES_PER)
        return DEGREES_PER[unit]
    if name == "r":
        if "r_unit" not in table:
            raise InputError('r_unit: comoving separations need a unit. Add r_unit = "Mpc" or "Mpc/h".')
        return megaparsecs_per(table["r_unit"], fields["cosmology"] or FIDUCIAL)
    return 1.0


def scale_table(scales: Scales) -> dict[str, Any]:
    """The keys that give these scales again."""
    name = "r" if scales.is_separation else scales.kind
    table: dict[str, Any] = {name: scales.centres.tolist()}
    if scales != Scales(scales.kind, scales.centres, weight_power=scales.weight_power):
        touching = np.array_equal(scales.low[1:], scales.high[:-1])
        edges = np.r_[scales.low, scales.high[-1]] if touching else np.c_[scales.low, scales.high]
        table[f"{name}_edges"] = edges.tolist()
    if scales.weight_power != 1:
        table["weight_power"] = scales.weight_power
    return (
        table
        | {"theta": {"theta_unit": "deg"}, "r": {"r_unit": "Mpc", "r_kind": scales.kind}, "ell": {}}[name]
    )
