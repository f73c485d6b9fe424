"""The one output of every method."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .survey import Survey


@dataclass(frozen=True, eq=False)
class Result:
    """Draws of P and what follows from them, with the survey, the settings and the verdict."""

    tree: xr.DataTree  # what posterior.nc holds
    survey: Survey

    @property
    def posterior(self) -> xr.Dataset:
        return self.tree["posterior"].to_dataset()

    @property
    def summary(self) -> dict[str, Any]:
        return json.loads(self.tree.attrs["summary"])

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.tree.attrs["settings"])


def redshift_draws(survey: Survey, P: np.ndarray) -> xr.Dataset:
    """P, nz, mean_z and e_z from draws of P (chain, draw, shell, photo)."""
    merged = P @ survey.merge_weights
    mean_z = survey.z_mid @ merged
    if survey.reference_mean_z is not None:
        per_bin = survey.reference_mean_z
    else:
        per_bin = survey.photo_mid if survey.reference_P is None else survey.z_mid @ survey.reference_P
    reference = per_bin @ survey.merge_weights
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
) -> Result:
    """Assemble a method's output. `variables` maps names to (dims after chain and draw, values)."""
    posterior = redshift_draws(survey, P).assign(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()}
    )
    draws = ("chain", "draw")
    full_summary = {
        "method": settings["method"],
        "mean_z": posterior["mean_z"].mean(draws).values.tolist(),
        "mean_z_error": posterior["mean_z"].std(draws).values.tolist(),
        "e_z": posterior["e_z"].mean(draws).values.tolist(),
        **summary,
        "warnings": [*survey.notes, *warnings],
    }
    tree = xr.DataTree.from_dict({"posterior": posterior, **groups})
    tree.attrs.update(summary=json.dumps(full_summary), settings=json.dumps(dict(settings)))
    return Result(tree, survey)
