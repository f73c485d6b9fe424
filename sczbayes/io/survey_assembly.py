"""From the checked keys of a survey file to a `Survey`: arrays, other tools' files and theory."""

from pathlib import Path
from typing import Any

import numpy as np

from ..data.shell_matter import with_matter
from ..errors import InputError
from ..survey import Survey
from ..survey.keywords import ERROR_KEYWORDS
from ..survey.scales import DEGREES_PER
from ..survey.validation.binning import in_degrees, photo_binning
from ..survey.validation.values import increasing
from . import cute_files, long_table, sacc_file, treecorr_files, yaw_files
from .arrays import read_array
from .file_keywords import file_keywords, in_file_terms
from .own_scales import with_own_scales
from .points import Layout
from .survey_keys import SurveyFile

READERS = {
    "sacc": sacc_file,
    "table": long_table,
    "treecorr": treecorr_files,
    "cute": cute_files,
    "yaw": yaw_files,
}


def assemble(file: SurveyFile, path: Path) -> Survey:
    with in_file_terms(path) as labels:
        shells, photo = (
            read_array(edges, path.parent, key) if isinstance(edges := getattr(file, key), str) else edges
            for key in ("z_edges", "photo_edges")
        )
        z_edges, _, n_photo = photo_binning(shells, photo, file.photo_bins)
        given = file_keywords(file, path.parent, labels, n_photo)
        _settle_angle_units(given)
        layout = Layout(z_edges, len(z_edges) - 1, n_photo, file.theta_unit)
        for name, reader in READERS.items():
            if (section := getattr(file, name)) is not None:
                _merge(given, reader.read(section, path.parent, layout), f"[{name}]", labels)

        given.setdefault("name", path.resolve().parent.name if path.stem == "survey" else path.stem)
        cuts = [cuts] if isinstance(cuts := given.pop("scales", []), str) else cuts
        if given.keys() & {"sc_cut", "cz_cut"} or any(
            "cut" in table for table in given.get("references", ())
        ):
            given["scale_cuts"], cuts = cuts, []  # a saved survey, which is cut already
        survey = Survey(**given)
        if survey.cosmology and survey.matter is None and not survey.sc_scales and not any(survey.cz_scales):
            raise InputError(
                "cosmology: the matter correlation needs scales. Add theta and theta_unit, or ell."
            )
        survey = with_matter(with_own_scales(survey))
        for cut in cuts:
            survey = survey.select(scales=cut)
        return survey


def _settle_angle_units(given: dict[str, Any]) -> None:
    """A file has no default unit. Each table takes the top level's now, as a reader may change that."""
    tables = {"": given} | {f"[{probe}] ": given.get(f"{probe}_scales", {}) for probe in ("sc", "cz")}
    for where, table in (
        tables | {f"[[cz]] {one['name']} ": one for one in given.get("references", ())}
    ).items():
        if table.keys() & {"theta", "theta_edges"} and not table.setdefault(
            "theta_unit", given.get("theta_unit")
        ):
            raise InputError(
                f"{where}theta_unit: theta needs a unit. Add theta_unit, one of: {', '.join(DEGREES_PER)}."
            )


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
    if (found.keys() & ERROR_KEYWORDS) - replaced:
        given["notes"] += error_notes
    for field in sorted(found.keys() - replaced):
        if field in given:
            raise InputError(f"{field}: {source} gives this too. Keep one of the two.")
        given[field] = found[field]
        labels[field] = f"{source} ({field})"
