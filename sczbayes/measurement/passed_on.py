"""What the catalogues file says about the survey that no catalogue can tell. It is copied into the survey."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.arrays import read_array
from ..io.survey_assembly import NEVER_FILES, convert_slopes
from ..io.survey_keys import SECTIONS, in_file_terms, values_by_field
from ..survey.probe_keys import COLOUR_KEYS
from ..survey.validation.binning import sky_area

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

    try:
        convert_slopes(fields)
    except InputError as error:
        raise InputError(in_file_terms(error, labels)) from None
    if "area_deg2" in document:
        fields["area_deg2"] = sky_area(document["area_deg2"])
    return fields
