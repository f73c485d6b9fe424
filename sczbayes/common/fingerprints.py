"""Names for settings, data and code, by which a stored fit is known to be the one that is wanted."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

PACKAGE = Path(__file__).resolve().parents[1]


def fingerprint(*parts: Any) -> str:
    """A name for the content of nested settings and arrays."""

    def digest(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
        if is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in fields(value)}
        return value.item() if isinstance(value, np.generic) else str(value)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=digest).encode()).hexdigest()[:20]


@cache
def code_digest() -> str:
    """A digest of the package's code and recipes. The version can stay while they change."""
    recipes = PACKAGE / "recipes" if (PACKAGE / "recipes").is_dir() else PACKAGE.parent / "models"
    code = [path for path in PACKAGE.rglob("*.py") if path.parent != recipes]  # alike in wheel and checkout
    paths = [*sorted(code), *sorted(recipes.glob("*.toml"))]
    # As text, so that line endings do not count; a hidden file is an editor's, not ours.
    return fingerprint(*(path.read_text(encoding="utf-8") for path in paths if path.name[0] != "."))
