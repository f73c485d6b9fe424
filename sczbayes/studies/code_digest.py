"""What tells a stored fit from one that today's code would make. The version can stay while code changes."""

from functools import cache
from pathlib import Path

from .keys import fingerprint

PACKAGE = Path(__file__).resolve().parents[1]


@cache
def code_digest() -> str:
    """A digest of the package's code and recipes. A study leaves the default recipe out of a fit's key."""
    recipes = PACKAGE / "recipes" if (PACKAGE / "recipes").is_dir() else PACKAGE.parent / "models"
    code = [path for path in PACKAGE.rglob("*.py") if path.parent != recipes]  # alike in wheel and checkout
    paths = [*sorted(code), *sorted(recipes.glob("*.toml"))]
    # As text, so that line endings do not count; a hidden file is an editor's, not ours.
    return fingerprint(*(path.read_text(encoding="utf-8") for path in paths if path.name[0] != "."))
