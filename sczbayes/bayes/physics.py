"""The constants of the optional terms: magnification, correlated shells, systematics, outer shells."""

from typing import Any

import numpy as np

from ..data.bands import Bands, leading_band
from ..data.gaussian import Fitted
from ..data.spec_sample import shell_correlations, shell_lags, spec_pairs, weighted_level
from ..errors import InputError
from ..survey import Survey
from .recipe import Recipe

Part = dict[str, Any]

# Shells further apart than this, in ln(1 + z), share no structure worth modelling.
CORRELATION_REACH = 0.035


def add_physics(
    survey: Survey, bands: Bands, recipe: Recipe, start: Fitted, design: Part, shapes: Part
) -> None:
    """Add each enabled term's constants to `design` and its latents to `shapes`."""
    if recipe["magnification"]["enabled"]:
        design["magnification"] = _magnification(survey, bands, recipe, start, shapes)
    if recipe["neighbours"]["enabled"]:
        design["neighbours"] = _neighbours(survey, bands, recipe["neighbours"], shapes)
    if recipe["systematic"]["enabled"]:
        design["systematic"] = _systematic(survey, bands, recipe["systematic"], shapes)


def with_outer_shells(survey: Survey, below: int, above: int) -> Survey:
    """The survey with more true-z shells at each end, as wide as the end ones and not below z = 0."""
    if not below and not above:
        return survey
    edges = survey.z_edges
    lower = np.unique(np.maximum(edges[0] - (edges[1] - edges[0]) * np.arange(1, below + 1), 0).round(12))
    lower = lower[lower < edges[0] - 1e-9]
    upper = edges[-1] + (edges[-1] - edges[-2]) * np.arange(1, above + 1)
    padding = ((len(lower), above), (0, 0))
    return survey.replace(
        z_edges=np.concatenate([lower, edges, upper]),
        shells=None if survey.cz is None else tuple(shell + len(lower) for shell in survey.shells),
        matter=None if survey.matter is None else np.pad(survey.matter, padding, mode="edge"),
        reference_P=None if survey.reference_P is None else np.pad(survey.reference_P, padding),
    )


def lensing_efficiency(z_edges: np.ndarray, omega_m: float) -> np.ndarray:
    """(lens shell, source shell): the convergence per unit overdensity, in flat LCDM."""
    grid = np.linspace(0, z_edges[-1], 2001)
    middles = (grid[1:] + grid[:-1]) / 2
    steps = np.diff(grid) / np.sqrt(omega_m * (1 + middles) ** 3 + 1 - omega_m)
    distance = np.concatenate([[0], np.cumsum(steps)])  # comoving, in units of c / H0
    z = (z_edges[1:] + z_edges[:-1]) / 2
    chi, depth = np.interp(z, grid, distance), np.diff(np.interp(z_edges, grid, distance))
    # Within one shell, the mean over lenses and sources of max(gap, 0) is a sixth of its depth.
    gap = np.maximum(chi - chi[:, None], 0) + np.diag(depth / 6)
    return 1.5 * omega_m * ((1 + z) * chi * depth)[:, None] * gap / chi


def nearby_lags(survey: Survey) -> int:
    """How many shells apart two can be and still share structure."""
    return int(np.clip(CORRELATION_REACH // np.median(np.diff(np.log1p(survey.z_edges))), 1, 4))


def _magnification(survey: Survey, bands: Bands, recipe: Recipe, start: Fitted, shapes: Part) -> Part:
    options = recipe["magnification"]
    part = {
        "efficiency": lensing_efficiency(survey.z_edges, options["omega_m"]),
        "slope_error": options["slope_error"],
    }
    for sample, size in (("photo", survey.n_photo), ("spec", len(survey.spec_rows))):
        given = np.array(options[f"{sample}_slopes"])
        if size and given.shape not in ((), (size,)):
            raise InputError(
                f"model: magnification.{sample}_slopes: give one number or {size}, not {given.size}."
            )
        if size:
            part[f"{sample}_slopes"] = np.broadcast_to(given, size).copy()
        if size and options["slope_error"]:
            shapes[f"{sample}_slopes"] = (size,)
    shapes["lens_bias"] = ()
    if recipe["amplitudes"]["form"] == "matter":  # R carries the bias already
        return {**part, "bias": np.ones(survey.n_shells), "bias_error": 0.0}
    if survey.matter is None:
        return {**part, "bias": np.full(survey.n_shells, options["bias"]), "bias_error": 0.3}
    band = leading_band(bands)
    bias = np.sqrt(np.median(start.C_photo[:, band] / np.abs(survey.matter @ bands.weights[band])))
    return {**part, "bias": np.full(survey.n_shells, bias), "bias_error": 0.15}


def _neighbours(survey: Survey, bands: Bands, options: Part, shapes: Part) -> Part:
    """The correlation coefficient at each lag and band, with its prior width."""
    pairs = None if options["source"] == "theory" else spec_pairs(survey, bands)
    lags = np.arange(1, nearby_lags(survey) + 1)
    rows = [shell_correlations(survey, pairs, shell_lags(survey) == lag) for lag in lags] if pairs else []
    rows = [row for row in rows if np.isfinite(row).all()] if rows and np.isfinite(rows[0]).all() else []
    if rows:
        mean, error = np.array(rows).swapaxes(0, 1)
    elif options["source"] == "measured" or (survey.theta is None and survey.ell is None):
        raise InputError(
            f"{survey.name}: the neighbours recipe needs [cz] `spec_auto` between neighbouring shells, with "
            "errors; or `theta` or `ell`, with neighbours.source = 'theory'."
        )
    else:
        from ..theory import matter_correlation, neighbour_correlation

        where = {"z_edges": survey.z_edges, "theta_deg": survey.theta, "ell": survey.ell}
        auto = matter_correlation(options["cosmology"], **where) @ bands.weights.T
        cross = neighbour_correlation(options["cosmology"], **where) @ bands.weights.T
        coefficient = cross / np.sqrt(np.abs(auto[1:] * auto[:-1]))
        mean = coefficient.mean(axis=0, keepdims=True)
        # Redshift-space distortions and the cosmology leave the theory this uncertain.
        error = np.hypot(0.3 * mean, 0.01)
    shapes["neighbours"] = mean.shape
    apart = np.abs(np.arange(survey.n_shells)[:, None] - np.arange(survey.n_shells))
    return {"mean": mean, "error": error, "lags": (apart == lags[: len(mean), None, None]).astype(float)}


def _systematic(survey: Survey, bands: Bands, options: Part, shapes: Part) -> Part:
    """The additive term in each band. It mimics outliers, so it is never left to the fit alone."""
    if options["template"] != "":
        template = np.array(options["template"])
        if template.shape not in ((), (survey.n_scales,)):
            raise InputError(
                f"model: systematic.template: give one number or {survey.n_scales}, not {template.size}."
            )
        mean = bands.weights @ np.broadcast_to(template, survey.n_scales)
        spread = options["error"] * mean[:, None]
    else:
        pairs = spec_pairs(survey, bands)
        level = weighted_level(pairs, 1.0, shell_lags(survey) > nearby_lags(survey)) if pairs else None
        if level is None or not np.isfinite(level).all():
            raise InputError(
                f"{survey.name}: the systematic recipe cannot tell an additive term from outliers without "
                "outside information. Give [cz] `spec_auto` between distant shells, with errors, or "
                "systematic.template."
            )
        mean, spread = level[0], np.diag(level[1])
    shapes["systematic"] = (spread.shape[1],)
    return {"mean": mean, "spread": spread, "in_cz": float(options["in_cz"])}
