"""The survey file: TOML that names the arrays of a `Survey`.

NumPy is imported late, so that a misspelt file is refused at once.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from .survey_keys import SurveyFile
from .toml_file import read_toml

if TYPE_CHECKING:
    from ..survey import Survey


def load(path: str | Path) -> Survey:
    """Read a survey file, or the survey.toml of a folder. Bad input raises `InputError`."""
    path = Path(path)
    if path.suffix != ".toml" and path.is_dir():
        path = path / "survey.toml"
    file = SurveyFile.parse(read_toml(path), path)
    from .survey_assembly import assemble

    return assemble(file, path)


def write_survey(survey: Survey, directory: str | Path) -> Path:
    """Write DIR/survey.toml and its arrays. An earlier survey there stays whole until the new one is."""
    from .survey_writer import write

    return write(survey, directory)
