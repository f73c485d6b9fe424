"""Model recipes: finding, combining and checking them."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_keys, suggestion
from ..io.arrays import read_array
from ..io.toml_file import read_toml
from ..theory import check_cosmology

Recipe = dict[str, dict[str, Any]]
RecipeSource = str | Path | Mapping[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the recipes inside the package; a checkout keeps them beside it.
FOLDER = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "models"

_CHOICES = {
    "scatter.form": ("flexible", "learned", "flat", "given"),
    "amplitudes.form": ("general", "tied", "matter"),
    "sampler.method": ("nuts", "numpyro", "laplace"),
    "neighbours.source": ("auto", "measured", "theory"),
}
_WHOLE_NUMBERS = {
    "likelihood.bands": (0, 12),
    "sampler.max_draws": (0, 100_000),
    "outer_shells.below": (0, 20),
    "outer_shells.above": (0, 20),
}
_RANGES = {
    "scatter.outliers": (1e-5, 0.5),
    "sampler.target_accept": (0.5, 0.99),
    "magnification.slope_error": (0.0, 10.0),
    "magnification.omega_m": (0.05, 1.0),
    "amplitudes.own_slope": (0.0, 10.0),
    "systematic.error": (0.0, 10.0),
}
_FOLLOWING_THE_AMPLITUDES = ("magnification", "neighbours", "distortions")
_ARRAYS = ("scatter.P", "magnification.photo_slopes", "magnification.spec_slopes", "systematic.template")


def load_recipe(model: RecipeSource | Sequence[RecipeSource]) -> Recipe:
    """The default recipe with each given one laid over it in turn. Arrays come back as lists."""
    recipe, default = (read_toml(FOLDER / "default.toml") for _ in range(2))
    for source in _parts(model):
        if isinstance(source, Mapping):
            label, changes, folder = "model", source, Path()
        else:
            path = _find(source)
            label, changes, folder = str(path), read_toml(path), path.parent
        check_keys(label, changes, recipe)
        for section, values in changes.items():
            if not isinstance(values, Mapping):
                raise InputError(f"{label}: '{section}' must be a table, written [{section}].")
            check_keys(f"{label}: [{section}]", values, recipe[section])
            for key, value in values.items():
                try:
                    recipe[section][key] = _checked(f"{section}.{key}", value, default[section][key], folder)
                except InputError as error:
                    raise InputError(f"{label}: {error}") from None
    general = recipe["amplitudes"]["form"] == "general"
    if recipe["distortions"]["enabled"] is True and not general:
        raise InputError(
            "model: distortions.enabled: the paper's equations have none. Use the default model."
        )
    for section in _FOLLOWING_THE_AMPLITUDES:
        if recipe[section]["enabled"] == "auto":
            recipe[section]["enabled"] = general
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


def _checked(name: str, value: Any, default: Any, folder: Path) -> Any:
    if isinstance(value, str) and value == default:
        return value
    if name in _ARRAYS:
        return _array(name, value, folder)
    if name in _CHOICES:
        check_choice(name, value, _CHOICES[name])
        return value
    if isinstance(default, bool) or default == "auto":
        if not isinstance(value, bool):
            raise InputError(f"{name}: must be true or false, not {value!r}.")
        return value
    if name.endswith(".cosmology"):
        try:
            return check_cosmology(value)
        except InputError as error:
            raise InputError(f"{name.partition('.')[0]}.{error}") from None
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if name in _WHOLE_NUMBERS:
        least, most = _WHOLE_NUMBERS[name]
        if not (isinstance(value, Integral) and least <= number <= most):
            raise InputError(f"{name}: must be a whole number from {least} to {most}, not {value!r}.")
        return int(value)
    low, high = _RANGES.get(name, (1e-4, 1e7))
    if not low <= number <= high:
        raise InputError(f"{name}: must be a number from {low:g} to {high:g}, not {value!r}.")
    return number


def _array(name: str, value: Any, folder: Path) -> Any:
    if isinstance(value, str | Path):
        if value == "":
            return value
        value = read_array(str(value), folder, name)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f'{name}: must be numbers, or "file.npy" or "file.npz:key".') from None
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity. Give finite numbers.")
    return array.tolist()
