"""What the catalogues file says about the survey that no catalogue can tell. It is copied into the survey."""

from pathlib import Path
from typing import Any

from ..errors import check_choice
from ..io.arrays import read_array
from ..io.survey_assembly import NEVER_FILES, SLOPE_CONVENTIONS
from ..io.survey_keys import SECTIONS, SLOPE_KEYS, values_by_field
from ..probe_keys import COLOUR_KEYS
from ..validation.binning import sky_area
from ..validation.values import numbers

PASSED_ON = {name: [*SECTIONS[name]] for name in ("magnification", "prior", "theory", "reference")}
PASSED_ON["prior"] += COLOUR_KEYS


def passed_on(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Fields of the Survey, from keys that mean the same as in the survey file."""
    labels: dict[str, str] = {}
    given = {key: document[key] for key in ("name", "tomography", *PASSED_ON) if key in document}
    fields = values_by_field({"name": folder.resolve().name, "tomography": None} | given, labels)
    for table in (fields, fields.get("colours", {})):
        for key, value in table.items():
            if isinstance(value, str) and key not in NEVER_FILES:
                table[key] = read_array(value, folder, labels.get(key, f"[prior] {key}"))

    convention = fields.pop("slope_convention", "alpha")
    check_choice("[magnification] convention", convention, SLOPE_CONVENTIONS)
    factor, offset = SLOPE_CONVENTIONS[convention]
    for key in fields.keys() & {*SLOPE_KEYS} if convention != "alpha" else ():
        fields[key] = (factor * numbers(labels[key], fields[key]) + offset * key.endswith("slopes"))[()]
    if "area_deg2" in document:
        fields["area_deg2"] = sky_area(document["area_deg2"])
    return fields
