"""Each probe's scales, from the keys that state them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.survey_keys import ScaleKeys
from ...errors import InputError, check_choice
from ...theory import FIDUCIAL, Cosmology
from ..keywords import Keywords
from ..pairs import Pairs
from ..scales import DEGREES_PER, Scales, megaparsecs_per
from .binning import in_degrees
from .values import increasing, intervals, real_number


def common_scales(given: Keywords) -> Scales | None:
    """Those of every probe that states none of its own."""
    check_choice("theta_unit", unit := given.theta_unit or "deg", DEGREES_PER)
    if given.ell is None:
        return None if given.theta is None else Scales("theta", in_degrees("theta", given.theta, unit))
    if given.theta is not None:
        raise InputError("ell: theta is given too. Keep theta for w(theta), or ell for C_ell.")
    return Scales("ell", increasing("ell", given.ell, positive=True))


def check_common_scales(common: Scales | None, pairs: Mapping[str, Pairs]) -> None:
    scales = [own for probe in pairs.values() for own in probe.scales if own]
    if common and not any(common.same_bins(Scales(own.kind, own.centres)) for own in scales):
        raise InputError(
            f"{common.kind}: no data were measured at these {len(common)} scales: each probe has its own, or "
            "one number a pair. Remove it, and state the scales beside the data."
        )


def own_scales(key: str, given: Keywords, n_samples: int) -> tuple[Scales | None, ...]:
    stated = getattr(given, key)
    stated = stated if isinstance(stated, tuple | list) else [stated] * n_samples
    if len(stated) != n_samples:
        raise InputError(f"{key}: expected one per sample ({n_samples}), found {len(stated)}.")
    cosmology = Cosmology.of(given.cosmology or FIDUCIAL)
    try:
        return tuple(scales_of(value, given.theta_unit or "deg", cosmology) for value in stated)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def scales_of(value: Any, theta_unit: str, cosmology: Cosmology) -> Scales | None:
    """From a `Scales`, or from a table of `ScaleKeys`, for which `theta_unit` is the default."""
    if value is None or isinstance(value, Scales):
        return value
    table = ScaleKeys.parse(value).stated()
    names = [name for name in ("theta", "ell", "r") if name in table or f"{name}_edges" in table]
    if len(names) != 1:
        found = " and ".join(names) + " are both given" if names else f"{', '.join(table)} has no scales"
        raise InputError(f"{found}. Give one of theta, ell and r, or their _edges, beside the data.")
    [name] = names
    kind, factor = name, DEGREES_PER[table.get("theta_unit", theta_unit)] if name == "theta" else 1.0
    if name == "r":
        if "r_unit" not in table:
            raise InputError('r_unit: separations need a unit. Add r_unit = "Mpc" or "Mpc/h".')
        kind, factor = table.get("r_kind", "comoving"), megaparsecs_per(table["r_unit"], cosmology)
    centres = increasing(name, table[name], positive=True) * factor if name in table else None
    low = high = None
    if (edges := f"{name}_edges") in table:
        low, high = intervals(edges, table[edges]).T * factor
        if name != "ell" and low.min() <= 0:
            raise InputError(f"{edges}: the lowest is 0. Give the smallest separation that was counted.")
        if centres is not None and (len(centres) != len(low) or ((centres < low) | (centres > high)).any()):
            raise InputError(f"{edges}: they do not enclose the values of {name}. Correct one, or give one.")
    scales = Scales(
        kind, centres, low, high, real_number("weight_power", table.get("weight_power", 1), -4, 4)
    )
    if name == "theta" and (largest := np.max(scales.centres if high is None else high)) > 180:
        raise InputError(f"theta: the largest angle is {largest:g} degrees, above 180. Check theta_unit.")
    return scales


def scale_table(scales: Scales) -> dict[str, Any]:
    """The keys that give these scales again."""
    name = "r" if scales.is_separation else scales.kind
    table: dict[str, Any] = {name: scales.centres.tolist()}
    if scales.has_own_edges:
        touching = np.array_equal(scales.low[1:], scales.high[:-1])
        edges = np.r_[scales.low, scales.high[-1]] if touching else np.c_[scales.low, scales.high]
        table[f"{name}_edges"] = edges.tolist()
    if scales.weight_power != 1:
        table["weight_power"] = scales.weight_power
    return (
        table
        | {"theta": {"theta_unit": "deg"}, "r": {"r_unit": "Mpc", "r_kind": scales.kind}, "ell": {}}[name]
    )
