"""What every format writes: the draws of n(z), their shifts, and the verdict on them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..results.record import FitRecord, central_weights, curve_means, strict_json
from ..results.smooth import central_smooth_nz, smooth_nz
from ..results.verdict import judge
from ..version import __version__
from .gaussian import Gaussian
from .grid import empty_first_cell, pipeline_grid, with_means

DEFAULT_NAME = "source"
CREATOR = "sczbayes"


@dataclass(frozen=True, eq=False)
class Sample:
    fit: FitRecord
    name: str
    mean_z: np.ndarray  # (draw, tomo); chains laid end to end
    level: str
    about: dict[str, Any]  # the verdict, and what the errors assume and consist of

    @classmethod
    def of(cls, result: FitRecord, name: str) -> "Sample":
        verdict, summary = judge(result), result.summary
        about = {
            "creator": f"{CREATOR} {__version__}",
            "method": summary["method"],
            "trusted": summary["trusted"],
            "reliable": verdict.reliable,
            "verdict": verdict.headline,
            "conditions": summary.get("conditions") or [],
            "warnings": " ".join(" | ".join(summary["warnings"]).split()) or "none",
            "assumptions": summary.get("assumptions") or [],
            "error_budget": summary.get("error_budget") or {},
        }
        return cls(result, name, curve_means(result), verdict.level, about)

    def header(self) -> dict[str, Any]:
        """`about` as ASCII text and booleans, which the header of every binary format can hold."""
        flat = self.about | {"error_budget": strict_json(self.about["error_budget"])}
        flat |= {key: " | ".join(flat[key]) or "none stated" for key in ("conditions", "assumptions")}
        return {key: _ascii(value) if isinstance(value, str) else value for key, value in flat.items()}

    def flags(self) -> dict[str, bool]:
        """The verdict alone, for the tables and rows that get copied out of a file."""
        return {key: self.about[key] for key in ("reliable", "trusted")}

    @cached_property
    def edges(self) -> np.ndarray:
        """(cell + 1,) the grid of the curves, unless they are asked for on another."""
        return pipeline_grid(self.fit.survey.z_edges)

    def curves(self, draws: np.ndarray, edges: np.ndarray | None = None) -> np.ndarray:
        """(draw, tomo, cell) the smooth n(z) of those draws, as densities."""
        nz = smooth_nz(self.fit, draws, self.edges if edges is None else edges).nz.swapaxes(1, 2)
        for tomo, mean_z in enumerate(self.mean_z[draws].T):
            nz[:, tomo] = self._exact(nz[:, tomo], edges, mean_z)
        return nz

    def central(self, edges: np.ndarray | None = None) -> np.ndarray:
        """(tomo, cell) the n(z) to use where there is room for only one."""
        nz = central_smooth_nz(self.fit, self.edges if edges is None else edges).nz.T
        return self._exact(nz, edges, self.central_mean_z())

    def _exact(self, nz: np.ndarray, edges: np.ndarray | None, mean_z: np.ndarray) -> np.ndarray:
        if edges is None:
            empty_first_cell(nz, edges := self.edges, self.fit.survey.z_edges)
        return with_means(nz, edges, mean_z)

    def central_mean_z(self) -> np.ndarray:
        return (central_weights(self.fit) * self.mean_z).sum(axis=0)

    def shifts(self) -> Gaussian:
        """Of the draws' means from the central one. They average zero, but for the point estimators."""
        return Gaussian.of(self.mean_z - self.central_mean_z())

    def choose(self, count: int | None) -> np.ndarray:
        """Sorted indices of up to `count` draws whose mean redshifts have the mean and spread of all.

        Plain thinning moves each mean by sigma / sqrt(count). So this starts from evenly spaced draws
        and swaps some for unused ones nearby until both moments agree.
        """
        total = len(self.mean_z)
        if count is None or count >= total:
            return np.arange(total)
        spread = self.mean_z.std(axis=0)
        scores = (self.mean_z - self.mean_z.mean(axis=0)) / np.where(spread > 0, spread, 1)
        moments = np.hstack([scores, 0.15 * (scores**2 - (scores**2).mean(axis=0))])  # means matter most
        chosen = np.arange(count) * total // count
        used = np.isin(np.arange(total), chosen)
        excess = moments[chosen].sum(axis=0)
        sizes = (moments**2).sum(axis=1)
        for slot in np.tile(np.random.default_rng(0).permutation(count), 3):
            distance = np.linalg.norm(excess)
            if distance < 1e-3 * count:
                break
            old = chosen[slot]
            wanted = moments[old] - excess / max(distance, 1)  # a step of at most one sigma
            new = np.argmin(np.where(used, np.inf, sizes - 2 * moments @ wanted))
            if np.linalg.norm(after := excess + moments[new] - moments[old]) < distance:
                chosen[slot], used[old], used[new], excess = new, False, True, after
        return np.sort(chosen)


def _ascii(text: str) -> str:
    return " ".join(text.split()).encode("unicode_escape").decode("ascii")
