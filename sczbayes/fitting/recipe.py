"""Model recipes: finding, combining and checking them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..io.arrays import read_array
from ..io.toml_file import read_toml

Recipe = dict[str, dict[str, Any]]
RecipeSource = str | Path | Mapping[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the recipes inside the package; a checkout keeps them beside it.
FOLDER = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "models"


def load_recipe(model: RecipeSource | Sequence[RecipeSource]) -> Recipe:
    """The defaults with each given recipe laid over them in turn. Arrays come back as lists."""
    paths = [source if isinstance(source, Mapping) else _find(source) for source in _parts(model)]
    layers = [(None, path) if isinstance(path, Mapping) else (path, read_toml(path)) for path in paths]

    from .recipe_schema import RecipeFile  # the terms declare their own keys, and import JAX

    recipe = RecipeFile().model_dump()
    for path, changes in layers:
        if path == FOLDER / "default.toml":
            recipe = RecipeFile().model_dump()
        for section, values in (
            RecipeFile.parse(changes, path or "model").model_dump(exclude_unset=True).items()
        ):
            for key in RecipeFile.arrays(section) & values.keys():
                try:
                    values[key] = _array(f"{section}.{key}", values[key], path.parent if path else Path())
                except InputError as error:
                    raise InputError(f"{path or 'model'}: {error}") from None
            recipe[section] |= values
    general = recipe["amplitudes"]["form"] == "general"
    if recipe["distortions"]["enabled"] and not general:
        raise InputError(
            "model: distortions.enabled: the paper's equations have none. Use the default model."
        )
    for values in recipe.values():
        if values.get("enabled", True) is None:
            values["enabled"] = general
    return recipe


def _parts(model: Any) -> list[RecipeSource]:
    if isinstance(model, str):
        return [model] if Path(model).is_file() else [part.strip() for part in model.split("+")]
    if isinstance(model, Path | Mapping):
        return [model]
    if isinstance(model, Sequence):
        return [part for source in model for part in _parts(source)]
    raise InputError(
        f"model: expected a recipe's name, a TOML file, a dict or a list of these, not {model!r}."
    )


def _find(source: str | Path) -> Path:
    names = sorted(path.stem for path in FOLDER.glob("*.toml"))
    if source in names:
        return FOLDER / f"{source}.toml"
    if Path(source).is_file():
        return Path(source)
    raise InputError(f"model: '{source}' is neither a recipe nor a file. {suggestion(source, names)}")


def _array(name: str, value: Any, folder: Path) -> Any:
    if value is None:
        return None
    if isinstance(value, str | Path):
        value = read_array(str(value), folder, name)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f'{name}: must be numbers, or "file.npy" or "file.npz:key".') from None
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity. Give finite numbers.")
    return array.tolist()
