"""Scoring the n(z) that a pipeline receives, which is the SACC export, against a true one."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sacc

import sczbayes
from sczbayes.results.smooth import smooth_nz

MEASURES = ("mean_z", "sigma_z", "core_width", "square")  # the last is the integral of n(z)^2
HEADINGS = "e_z x 1000 | sigma_z, % | Core width, % | Integral of n^2, % | Trusted"


def measures(z: np.ndarray, nz: np.ndarray) -> dict[str, list[float]]:
    """Of densities (z, bin) at the middles of cells."""
    width = np.gradient(z)[:, None]
    shares = nz * width / np.sum(nz * width, axis=0)
    mean, ends = z @ shares, z + width[:, 0] / 2
    low, high = np.transpose([np.interp([0.16, 0.84], below, ends) for below in np.cumsum(shares, axis=0).T])
    found = mean, np.sqrt(z**2 @ shares - mean**2), (high - low) / 2, np.sum(shares**2 / width, axis=0)
    return {name: values.tolist() for name, values in zip(MEASURES, found, strict=True)}


def scored(result: sczbayes.Result, z: np.ndarray, nz: np.ndarray) -> dict:
    """The export's measures with their errors, those of the truth `nz` (z, tomo), and the verdict."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        sczbayes.export(result, format="sacc", path=(path := Path(folder) / "nz.fits"))
        tracers = list(sacc.Sacc.load_fits(str(path)).tracers.values())
    summary, curves = result.summary, smooth_nz(result, slice(None, None, 2))
    errors = {name: summary[f"{name}_error"] for name in MEASURES[:3]}
    errors["square"] = np.einsum("nzt,z->nt", curves.nz**2, np.diff(curves.edges)).std(axis=0).tolist()
    return {
        "found": measures(tracers[0].z, np.transpose([tracer.nz for tracer in tracers])),
        "error": errors,
        "truth": measures(z, nz),
        "failed": [name for name, check in summary.get("checks", {}).items() if check["passed"] is False],
        **{key: summary.get(key) for key in ("trusted", "converged", "warnings", "error_budget", "imaging")},
    }


def remembered(path: Path, work: Callable[[], dict] | None) -> dict | None:
    """What is stored at `path`, or else the work's outcome. Runs that share a folder share the work."""
    claim = path.with_suffix(".busy")
    if work and not path.exists() and not claim.exists():
        claim.touch()
        try:
            path.write_text(json.dumps(work()))
        finally:
            claim.unlink()
    return json.loads(path.read_text()) if path.exists() else None


def misses(fits: list[dict], name: str) -> tuple[np.ndarray, np.ndarray]:
    """(fit, bin) twice: the miss in the unit of HEADINGS, and the pull."""
    found, error, truth = (
        np.array([fit[part][name] for fit in fits]) for part in ("found", "error", "truth")
    )
    return 1e3 * (found - truth) / (1 + truth) if name == "mean_z" else 100 * (found / truth - 1), (
        found - truth
    ) / error


def row(label: str, fits: list[dict]) -> str:
    """Each cell is the mean miss / the rms miss, and in brackets the mean pull / the rms pull."""
    cells = [
        "{:+.1f} / {:.1f} ({:+.1f} / {:.2f})".format(
            *(f(x) for x in misses(fits, name) for f in (np.mean, _rms))
        )
        for name in MEASURES
    ]
    return f"| {label} | {' | '.join(cells)} | {sum(bool(fit['trusted']) for fit in fits)} of {len(fits)} |"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def error_ratio(fits: list[dict], others: list[dict]) -> str:
    """How much wider the errors of the first fits are."""
    ratios = (
        np.mean([np.divide(a["error"][name], b["error"][name]) for a, b in zip(fits, others, strict=True)])
        for name in MEASURES[:2]
    )
    return "errors of the means x {:.2f}, and of the widths x {:.2f}".format(*ratios)
