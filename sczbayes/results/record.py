"""The one output of every method."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import xarray as xr

from ..survey import Survey
from ..version import __version__
from .curves import mean_weights
from .quantities import MEAN, QUANTITIES, Quantity, measure
from .site_names import tree_name, with_site_names, with_tree_names

# From draws (chain, draw, tomo) of a quantity to its errors (tomo,) by source.
Budget = Callable[[np.ndarray], dict[str, np.ndarray]]
ONE_SIGMA = 68.27  # per cent
QUANTILES = {"low95": 0.025, "low68": 0.16, "median": 0.5, "high68": 0.84, "high95": 0.975}
_BY_BIN = ("chain", "draw", "tomo_bin")
_RECORDED_PACKAGES = ("jax", "jaxlib", "numpy", "numpyro", "scipy", "xarray")


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """Draws of P and what follows from them, with the survey, the settings and the verdict."""

    tree: xr.DataTree  # what posterior.nc holds, but for the survey
    survey: Survey

    def __post_init__(self) -> None:
        if missing := [quantity for quantity in QUANTITIES if quantity.name not in self.summary]:
            object.__setattr__(self, "tree", _with_quantities(self, missing))

    @property
    def posterior(self) -> xr.Dataset:
        return with_site_names(self.tree["posterior"].to_dataset())

    @property
    def summary(self) -> dict[str, Any]:
        summary = json.loads(self.tree.attrs["summary"])
        return summary | {"trusted": is_trusted(summary)}  # which older files lack

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.tree.attrs["settings"])

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python and of the packages that made the fit."""
        return json.loads(self.tree.attrs["versions"])


def is_trusted(summary: Mapping[str, Any]) -> bool:
    """True only for a sampled posterior that converged, fits its data, and failed no check."""
    converged = summary["method"] == "bayes" and summary.get("converged")  # a preview never has
    fits = summary.get("good_fit") and summary.get("chi2") is not None
    outcomes = [check.get("passed") for check in (summary.get("checks") or {}).values()]
    return bool(converged and fits) and False not in outcomes


def stored(result: FitRecord, group: str, name: str) -> np.ndarray:
    return result.tree.children[group].variables[tree_name(name)].values


def has_variable(result: FitRecord, name: str, group: str = "posterior") -> bool:
    return group in result.tree.children and tree_name(name) in result.tree.children[group].variables


def flat_draws(result: FitRecord, name: str, group: str = "posterior") -> np.ndarray:
    """A variable with its chains laid end to end: (chain * draw, ...)."""
    values = stored(result, group, name)
    return values.reshape(-1, *values.shape[2:])


def quantiles(draws: np.ndarray) -> np.ndarray:
    """(5, ...) the QUANTILES over the first axis. One sort is several times as fast as np.quantile."""
    ordered = np.sort(np.moveaxis(draws, 0, -1).copy(order="C"))
    rank = np.array(list(QUANTILES.values())) * (len(draws) - 1)
    low, high = ordered[..., np.floor(rank).astype(int)], ordered[..., np.ceil(rank).astype(int)]
    return np.moveaxis(low + (high - low) * (rank % 1), -1, 0)


def term_draws(result: FitRecord) -> Iterator[tuple[str, np.ndarray]]:
    """A label and the draws (chain, draw) of each entry of the sites of users' terms.

    The first entry of every site comes first, so that a list cut short leaves no site out.
    """
    sites = {name: stored(result, "posterior", name) for name in result.summary.get("term_sites") or ()}
    for entry in range(max((values[0, 0].size for values in sites.values()), default=0)):
        for name, values in sites.items():
            if entry < values[0, 0].size:
                index = np.unravel_index(entry, values.shape[2:])
                label = f"{name}[{', '.join(str(i + 1) for i in index)}]" if index else name
                yield label, values.reshape(*values.shape[:2], -1)[..., entry].astype(float)


def shell_fractions(result: FitRecord) -> np.ndarray:
    """(shell, photo) the mean of P."""
    return flat_draws(result, "P").mean(axis=0)


def central_nz(result: FitRecord) -> np.ndarray:
    """(shell, tomo) the n(z) to use where there is room for only one."""
    return np.einsum("nzt,nt->zt", flat_draws(result, "nz"), central_weights(result))


def central_weights(result: FitRecord) -> np.ndarray:
    """(draw, tomo) weights of sum 1, under which the draws' mean redshifts are those of the summary.

    For a posterior they are equal. Point estimators quote the median of their runs, so for
    them the runs on the median's side of the mean get a little more weight.
    """
    mean_z = flat_draws(result, "mean_z")
    wanted = np.array(result.summary["mean_z"]) - mean_z.mean(axis=0)
    deviations = mean_z - mean_z.mean(axis=0)
    favoured = deviations * np.sign(wanted) >= np.abs(wanted)
    pull = (favoured * (deviations - wanted)).sum(axis=0)
    extra = np.divide(len(mean_z) * wanted, pull, out=np.zeros_like(pull), where=pull != 0)
    weights = 1 + extra * favoured
    return weights / weights.sum(axis=0)


def curve_means(result: FitRecord) -> np.ndarray:
    """(draw, tomo) the mean of each draw's smooth n(z).

    It is the posterior's mean_z. Older fits have the shells' error only in their summary, and get it here.
    """
    mean_z, summary = flat_draws(result, "mean_z"), result.summary
    count, n_bins = mean_z.shape
    if not np.any((summary.get("error_budget") or {}).get("shell_width", 0)) or count <= 2 * n_bins + 1:
        return mean_z
    lacking = np.array(summary["mean_z_error"], float) ** 2 - mean_z.var(axis=0)
    normals = np.random.default_rng(0).standard_normal(mean_z.shape)
    unrelated = np.linalg.qr(np.c_[np.ones(count), mean_z, normals]).Q[:, -n_bins:]
    return mean_z + unrelated * np.sqrt(count * np.where(lacking > 1e-15, lacking, 0))


def half_width(draws: np.ndarray) -> np.ndarray:
    """The paper's error bar: half the central 68% interval along the first axis."""
    low, high = np.percentile(draws, [50 - ONE_SIGMA / 2, 50 + ONE_SIGMA / 2], axis=0)
    return (high - low) / 2


def _estimate(quantity: Quantity, draws: np.ndarray, robust: bool) -> dict[str, np.ndarray]:
    """The summary's value and error. Random runs have long tails, so they get the paper's robust ones."""
    draws = draws.reshape(-1, draws.shape[-1])
    value, error = (np.median(draws, axis=0), half_width(draws)) if robust else (draws.mean(0), draws.std(0))
    return {quantity.name: value, quantity.error: error if len(draws) > 1 else error * np.nan}


def _with_quantities(result: FitRecord, missing: list[Quantity]) -> xr.DataTree:
    """The tree of an older fit, with the quantities that its release did not report."""
    tree, P = result.tree.copy(), stored(result, "posterior", "P")
    summary = json.loads(tree.attrs["summary"])
    found = measure(result.survey, P, curve_means(result).reshape(*P.shape[:2], -1), quantities=missing)
    for quantity in missing:
        if not has_variable(result, quantity.name):  # a site of the user's own may have the name
            tree[f"posterior/{quantity.name}"] = xr.Variable(_BY_BIN, found[quantity.name])
        summary |= _estimate(quantity, found[quantity.name], robust=summary["method"] != "bayes")
    tree.attrs["summary"] = strict_json(summary)
    return tree


def reference_mean_z(survey: Survey, shell_centres: bool = True) -> tuple[np.ndarray, str]:
    """(tomo,) the mean redshifts that e_z is taken against, and what they are."""

    def mean_of(P: np.ndarray) -> np.ndarray:
        if shell_centres:
            return survey.z_mid @ P @ survey.merge_weights
        return measure(survey, P, ripples=False, quantities=[MEAN])[MEAN.name]

    if survey.reference_mean_z is not None:
        return survey.reference_mean_z @ survey.merge_weights, "given"
    if survey.reference_P is not None:
        return mean_of(survey.reference_P), "given"
    if survey.photo_edges is None and survey.P_samples is not None:
        return mean_of(survey.P_samples.mean(axis=0)), "mean from colours"
    kind = "rough centre of each bin" if survey.photo_edges is None else "nominal photo-z mean"
    return survey.photo_mid @ survey.merge_weights, kind


def strict_json(value: Any, indent: int | None = None) -> str:
    """JSON that any parser reads: NumPy values become plain ones, and NaN and infinity become null."""
    loose = json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=indent)


@cache
def _installed_versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _RECORDED_PACKAGES}
    return {"sczbayes": __version__, "python": python_version(), **packages}


def redshift_draws(survey: Survey, P: np.ndarray, shell_centres: bool = True) -> xr.Dataset:
    """P, nz, mean_z and e_z from draws of P (chain, draw, shell, photo). The mean is linear in P."""
    merged = P @ survey.merge_weights
    mean_z = survey.z_mid @ merged if shell_centres else (mean_weights(survey) * merged).sum(axis=-2)
    reference, _ = reference_mean_z(survey, shell_centres)
    return xr.Dataset(
        {
            "P": (("chain", "draw", "z", "photo_bin"), P),
            "nz": (("chain", "draw", "z", "tomo_bin"), merged / np.diff(survey.z_edges)[:, None]),
            "mean_z": (_BY_BIN, mean_z),
            "e_z": (_BY_BIN, (mean_z - reference) / (1 + reference)),
        },
        coords={
            "chain": np.arange(P.shape[0]),
            "draw": np.arange(P.shape[1]),
            "z": survey.z_mid,
            "photo_bin": np.arange(survey.n_photo) + 1,
            "tomo_bin": np.arange(len(survey.tomography)) + 1,
        },
    )


def build_result(
    survey: Survey,
    P: np.ndarray,
    *,
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]],
    groups: Mapping[str, xr.Dataset],
    settings: Mapping[str, Any],
    summary: Mapping[str, Any],
    warnings: Sequence[str],
    budget: Budget | None = None,
    shell_centres: bool = True,
) -> FitRecord:
    """Assemble a method's output. `variables` maps names to (dims after chain and draw, values).

    With `shell_centres`, a mean redshift puts each shell's galaxies at its centre, as the paper does, and the
    smooth n(z) is held to it. Without, it is the smooth n(z)'s own, with the error that the shells leave.
    A point estimator puts its median `mean_z` in `summary`, and then gets medians of the other quantities.
    """
    posterior = redshift_draws(survey, P)
    fixed_means = posterior["mean_z"].values if shell_centres else None
    found = measure(survey, P, fixed_means)
    reference, reference_kind = reference_mean_z(survey, shell_centres)
    by_bin = found | {"e_z": (found["mean_z"] - reference) / (1 + reference)}
    posterior = posterior.assign(
        {name: (_BY_BIN, draws) for name, draws in by_bin.items()}
        | {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
    )
    if "spec_bin" in posterior.dims:
        posterior.coords["spec_bin"] = survey.spec_numbers
    if "band" in posterior.dims:
        posterior.coords["band"] = np.arange(posterior.sizes["band"]) + 1
    estimates: dict[str, Any] = {}
    for quantity in QUANTITIES:
        estimates |= _estimate(quantity, found[quantity.name], robust="mean_z" in summary)
    estimates["e_z"] = (estimates["mean_z"] - reference) / (1 + reference)
    estimates["e_z_error"] = estimates["mean_z_error"] / (1 + reference)
    full_summary = {
        "method": settings["method"],
        **estimates,
        "e_z_reference": reference_kind,
        "reference_mean_z": reference,
        **summary,
        **(estimates | _budgets(survey, P, fixed_means, found, budget) if budget else {}),
        "warnings": list(dict.fromkeys([*survey.notes, *warnings])),
    }
    full_summary["trusted"] = is_trusted(json.loads(strict_json(full_summary)))
    named = {name: with_tree_names(group) for name, group in {"posterior": posterior, **groups}.items()}
    tree = xr.DataTree.from_dict(named)
    tree.attrs.update(
        summary=strict_json(full_summary),
        settings=strict_json(dict(settings)),
        versions=strict_json(_installed_versions()),
    )
    return FitRecord(tree, survey)


def _budgets(
    survey: Survey, P: np.ndarray, mean_z: np.ndarray | None, found: dict[str, np.ndarray], budget: Budget
) -> dict[str, dict[str, np.ndarray]]:
    """Errors by source. The model's sources explain the curves without ripples, and the shells the rest."""
    budgeted = {quantity.budget: quantity for quantity in QUANTITIES if quantity.budget}
    plain, budgets = measure(survey, P, mean_z, ripples=False, quantities=budgeted.values()), {}
    for key, quantity in budgeted.items():
        draws, smooth = found[quantity.name], plain[quantity.name]
        errors = budget(smooth) | {"shell_width": (draws - smooth).std(axis=(0, 1))}
        # The ripples correlate with the rest only by chance, which this factor near 1 takes out.
        factor = draws.std(axis=(0, 1)) / np.linalg.norm(list(errors.values()), axis=0).clip(1e-300)
        budgets[key] = {source: factor * error for source, error in errors.items()}
    return budgets
