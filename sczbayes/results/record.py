"""The one output of every method."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import xarray as xr

from ..survey import Survey
from ..version import __version__

QUANTILES = {"low95": 0.025, "low68": 0.16, "median": 0.5, "high68": 0.84, "high95": 0.975}
_RECORDED_PACKAGES = ("jax", "jaxlib", "numpy", "numpyro", "scipy", "xarray")


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """Draws of P and what follows from them, with the survey, the settings and the verdict."""

    tree: xr.DataTree  # what posterior.nc holds, but for the survey
    survey: Survey

    @property
    def posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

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
    return result.tree.children[group].variables[name].values


def has_variable(result: FitRecord, name: str, group: str = "posterior") -> bool:
    return group in result.tree.children and name in result.tree.children[group].variables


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
    """(shell, tomo) the average n(z) whose mean redshifts are those of the summary.

    For a posterior that is the plain mean. Point estimators quote the median of their runs, so for
    them the runs on the median's side of the mean get a little more weight.
    """
    mean_z = flat_draws(result, "mean_z")
    wanted = np.array(result.summary["mean_z"]) - mean_z.mean(axis=0)
    deviations = mean_z - mean_z.mean(axis=0)
    favoured = deviations * np.sign(wanted) >= np.abs(wanted)
    pull = (favoured * (deviations - wanted)).sum(axis=0)
    extra = np.divide(len(mean_z) * wanted, pull, out=np.zeros_like(pull), where=pull != 0)
    weights = 1 + extra * favoured
    return np.einsum("nzt,nt->zt", flat_draws(result, "nz"), weights / weights.sum(axis=0))


def reference_mean_z(survey: Survey) -> tuple[np.ndarray, str]:
    """(tomo,) the mean redshifts that e_z is taken against, and what they are."""
    if survey.reference_mean_z is not None:
        return survey.reference_mean_z @ survey.merge_weights, "given"
    if survey.reference_P is not None:
        return survey.z_mid @ survey.reference_P @ survey.merge_weights, "given"
    if survey.photo_edges is None and survey.P_samples is not None:
        return survey.z_mid @ survey.P_samples.mean(axis=0) @ survey.merge_weights, "mean from colours"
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


def redshift_draws(survey: Survey, P: np.ndarray) -> xr.Dataset:
    """P, nz, mean_z and e_z from draws of P (chain, draw, shell, photo)."""
    merged = P @ survey.merge_weights
    mean_z = survey.z_mid @ merged
    reference, _ = reference_mean_z(survey)
    return xr.Dataset(
        {
            "P": (("chain", "draw", "z", "photo_bin"), P),
            "nz": (("chain", "draw", "z", "tomo_bin"), merged / np.diff(survey.z_edges)[:, None]),
            "mean_z": (("chain", "draw", "tomo_bin"), mean_z),
            "e_z": (("chain", "draw", "tomo_bin"), (mean_z - reference) / (1 + reference)),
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
) -> FitRecord:
    """Assemble a method's output. `variables` maps names to (dims after chain and draw, values)."""
    posterior = redshift_draws(survey, P).assign(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
    )
    if "spec_bin" in posterior.dims:
        posterior.coords["spec_bin"] = survey.spec_numbers
    if "band" in posterior.dims:
        posterior.coords["band"] = np.arange(posterior.sizes["band"]) + 1
    reference, reference_kind = reference_mean_z(survey)
    mean_z = posterior["mean_z"].values.reshape(-1, len(reference))
    error = mean_z.std(axis=0) if len(mean_z) > 1 else np.full(len(reference), np.nan)
    full_summary = {
        "method": settings["method"],
        "mean_z": mean_z.mean(axis=0),
        "mean_z_error": error,
        "e_z": (mean_z.mean(axis=0) - reference) / (1 + reference),
        "e_z_error": error / (1 + reference),
        "e_z_reference": reference_kind,
        "reference_mean_z": reference,
        **summary,
        "warnings": list(dict.fromkeys([*survey.notes, *warnings])),
    }
    full_summary["trusted"] = is_trusted(json.loads(strict_json(full_summary)))
    tree = xr.DataTree.from_dict({"posterior": posterior, **groups})
    tree.attrs.update(
        summary=strict_json(full_summary),
        settings=strict_json(dict(settings)),
        versions=strict_json(_installed_versions()),
    )
    return FitRecord(tree, survey)
