"""What tells a stored fit from one that today's code would make. The version can stay while code changes."""

from functools import cache
from pathlib import Path

from ..bayes.recipe import FOLDER as RECIPES
from .sources import fingerprint

PACKAGE = Path(__file__).resolve().parents[1]
_EVERY_METHOD = ("*.py", "estimators/*.py", "validation/*.py", "studies/records.py")


@cache
def code_digest(method: str) -> str:
    """A digest of the code that fits by `method` and scores the fit."""
    paths = [path for pattern in _EVERY_METHOD for path in sorted(PACKAGE.glob(pattern))]
    if method == "bayes":  # a study leaves the default recipe out of a fit's key
        paths += [*sorted(PACKAGE.glob("bayes/**/*.py")), RECIPES / "default.toml"]
    # As text, so that line endings do not count; a hidden file is an editor's, not ours.
    return fingerprint(*(path.read_text(encoding="utf-8") for path in paths if path.name[0] != "."))
