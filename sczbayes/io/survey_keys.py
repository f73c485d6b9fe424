"""The keys of the survey file."""

from typing import Any

from ..errors import InputError, check_keys
from .toml_file import section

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
LABELS = {field: f"[{name}] {key}" for name, keys in SECTIONS.items() for key, field in keys.items()}


def values_by_field(document: dict[str, Any]) -> dict[str, Any]:
    """The file's values under the names of the Survey's fields. Unknown keys are refused."""
    _check_placement(document)
    check_keys("top level", document, [*TOP_LEVEL, *SECTIONS, *READERS])
    given = {key: document[key] for key in TOP_LEVEL if key in document}
    for name, keys in SECTIONS.items():
        for key, value in section(document, name, keys).items():
            given[keys[key]] = value
    return given


def _check_placement(document: dict[str, Any]) -> None:
    """In TOML a key belongs to the last section above it, which surprises those who append one."""
    for name in SECTIONS:
        if isinstance(table := document.get(name), dict):
            for key in {*table} & {*TOP_LEVEL}:
                raise InputError(f"[{name}]: '{key}' does not belong here. Move it above the first section.")
        for key in {*document} & {*SECTIONS[name]} - {*SECTIONS}:
            raise InputError(f"top level: '{key}' belongs in a section. Move it under [{name}].")
