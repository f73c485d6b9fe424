"""The keys of the survey file."""

from typing import Any

from ..errors import InputError, check_keys
from ..survey.probe_keys import COLOUR_KEYS, CZ_KEYS, SCALE_KEYS
from .toml_file import section

TOP_LEVEL = (
    *("name", "z_edges", "photo_edges", "photo_bins", "theta", "theta_unit", "ell"),
    *(
        "area_deg2",
        "spec_area_deg2",
        "photo_counts",
        "spec_counts",
        "tomography",
        "sample",
        "scales",
        "notes",
    ),
)
SLOPE_KEYS = ("photo_slopes", "spec_slopes", "slope_error", "photo_slope_error", "spec_slope_error")
# The Survey field behind each key of each section.
SECTIONS = {
    "sc": {
        "data": "sc",
        "covariance": "sc_covariance",
        "error": "sc_error",
        "cut": "sc_cut",
        "triangle": "triangle",
    },
    "cz": CZ_KEYS,
    "covariance": {
        "matrix": "covariance",
        "order": "covariance_order",
        "sc_realisations": "sc_realisations",
        "cz_realisations": "cz_realisations",
        "kind": "realisation_kind",
        "n_realisations": "n_realisations",
    },
    "magnification": {key: key for key in SLOPE_KEYS} | {"convention": "slope_convention"},
    "prior": {key: key for key in ("P_samples", "z_range", "bias_slope", "bias_slope_error")},
    "theory": {"matter": "matter", "cosmology": "cosmology"},
    "reference": {"P": "reference_P", "mean_z": "reference_mean_z"},
}
# The keys of a section that go together into one entry, and that entry.
GROUPED = {
    "sc": (SCALE_KEYS, "sc_scales"),
    "cz": (SCALE_KEYS, "cz_scales"),
    "prior": (COLOUR_KEYS, "colours"),
}
OTHER_TOOLS = ("sacc", "table", "treecorr", "cute", "yaw")  # sections that stand for [sc] and [cz]
LABELS = {
    **{field: f"[{name}] {key}" for name, keys in SECTIONS.items() for key, field in keys.items()},
    **{field: f"[{name}]" for name, (_, field) in GROUPED.items()},
    **{key: key for key in TOP_LEVEL},
    "references": "[[cz]]",
}


def values_by_field(document: dict[str, Any], labels: dict[str, str]) -> dict[str, Any]:
    """The file's values under the names of the Survey's fields. `labels` learns the key of each."""
    _check_placement(document)
    check_keys("top level", document, [*TOP_LEVEL, *SECTIONS, *OTHER_TOOLS])
    given = {key: document[key] for key in TOP_LEVEL if key in document}
    for name, keys in SECTIONS.items():
        if name == "cz" and isinstance(document.get(name), list):
            given["references"] = document[name]
            labels.update(cz="[[cz]] data", reference_names="[[cz]] name")
            continue
        grouped, group = GROUPED.get(name, ((), ""))
        for key, value in section(document, name, [*keys, *grouped]).items():
            if key in grouped:
                given.setdefault(group, {})[key] = value
            elif keys[key] in given:
                raise InputError(f"[{name}] {key}: {labels[keys[key]]} is given too. Keep one of the two.")
            else:
                given[keys[key]], labels[keys[key]] = value, f"[{name}] {key}"
    return given


def in_file_terms(error: InputError, labels: dict[str, str]) -> str:
    """The message, with the field that it starts with replaced by the key that the file has for it."""
    field, colon, rest = str(error).partition(":")
    return f"{labels.get(field, field)}{colon}{rest}"


def _check_placement(document: dict[str, Any]) -> None:
    """In TOML a key belongs to the last section above it, which surprises those who append one."""
    for name, keys in SECTIONS.items():
        own = {*keys, *GROUPED.get(name, ((), ""))[0]}
        tables = document.get(name)
        for table in tables if isinstance(tables, list) else [tables]:
            for key in sorted({*table} & {*TOP_LEVEL} - own) if isinstance(table, dict) else ():
                raise InputError(f"[{name}]: '{key}' does not belong here. Move it above the first section.")
    for key in sorted({*document} - {*SECTIONS, *TOP_LEVEL}):
        homes = [f"[{n}]" for n, keys in SECTIONS.items() if key in (*keys, *GROUPED.get(n, ((), ""))[0])]
        if homes:
            raise InputError(f"top level: '{key}' belongs in a section. Move it under {' or '.join(homes)}.")
