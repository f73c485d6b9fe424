"""What the catalogues file says about the survey that no catalogue can tell. It is copied into the survey."""

from pathlib import Path
from typing import Any

from ..common.survey_keys import KnownKeys, Theory
from ..io.file_keywords import file_keywords, in_file_terms
from ..survey.validation.binning import sky_area

PASSED_ON = {key: () for key in KnownKeys.model_fields} | {"theory": (*Theory.keys(),)}


def passed_on(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Fields of the Survey, from keys that mean the same as in the survey file."""
    known = KnownKeys.parse({key: document[key] for key in PASSED_ON if key in document})
    with in_file_terms() as labels:
        fields = {"name": folder.resolve().name, "tomography": None} | file_keywords(known, folder, labels)
    if "area_deg2" in document:
        fields["area_deg2"] = sky_area(document["area_deg2"])
    return fields
