"""The names under which a study stores its fits and simulations.

A setting that was added after the first release counts only when it is in use, so that an update leaves
the names in a stored study as they were.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from ..common.fingerprints import fingerprint
from ..simulation.settings import Simulation
from ..survey import Survey
from ..survey.scales import Scales

_FIRST_SETTINGS = (
    *("area_deg2", "galaxies", "z_range", "n_shells", "n_photo", "z_edges", "photo_edges", "n_tomographic"),
    *("photo_z", "photo_sigma", "photo_offset", "table", "bias", "bias_slope", "bias_evolution"),
    *("spec_bias", "spec_bias_slope", "spec_fraction", "spec_z_min", "spec_z_max", "correlated_shells"),
    *("magnification", "slopes", "spec_slopes", "outside", "outside_reach", "systematic", "spec_systematic"),
    *("statistic", "theta_edges", "ell_edges", "pixel_deg", "mocks", "trials", "randoms", "seed"),
    "cosmology",
)
_FIRST_SURVEY_FIELDS = (
    *("name", "notes", "z_edges", "photo_edges", "theta", "theta_unit", "ell", "area_deg2", "tomography"),
    *("photo_counts", "spec_counts", "triangle", "shells", "spec_auto", "spec_auto_error", "covariance"),
    *(probe + form for probe in ("sc", "cz") for form in ("", "_error", "_covariance", "_realisations")),
    *("realisation_kind", "n_realisations", "matter", "reference_P", "reference_mean_z"),
)


def sky_key(settings: Simulation, counts: np.ndarray) -> str:
    """A table is known by its `counts`, and more mocks or trials leave the earlier ones as they were."""
    content = settings.model_dump() | {"mocks": 5, "trials": 1, "table": None}
    return fingerprint(_in_use(content, _FIRST_SETTINGS, Simulation.parse({}).model_dump()), counts.round(3))


def survey_key(survey: Survey) -> str:
    content = {field.name: getattr(survey, field.name) for field in fields(survey)} | {"name": None}
    return fingerprint(_in_use(content, _FIRST_SURVEY_FIELDS, _implied(survey)))


def _in_use(content: dict[str, Any], always: tuple[str, ...], defaults: dict[str, Any]) -> dict[str, Any]:
    return {
        name: value
        for name, value in content.items()
        if name in always or (value is not None and fingerprint(value) != fingerprint(defaults.get(name)))
    }


def _implied(survey: Survey) -> dict[str, Any]:
    """What a survey fills in when it has one reference sample, whose slices are shells, and shared scales."""
    kind, centres = ("ell", survey.ell) if survey.theta is None else ("theta", survey.theta)
    scales, rows = None if centres is None else Scales(kind, centres), survey.spec_rows
    return {
        "sc_scales": scales,
        "cz_scales": () if survey.cz is None else (scales,),
        "spec_edges": np.c_[survey.z_edges[rows], survey.z_edges[rows + 1]],
        "spec_sample": np.zeros(len(rows), int),
        "spec_normalised": np.zeros(len(rows), bool),
        "reference_names": () if survey.cz is None else ("spec",),
    }
