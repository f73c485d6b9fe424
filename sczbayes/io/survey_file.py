"""The survey file: TOML that names the arrays of a `Survey`."""

import hashlib
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_keys
from ..survey import Survey
from ..validation.binning import DEGREES_PER, in_degrees, redshift_edges
from ..validation.uncertainties import ERROR_FIELDS
from ..validation.values import increasing
from .arrays import read_array
from .atomic import atomic_path, write_text
from .points import Layout
from .toml_file import read_toml, section

TOP_LEVEL = (
    *("name", "z_edges", "photo_edges", "theta", "theta_unit", "ell"),
    *("area_deg2", "photo_counts", "spec_counts", "tomography", "notes"),
)
# The Survey field behind each key of each section.
SECTIONS = {
    "sc": {"data": "sc", "covariance": "sc_covariance", "error": "sc_error", "triangle": "triangle"},
    "cz": {
        "data": "cz",
        "covariance": "cz_covariance",
        "error": "cz_error",
        "spec_auto": "spec_auto",
        "spec_auto_error": "spec_auto_error",
        "shells": "shells",
    },
    "covariance": {
        "matrix": "covariance",
        "sc_realisations": "sc_realisations",
        "cz_realisations": "cz_realisations",
        "kind": "realisation_kind",
        "n_realisations": "n_realisations",
    },
    "theory": {"matter": "matter", "cosmology": "cosmology"},
    "reference": {"P": "reference_P", "mean_z": "reference_mean_z"},
}
# Sections that stand for [sc] and [cz], with the module whose `read(table, folder, layout)` reads each.
READERS = {
    "sacc": "sacc_file",
    "table": "long_table",
    "treecorr": "treecorr_files",
    "cute": "cute_files",
    "yaw": "yaw_files",
}
NEVER_FILES = {"name", "notes", "theta_unit", "area_deg2", "tomography", "triangle", "shells"} | {
    *("realisation_kind", "n_realisations", "cosmology")
}


def load(path: str | Path) -> Survey:
    """Read a survey file, or the survey.toml of a folder. Bad input raises `InputError`."""
    path = Path(path)
    if path.suffix != ".toml" and path.is_dir():
        path = path / "survey.toml"
    document = read_toml(path)
    labels: dict[str, str] = {}
    try:
        return _survey(document, path, labels)
    except InputError as error:
        field, colon, rest = str(error).partition(":")
        raise InputError(f"{path}: {labels.get(field, field)}{colon}{rest}") from None


def _survey(document: dict[str, Any], path: Path, labels: dict[str, str]) -> Survey:
    """Fills `labels` with the place in the file of each field."""
    _check_placement(document)
    check_keys("top level", document, [*TOP_LEVEL, *SECTIONS, *READERS])
    given = {key: document[key] for key in TOP_LEVEL if key in document}
    for name, keys in SECTIONS.items():
        for key, value in section(document, name, keys).items():
            given[keys[key]] = value
        labels |= {field: f"[{name}] {key}" for key, field in keys.items()}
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
    layout = Layout(z_edges, photo_edges, given.get("theta_unit"))
    for name in READERS:
        if name in document:
            reader = import_module(f".{READERS[name]}", __package__)
            found = reader.read(section(document, name, reader.KEYS), path.parent, layout)
            _merge(given, found, f"[{name}]", labels)

    cosmology = given.pop("cosmology", None)
    given.setdefault("name", path.resolve().parent.name if path.stem == "survey" else path.stem)
    survey = Survey(**given)
    return survey if cosmology is None else _with_matter(survey, cosmology)


def _check_placement(document: dict[str, Any]) -> None:
    """In TOML a key belongs to the last section above it, which surprises those who append one."""
    for name in SECTIONS:
        if isinstance(table := document.get(name), dict):
            for key in {*table} & {*TOP_LEVEL}:
                raise InputError(f"[{name}]: '{key}' does not belong here. Move it above the first section.")
        for key in {*document} & {*SECTIONS[name]} - {*SECTIONS}:
            raise InputError(f"top level: '{key}' belongs in a section. Move it under [{name}].")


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


def write_survey(survey: Survey, directory: str | Path) -> Path:
    """Write DIR/survey.toml and its arrays. An earlier survey there stays whole until the new one is."""
    import tomli_w

    path = Path(directory) / "survey.toml"
    left_out = {*survey.derived, *(f"{p}_error" for p in ("sc", "cz") if _blocks_say_all(survey, p))}
    if (
        survey.sc_realisations is None
        and survey.cz_realisations is None
        and survey.realisation_kind == "mocks"
    ):
        left_out.add("realisation_kind")
    values = {
        name: value for name, value in vars(survey).items() if value is not None and name not in left_out
    }
    arrays: dict[str, Any] = {
        name: value for name, value in values.items() if isinstance(value, np.ndarray) and value.ndim > 1
    }
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(f"{name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    # Named by content, so that replacing the TOML file is the only step that changes the survey.
    archive = f"survey-{digest.hexdigest()[:8]}.npz"

    def entry(field: str) -> Any:
        value = values[field]
        return (
            f"{archive}:{field}"
            if field in arrays
            else value.tolist()
            if isinstance(value, np.ndarray)
            else value
        )

    document = {key: entry(key) for key in TOP_LEVEL if key in values and (key != "notes" or survey.notes)}
    for name, keys in SECTIONS.items():
        if table := {key: entry(field) for key, field in keys.items() if field in values}:
            document[name] = table
    try:
        earlier = (
            {*re.findall(r"survey-[0-9a-f]{8}\.npz", path.read_text("utf-8", "replace"))}
            if path.exists()
            else set()
        )
        with atomic_path(path.with_name(archive)) as scratch:
            np.savez(scratch, **arrays)
        write_text(path, _compact(tomli_w.dumps(document)))
        for name in earlier - {archive}:
            path.with_name(name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{directory}: cannot be written ({error.strerror}). Choose another folder."
        ) from None
    return path


def _blocks_say_all(survey: Survey, probe: str) -> bool:
    """Whether the per-pair covariance will be written, and implies the errors with all their masks."""
    blocks, error = getattr(survey, f"{probe}_covariance"), getattr(survey, f"{probe}_error")
    return blocks is not None and np.array_equal(np.einsum("ijdd->ijd", blocks) == 0, np.isnan(error))


def _compact(toml: str) -> str:
    """Put each list of numbers on one line."""
    return re.sub(r"\[\n([\s\d.,e+-]+)\]", lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", toml)
