"""A plain table with one measurement a row: probe, bin, bin, angle, value, error."""

from pathlib import Path
from typing import Any

from ..errors import InputError, check_keys, suggestion
from ..survey.scales import DEGREES_PER
from .delimited import HEAD_LINES, Table, column_name, find_table
from .point_scales import Layout, Point
from .points import survey_fields
from .survey_keys import LongTable
from .text import read_text
from .toml_file import resolve

UNITS = {"deg": "deg", "degrees": "deg", "arcmin": "arcmin", "rad": "rad", "radians": "rad"}
ROLES = {
    "probe": ("probe", "type"),
    "bin_i": ("bin_i", "bin1", "bin_1", "bini", "i", "bin"),
    "bin_j": ("bin_j", "bin2", "bin_2", "binj", "j", "bin"),
    "theta": (
        "theta",
        "angle",
        "θ",
        *(f"{name}_{unit}" for name in ("theta", "angle", "θ") for unit in UNITS),
    ),
    "value": ("value", "w", "xi", "cl"),
    "error": ("error", "err", "sigma", "errors", "uncertainty", "w_err", "xi_err", "cl_err"),
}
ELL_NAMES = ("ell", "l", "multipole")
PROBES = ("sc", "cz", "spec_auto")


def read(table: LongTable, folder: Path, layout: Layout) -> dict[str, Any]:
    name, renamed = table.file, table.columns
    key = f"[table] file: {name}"
    lines = read_text(resolve(folder, name), "[table] file").splitlines(keepends=True)
    check_keys("[table] columns", renamed, [*ROLES, "ell"])
    roles = ROLES | {"theta": (*ROLES["theta"], *ELL_NAMES)}
    for role in renamed:
        roles["theta" if role == "ell" else role] = (renamed[role],)
    optional = [] if "error" in renamed else ["error"]
    found = find_table(lines[:HEAD_LINES], roles, optional, key, table.decimal)
    spare = [name for place, name in enumerate(found.names) if name and place not in found.columns.values()]

    shift = 1 - table.first_bin
    heading, points = found.names[found.columns["theta"]], []
    for line, cells in found.rows(lines):
        probe = column_name(cells["probe"])
        has_bin = any(cells[role].strip().isdecimal() for role in ("bin_i", "bin_j"))
        if probe in PROBES or (has_bin and probe != "total"):  # a spreadsheet sums the bin numbers too
            points.append(_point(found, line, cells, shift))
        elif (unit := column_name(cells["theta"])) in UNITS:  # a row of units; others are totals or remarks
            heading += f"_{unit}"
    kind = "ell" if "ell" in renamed or (heading in ELL_NAMES and "theta" not in renamed) else "theta"
    factor = DEGREES_PER[_unit(heading, layout.theta_unit, name)] if kind == "theta" else 1.0
    fields = survey_fields(
        [point._replace(scale=point.scale * factor) for point in points], kind, layout, key
    )
    if "error" not in found.columns and spare:
        fields["notes"].append(f"{name} has no column called error; {', '.join(spare)} went unused.")
    return fields


def _unit(heading: str, stated: str | None, name: str) -> str:
    in_heading = UNITS.get(heading.rpartition("_")[2])
    if in_heading and stated and in_heading != stated:
        raise InputError(f"theta_unit: {stated!r}, but {name} has the column {heading}. Correct one of them.")
    if not (unit := in_heading or stated):
        raise InputError(
            f"theta_unit: the angles in {name} need a unit. Add one of: {', '.join(DEGREES_PER)}."
        )
    return unit


def _point(table: Table, line: int, cells: dict[str, str], shift: int) -> Point:
    probe = column_name(cells.pop("probe"))
    if probe not in PROBES:
        raise InputError(
            f"{table.key}, line {line}: the probe {probe!r} is not known. {suggestion(probe, PROBES)}"
        )
    values = {role: table.number(line, role, cell) for role, cell in cells.items()}
    if not all(values[role] % 1 == 0 and abs(values[role]) < 1e6 for role in ("bin_i", "bin_j")):
        raise InputError(f"{table.key}, line {line}: a bin is missing or not a whole number. Correct it.")
    if not values["theta"] > 0:
        raise InputError(
            f"{table.key}, line {line}: the angle is missing or not above zero. Give the bin centre."
        )
    i, j = int(values["bin_i"]) + shift, int(values["bin_j"]) + shift
    return Point(probe, i, j, values["theta"], values["value"], values.get("error", float("nan")))
