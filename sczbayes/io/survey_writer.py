"""From a `Survey` to a survey file and its arrays."""

import hashlib
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..common.survey_keys import Cz, Keys
from ..errors import InputError
from ..survey import Survey
from ..survey.scales import Scales
from ..survey.validation.scale_keys import scale_table
from .atomic import atomic_path, write_text
from .survey_keys import SurveyFile

_SECTIONS = {name: kind for name, kind in SurveyFile.sections().items() if issubclass(kind, Keys)}


def write(survey: Survey, directory: str | Path) -> Path:
    document = _document(survey)
    arrays = {name: table[key] for table, key, name in _arrays_in(document) if table[key].ndim > 1}
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(f"{name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    # Named by content, so that replacing the TOML file is the only step that changes the survey.
    archive = f"survey-{digest.hexdigest()[:8]}.npz"
    for table, key, name in _arrays_in(document):
        table[key] = f"{archive}:{name}" if name in arrays else table[key].tolist()

    path = Path(directory) / "survey.toml"
    try:
        earlier = path.read_text("utf-8", "replace") if path.exists() else ""
        with atomic_path(path.with_name(archive)) as scratch:
            np.savez(scratch, **arrays)
        write_text(path, _compact(tomli_w.dumps(document)))
        for name in {*re.findall(r"survey-[0-9a-f]{8}\.npz", earlier)} - {archive}:
            path.with_name(name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{directory}: cannot be written ({error.strerror}). Choose another.") from None
    return path


def _document(survey: Survey) -> dict[str, Any]:
    """The file's tables, with arrays in place of their names."""
    values = _worth_writing(survey)
    document = {
        key: values.pop(key) for key in SurveyFile.model_fields if key in values and key not in _SECTIONS
    }
    for name, kind in _SECTIONS.items():
        words = kind.keyword_of() if kind is not Cz else {}
        if table := {key: values.pop(word) for key, word in words.items() if word in values}:
            document[name] = table
    if survey.sc is not None:
        document["sc"] |= _own_scales(survey, survey.sc_scales)
    if survey.cz is not None:
        references = [_reference(survey, values, n) for n in range(len(survey.reference_names))]
        document["cz"] = references if len(references) > 1 else references[0]
    return document


def _reference(survey: Survey, values: dict[str, Any], number: int) -> dict[str, Any]:
    rows, scales = survey.spec_sample == number, survey.cz_scales[number]
    name = survey.reference_names[number]
    table: dict[str, Any] = {} if survey.reference_names == ("spec",) else {"name": name}
    for key, word in Cz.keyword_of().items():
        if isinstance(array := values.get(word), np.ndarray) and key not in ("z_edges", "normalised"):
            table[key] = array[np.ix_(rows, rows)] if key.startswith("spec_auto") else array[rows]
    if survey.slices_are_shells:
        table["shells"] = survey.spec_rows[rows] + 1
    else:
        table["z_edges"] = survey.spec_edges[rows].tolist()
    if (normalised := survey.spec_normalised[rows]).any():
        table["normalised"] = True if normalised.all() else normalised
    return table | _own_scales(survey, scales)


def _own_scales(survey: Survey, scales: Scales | None) -> dict[str, Any]:
    """The keys for a probe's scales, unless the top of the file says it all."""
    if scales is None:
        return {}
    common = survey.ell if survey.theta is None else survey.theta
    return {} if common is not None and scales == Scales(scales.kind, common) else scale_table(scales)


def _arrays_in(document: dict[str, Any]) -> list[tuple[dict[str, Any], str, str]]:
    """The table, the key and the name in the archive of every array."""
    places = [(document, key, key) for key in document]
    for name, kind in _SECTIONS.items():
        tables, keys = document.get(name, {}), kind.keyword_of()
        for n, table in enumerate(tables if isinstance(tables, list) else [tables]):
            places += [(table, key, f"{field}_{n + 1}" if n else field) for key, field in keys.items()]
    return [place for place in places if isinstance(place[0].get(place[1]), np.ndarray)]


def _worth_writing(survey: Survey) -> dict[str, Any]:
    """The fields, without those that loading would work out again."""
    left_out = {*survey.derived} - {"n_realisations"}
    for probe in ("sc", "cz"):
        blocks, error = getattr(survey, f"{probe}_covariance"), getattr(survey, f"{probe}_error")
        if blocks is not None and ((blocks.diagonal(axis1=2, axis2=3) > 0) == (error > 0)).all():
            left_out.add(f"{probe}_error")
    if survey.realisation_kind == "mocks" and survey.n_realisations is None:
        left_out.add("realisation_kind")
    if not survey.notes:
        left_out.add("notes")
    values: dict[str, Any] = vars(survey) | {"cosmology": survey.cosmology and asdict(survey.cosmology)}
    if survey.z_range_open is not None:
        values["z_range"] = survey.z_range + np.where(survey.z_range_open[:, None], [0, np.inf], 0)
    values["scales"] = survey.scale_cuts
    values |= {name: values[name].astype("i1") for name in ("sc_cut", "cz_cut") if values[name] is not None}
    return {name: value for name, value in values.items() if value is not None and name not in left_out}


def _compact(toml: str) -> str:
    """Put each list of numbers on one line."""
    return re.sub(r"\[\n([\s\d.,e+-]+)\]", lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", toml)
