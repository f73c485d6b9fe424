"""What every format writes: the draws of n(z), their shifts, and the verdict on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..results.record import FitRecord, central_nz, flat_draws, strict_json
from ..results.verdict import judge
from ..version import __version__
from .grid import centres


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    z_edges: np.ndarray  # (shell + 1,)
    nz: np.ndarray  # (draw, tomo, shell), a density; chains laid end to end
    mean_z: np.ndarray  # (draw, tomo)
    central: np.ndarray  # (tomo, shell), the n(z) to use where there is room for only one
    level: str
    about: dict[str, Any]  # the verdict, and what the errors assume and consist of

    @classmethod
    def of(cls, result: FitRecord, name: str) -> "Sample":
        verdict, summary = judge(result), result.summary
        z_edges, notes = result.survey.z_edges, summary["warnings"]
        nz = flat_draws(result, "nz").swapaxes(1, 2)
        mean_z, central = flat_draws(result, "mean_z"), central_nz(result).T
        if np.any(widths := (summary.get("error_budget") or {}).get("shell_width", 0)):
            nz = _shifted(nz, z_edges, np.array(widths) * _unrelated_normals(mean_z))
            mean_z = nz @ (np.diff(z_edges**2) / 2)
        about = {
            "creator": f"sczbayes {__version__}",
            "method": summary["method"],
            "trusted": summary["trusted"],
            "reliable": verdict.reliable,
            "verdict": verdict.headline,
            "warnings": " ".join(" | ".join(notes).split()) or "none",
            "assumptions": summary.get("assumptions") or [],
            "error_budget": summary.get("error_budget") or {},
        }
        return cls(name, z_edges, nz, mean_z, central, verdict.level, about)

    def header(self) -> dict[str, Any]:
        """`about` as ASCII text and booleans, which the header of every binary format can hold."""
        flat = self.about | {
            "assumptions": " | ".join(self.about["assumptions"]) or "none stated",
            "error_budget": strict_json(self.about["error_budget"]),
        }
        return {key: _ascii(value) if isinstance(value, str) else value for key, value in flat.items()}

    def flags(self) -> dict[str, bool]:
        """The verdict alone, for the tables and rows that get copied out of a file."""
        return {key: self.about[key] for key in ("reliable", "trusted")}

    def central_mean_z(self) -> np.ndarray:
        return self.central @ (np.diff(self.z_edges**2) / 2)

    def shift_mean(self) -> np.ndarray:
        """(tomo,) the draws' mean shift from the central n(z): zero but for the point estimators."""
        return (self.mean_z.mean(axis=0) - self.central_mean_z()).round(12) + 0.0

    def shift_cholesky(self) -> np.ndarray:
        """(tomo, tomo) lower-triangular L, with L @ L.T the covariance of the mean redshifts.

        From a QR factorisation of the draws, which also holds where that covariance is singular.
        """
        n_draws, n_bins = self.mean_z.shape
        deviations = (self.mean_z - self.mean_z.mean(axis=0)) / np.sqrt(n_draws)
        upper = np.linalg.qr(np.vstack([deviations, np.zeros((n_bins, n_bins))])).R
        return upper.T * np.where(np.diag(upper) < 0, -1, 1) + 0.0  # adding 0 clears negative zeros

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


def _unrelated_normals(draws: np.ndarray) -> np.ndarray:
    """(draw, n) values with mean 0 and variance 1, which correlate neither with `draws` nor each other."""
    count, n = draws.shape
    normals = np.random.default_rng(0).standard_normal(draws.shape)
    if count > 2 * n + 1:
        normals = np.linalg.qr(np.c_[np.ones(count), draws, normals]).Q[:, -n:]
    return (normals - normals.mean(axis=0)) / normals.std(axis=0)


def _shifted(nz: np.ndarray, z_edges: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """(draw, tomo, shell) with each mean moved by `shifts`: every shell hands a share to its neighbour.

    The posterior puts a shell's galaxies at its centre. This gives the draws the error of doing so.
    """
    fractions, gaps, up = nz * np.diff(z_edges), np.diff(centres(z_edges)), shifts[..., None] > 0
    movable = np.where(up, fractions[..., :-1], fractions[..., 1:])
    share = shifts[..., None] / gaps / np.maximum(movable.sum(axis=-1, keepdims=True), 1e-300)
    flow = np.pad(movable * np.clip(share, -1, 1), ((0, 0), (0, 0), (1, 1)))
    return (fractions - np.diff(flow)) / np.diff(z_edges)


def _ascii(text: str) -> str:
    return " ".join(text.split()).encode("unicode_escape").decode("ascii")
