"""From the checked keys of a survey file to a `Survey`: arrays, other tools' files and theory."""

from pathlib import Path
from typing import Any

import numpy as np

from ..data.shell_matter import with_matter
from ..errors import InputError, check_choice
from ..survey import Survey
from ..survey.validation.binning import DEGREES_PER, in_degrees, photo_binning
from ..survey.validation.uncertainties import ERROR_FIELDS
from ..survey.validation.values import increasing, numbers
from . import cute_files, long_table, qp_files, sacc_file, treecorr_files, yaw_files
from .arrays import read_array
from .own_scales import with_own_scales
from .points import Layout
from .survey_keys import OTHER_TOOLS, SLOPE_KEYS
from .toml_file import section

READERS = dict(zip(OTHER_TOOLS, (sacc_file, long_table, treecorr_files, cute_files, yaw_files), strict=True))
# alpha = factor * value + offset. The density contrast gains 2 (alpha - 1) kappa = (5 s - 2) kappa = C kappa.
SLOPE_CONVENTIONS = {"alpha": (1.0, 0.0), "alpha-1": (1.0, 1.0), "s": (2.5, 0.0), "C": (0.5, 1.0)}
NEVER_FILES = (
    *("name", "notes", "theta_unit", "area_deg2", "tomography", "triangle", "shells", "photo_bins"),
    *("realisation_kind", "n_realisations", "cosmology", "spec_area_deg2", "r_unit", "weight_power"),
    *("order", "cz_order", "covariance_order", "reference_names", "normalised", "spec_normalised"),
    *("sc_scales", "cz_scales", "colours", "references", "slope_convention", "sample", "scales", "r_kind"),
)


def assemble(given: dict[str, Any], document: dict[str, Any], path: Path, labels: dict[str, str]) -> Survey:
    """`given` holds the file's values by field. `labels` learns which file each field came from."""
    for where, table in [("", given), *_inner_tables(given)]:
        if table.keys() & {"theta", "theta_edges"} and "theta_unit" not in table.keys() | given.keys():
            units = ", ".join(DEGREES_PER)
            raise InputError(f"{where}theta_unit: theta needs a unit. Add theta_unit, one of: {units}.")
    if not isinstance(given.get("notes", ""), list | str):
        raise InputError('notes: expected a list of sentences, such as notes = ["..."].')

    def read_files(names: list[str]) -> None:
        for field in names:
            if field not in NEVER_FILES and isinstance(spec := given.get(field), str):
                given[field] = read_array(spec, path.parent, field)
                given[field].flags.writeable = False  # spares the Survey a copy
                labels[field] = f"{labels.get(field, field)} ({spec})"

    read_files(["z_edges", "photo_edges"])
    z_edges, _, n_photo = photo_binning(*(given.get(key) for key in ("z_edges", "photo_edges", "photo_bins")))
    _read_qp_files(given, path.parent, n_photo, labels)
    read_files(list(given))
    tables = _inner_tables(given)
    for where, table in tables:
        for key, spec in table.items():
            if key not in NEVER_FILES and isinstance(spec, str):
                table[key] = read_array(spec, path.parent, f"{where}{key}")
    convert_slopes(given)
    layout = Layout(z_edges, len(z_edges) - 1, n_photo, given.get("theta_unit"))
    for _, table in tables:  # another tool's files may bring angles in degrees
        if layout.theta_unit is not None and table.keys() & {"theta", "theta_edges"}:
            table.setdefault("theta_unit", layout.theta_unit)
    for name, reader in READERS.items():
        if name in document:
            found = reader.read(section(document, name, reader.KEYS), path.parent, layout)
            _merge(given, found, f"[{name}]", labels)

    given.setdefault("name", path.resolve().parent.name if path.stem == "survey" else path.stem)
    cuts = given.pop("scales", [])
    cuts = cuts if isinstance(cuts, list) else [cuts]
    if given.keys() & {"sc_cut", "cz_cut"} or any("cut" in table for _, table in tables):
        given["scale_cuts"], cuts = cuts, []  # a saved survey, which is cut already
    survey = Survey(**given)
    if survey.cosmology and survey.matter is None and survey.sc_scales is None and not any(survey.cz_scales):
        raise InputError("cosmology: the matter correlation needs scales. Add theta and theta_unit, or ell.")
    survey = with_matter(with_own_scales(survey))
    for cut in cuts:
        survey = survey.select(scales=cut)
    return survey


def _inner_tables(given: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The entries that are tables of further keys, each with the start of its messages."""
    tables = [
        (f"[{probe}] ", given[f"{probe}_scales"]) for probe in ("sc", "cz") if f"{probe}_scales" in given
    ]
    for n, table in enumerate(given.get("references", ())):
        if isinstance(table, dict):
            tables.append((f"[[cz]] {table.get('name', f'spec{n + 1}')} ", table))
    return tables + [("[prior] ", given["colours"])] if "colours" in given else tables


def _read_qp_files(given: dict[str, Any], folder: Path, n_photo: int, labels: dict[str, str]) -> None:
    """Both `P_samples` and `nz` may name qp files, which bring their own grid."""
    colours = given.get("colours", {})
    for table, key in ((given, "P_samples"), (colours, "nz")):
        if qp_files.names_qp_files(table.get(key), folder, f"[prior] {key}"):
            found = qp_files.read_ensembles(table.pop(key), folder, n_photo, f"[prior] {key}")
            for extra in sorted(colours.keys() & {"nz", "z", "z_edges"}):
                raise InputError(f"[prior] {extra}: the qp file of {key} gives this too. Remove it.")
            given["colours"], labels["colours"] = colours | found, f"[prior] {key}"
            return


def convert_slopes(given: dict[str, Any]) -> None:
    """Bring all slopes and their errors to our convention."""
    convention = given.pop("slope_convention", "alpha")
    check_choice("slope_convention", convention, SLOPE_CONVENTIONS)
    factor, offset = SLOPE_CONVENTIONS[convention]
    for table in [given, *(table for _, table in _inner_tables(given))] if convention != "alpha" else ():
        for key in table.keys() & {*SLOPE_KEYS, "slopes"}:
            table[key] = (factor * numbers(key, table[key]) + offset * key.endswith("slopes"))[()]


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
