"""How far the mean redshifts move under other reasonable priors."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from ..results.record import FitRecord, is_trusted, strict_json
from .recipe import Recipe

# Factors on the recipe's own values. The last two keys act on the flat and given priors.
VARIANTS = {
    "looser": {
        "freedom": 3,
        "kappa_per_shell": 1 / 6,
        "outliers": 2.5,
        "offset": 3,
        "roughness": 3,
        "own_slope": 2,
        "concentration": 1 / 2,
        "strength": 1 / 4,
    },
    "tighter": {
        "freedom": 1 / 3,
        "kappa_per_shell": 3,
        "outliers": 1 / 4,
        "offset": 1 / 2,
        "roughness": 1 / 3,
        "own_slope": 1 / 2,
        "concentration": 2,
        "strength": 4,
    },
}


def other_priors(recipe: Recipe) -> dict[str, Recipe]:
    """The looser and the tighter recipe, which are also two variants of `robustness`."""
    recipes = {name: deepcopy(recipe) for name in VARIANTS}
    for name, factors in VARIANTS.items():
        for section in (recipes[name]["scatter"], recipes[name]["amplitudes"]):
            section.update({key: section[key] * factor for key, factor in factors.items() if key in section})
    return recipes


def with_sensitivity(result: FitRecord, recipe: Recipe, refit: Callable[[Recipe], FitRecord]) -> FitRecord:
    """The result with one more check, which fails if another prior moves a mean redshift by over 1 sigma."""
    summary, fits = result.summary, {}
    for name, varied in other_priors(recipe).items():
        other = refit(varied).summary
        shift = (np.array(other["mean_z"]) - summary["mean_z"]) / summary["mean_z_error"]
        fits[name] = {
            "shift_over_error": shift,
            **{key: other[key] for key in ("mean_z", "mean_z_error", "converged")},
        }

    worst = max(fits, key=lambda name: np.abs(fits[name]["shift_over_error"]).max())
    shifts = np.abs(fits[worst]["shift_over_error"])
    passed = bool(shifts.max() <= 1)
    message = (
        f"A {worst} prior moves the mean redshift of bin {shifts.argmax() + 1} by {shifts.max():.1f} sigma"
    )
    message += (
        ", the most of any."
        if passed
        else ": the answer depends on the prior. Quote that shift as a systematic error."
    )
    if not all(fit["converged"] for fit in fits.values()):
        message += " Not all of the other fits converged, so this is rough."
    summary["checks"]["prior_sensitivity"] = {"passed": passed, "message": message, "fits": fits}
    if not passed:
        summary["warnings"].append(message)
    summary["trusted"] = is_trusted(summary)
    tree = result.tree.copy()
    tree.attrs["summary"] = strict_json(summary)
    return FitRecord(tree, result.survey)
