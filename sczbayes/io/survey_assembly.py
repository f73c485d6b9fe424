"""From the checked keys of a survey file to a `Survey`: arrays, other tools' files and theory."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..survey import Survey
from ..validation.binning import DEGREES_PER, in_degrees, redshift_edges
from ..validation.uncertainties import ERROR_FIELDS
from ..validation.values import increasing
from .arrays import read_array
from .points import Layout
from .survey_keys import READERS
from .toml_file import section

NEVER_FILES = (
    *("name", "notes", "theta_unit", "area_deg2", "tomography", "triangle", "shells"),
    *("realisation_kind", "n_realisations", "cosmology"),
)


def assemble(given: dict[str, Any], document: dict[str, Any], path: Path, labels: dict[str, str]) -> Survey:
    """`given` holds the file's values by field. `labels` learns which file each field came from."""
    if "theta" in given and "theta_unit" not in given:
        raise InputError(f"theta_unit: theta needs a unit. Add theta_unit, one of: {', '.join(DEGREES_PER)}.")
    if not isinstance(given.get("notes", ""), list | str):
        raise InputError('notes: expected a list of sentences, such as notes = ["..."].')

    def read_files(names: list[str]) -> None:
        for field in names:
            if field not in NEVER_FILES and isinstance(spec := given.get(field), str):
                given[field] = read_array(spec, path.parent, field)
                given[field].flags.writeable = False  # spares the Survey a copy
                labels[field] = f"{labels.get(field, field)} ({spec})"

    read_files(["z_edges", "photo_edges"])
    z_edges, photo_edges = redshift_edges(given.get("z_edges"), given.get("photo_edges"))
    read_files(list(given))
    layout = Layout(z_edges, len(z_edges) - 1, len(photo_edges) - 1, given.get("theta_unit"))
    for name in READERS:
        if name in document:
            reader = import_module(f".{READERS[name]}", __package__)
            found = reader.read(section(document, name, reader.KEYS), path.parent, layout)
            _merge(given, found, f"[{name}]", labels)

    cosmology = given.pop("cosmology", None)
    given.setdefault("name", path.resolve().parent.name if path.stem == "survey" else path.stem)
    survey = Survey(**given)
    return survey if cosmology is None else _with_matter(survey, cosmology)


def _merge(given: dict[str, Any], found: dict[str, Any], source: str, labels: dict[str, str]) -> None:
    """Add what another tool's files hold to what the survey file gives."""
    notes = given.get("notes", [])
    given["notes"] = [*([notes] if isinstance(notes, str) else notes), *found.pop("notes", [])]
    for scale in ("theta", "ell"):
        if scale in given and scale in found:
            stated = increasing(scale, given.pop(scale))
            stated = in_degrees(scale, stated, given["theta_unit"]) if scale == "theta" else stated
            if stated.shape != found[scale].shape or not np.allclose(stated, found[scale], rtol=0.02, atol=0):
                raise InputError(
                    f"{scale}: it differs from the scales in {source}. Remove it, or check the units."
                )
    if "theta" in found:
        given["theta_unit"] = "deg"
    # Errors named in the survey file take the place of the other tool's.
    replaced = {
        f"{probe}_{form}"
        for probe in ("sc", "cz")
        for form in ("error", "covariance")
        if given.keys() & {f"{probe}_error", f"{probe}_covariance", f"{probe}_realisations", "covariance"}
    }
    replaced |= {"covariance"} if replaced else set()
    error_notes = found.pop("error_notes", [])
    if (found.keys() & ERROR_FIELDS) - replaced:
        given["notes"] += error_notes
    for field in sorted(found.keys() - replaced):
        if field in given:
            raise InputError(f"{field}: {source} gives this too. Keep one of the two.")
        given[field] = found[field]
        labels[field] = f"{source} ({field})"


def _with_matter(survey: Survey, cosmology: Any) -> Survey:
    if not isinstance(cosmology, dict):
        raise InputError(
            "cosmology: expected a section. Write [theory.cosmology], then omega_m = ... and so on."
        )
    if survey.matter is not None:
        raise InputError("cosmology: [theory] matter is given too. Keep one of the two.")
    if survey.theta is None and survey.ell is None:
        raise InputError("cosmology: the matter correlation needs scales. Add theta and theta_unit, or ell.")
    from ..theory import matter_correlation

    return survey.replace(
        matter=matter_correlation(cosmology, survey.z_edges, theta_deg=survey.theta, ell=survey.ell)
    )
