"""From the checked keys of a survey file to a `Survey`: arrays, other tools' files and theory."""

from pathlib import Path
from typing import Any

from ..data.shell_matter import with_matter
from ..errors import InputError
from ..survey import Survey
from ..survey.keywords import ERROR_KEYWORDS
from ..survey.scales import DEGREES_PER
from ..survey.validation.binning import photo_binning
from ..theory import FIDUCIAL, Cosmology
from . import cute_files, long_table, sacc_file, treecorr_files, twopoint_file, yaw_files
from .arrays import read_array
from .file_keywords import file_keywords, in_file_terms
from .point_scales import Layout
from .stated_scales import survey_with
from .survey_keys import SurveyFile

READERS = {
    "sacc": sacc_file,
    "table": long_table,
    "treecorr": treecorr_files,
    "cute": cute_files,
    "yaw": yaw_files,
    "twopoint": twopoint_file,
}


def assemble(file: SurveyFile, path: Path) -> Survey:
    with in_file_terms(path) as labels:
        shells, photo = (
            read_array(edges, path.parent, key) if isinstance(edges := getattr(file, key), str) else edges
            for key in ("z_edges", "photo_edges")
        )
        z_edges, _, n_photo = photo_binning(shells, photo, file.photo_bins)
        given = file_keywords(file, path.parent, labels, n_photo)
        cosmology = Cosmology.of(given.get("cosmology", FIDUCIAL))
        layout = Layout(z_edges, n_photo, cosmology, file.theta_unit, _settle_angle_units(given))
        in_files: dict[str, tuple[Any, str]] = {}
        for name, reader in READERS.items():
            if (section := getattr(file, name)) is not None:
                found = reader.read(section, path.parent, layout)
                in_files |= {
                    p: (found.pop(key), f"[{name}]") for p in ("sc", "cz") if (key := f"{p}_scales") in found
                }
                _merge(given, found, f"[{name}]", labels)
        # An estimate is converted, unless the survey file says that it is n(z) b(z) already.
        is_estimate = given.pop("yaw_estimate", False) and not given.get("spec_normalised")

        given.setdefault("name", path.resolve().parent.name if path.stem == "survey" else path.stem)
        cuts = [cuts] if isinstance(cuts := given.pop("scales", []), str) else cuts
        if given.keys() & {"sc_cut", "cz_cut"} or any(
            "cut" in table for table in given.get("references", ())
        ):
            given["scale_cuts"], cuts = cuts, []  # a saved survey, which is cut already
        survey = survey_with(given, in_files)
        if file.yaw and is_estimate:
            survey = yaw_files.in_true_units(survey, file.yaw.reference_corrected)
        if survey.cosmology and survey.matter is None and not survey.sc_scales and not any(survey.cz_scales):
            raise InputError(
                "cosmology: the matter correlation needs scales. Add theta and theta_unit, or ell."
            )
        survey = with_matter(survey)
        for cut in cuts:
            survey = survey.select(scales=cut)
        return survey


def _settle_angle_units(given: dict[str, Any]) -> bool:
    """A file has no default unit, so each table takes the top level's. Returns whether any angles do."""
    tables = {"": given} | {f"[{probe}] ": given.get(f"{probe}_scales", {}) for probe in ("sc", "cz")}
    tables |= {f"[[cz]] {table['name']} ": table for table in given.get("references", ())}
    bare = [
        w
        for w, table in tables.items()
        if table.keys() & {"theta", "theta_edges"} and (not w or "theta_unit" not in table)
    ]
    for where in bare:
        if "theta_unit" not in given:
            raise InputError(
                f"{where}theta_unit: theta needs a unit. Add theta_unit, one of: {', '.join(DEGREES_PER)}."
            )
        tables[where]["theta_unit"] = given["theta_unit"]
    return bool(bare)


def _merge(given: dict[str, Any], found: dict[str, Any], source: str, labels: dict[str, str]) -> None:
    """Add what another tool's files hold to what the survey file gives."""
    notes = given.get("notes", [])
    given["notes"] = [*([notes] if isinstance(notes, str) else notes), *found.pop("notes", [])]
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
