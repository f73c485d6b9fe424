"""The survey file: TOML that names the arrays of a `Survey`.

NumPy is imported late, so that a misspelt file is refused at once.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .atomic import atomic_path, write_text
from .survey_keys import LABELS, SECTIONS, TOP_LEVEL, values_by_field
from .toml_file import read_toml

if TYPE_CHECKING:
    from ..survey import Survey


def load(path: str | Path) -> Survey:
    """Read a survey file, or the survey.toml of a folder. Bad input raises `InputError`."""
    path = Path(path)
    if path.suffix != ".toml" and path.is_dir():
        path = path / "survey.toml"
    document = read_toml(path)
    labels = dict(LABELS)
    try:
        given = values_by_field(document)
        from .survey_assembly import assemble

        return assemble(given, document, path, labels)
    except InputError as error:
        field, colon, rest = str(error).partition(":")
        raise InputError(f"{path}: {labels.get(field, field)}{colon}{rest}") from None


def write_survey(survey: Survey, directory: str | Path) -> Path:
    """Write DIR/survey.toml and its arrays. An earlier survey there stays whole until the new one is."""
    import hashlib

    import numpy as np
    import tomli_w

    values = _worth_writing(survey)
    arrays = {name: value for name, value in values.items() if getattr(value, "ndim", 0) > 1}
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(f"{name}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    # Named by content, so that replacing the TOML file is the only step that changes the survey.
    archive = f"survey-{digest.hexdigest()[:8]}.npz"
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            values[name] = f"{archive}:{name}" if name in arrays else value.tolist()
    document = {key: values[key] for key in TOP_LEVEL if key in values}
    for name, keys in SECTIONS.items():
        if table := {key: values[field] for key, field in keys.items() if field in values}:
            document[name] = table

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
    return {name: value for name, value in vars(survey).items() if value is not None and name not in left_out}


def _compact(toml: str) -> str:
    """Put each list of numbers on one line."""
    return re.sub(r"\[\n([\s\d.,e+-]+)\]", lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", toml)
