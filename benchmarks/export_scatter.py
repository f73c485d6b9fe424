"""How well shifts, shifts with stretches, and modes reproduce the draws' scatter in each bin's C_ell.

    python benchmarks/export_scatter.py FIT_DIR [lens|source]

It samples the uncertainty objects of the SACC export, and divides their scatter by that of the file's draws.
The spectra are Limber integrals at other multipoles than the export assumes.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import sacc

import sczbayes
from sczbayes.theory.cosmology import FIDUCIAL
from sczbayes.theory.power import matter_power

SAMPLES = 1000


def spectra(z: np.ndarray, nz: np.ndarray) -> dict[str, np.ndarray]:
    """Each (draw,), but for a constant, from one bin's `nz` (draw, z)."""
    planes, k = np.linspace(0.01, z[-1], 150), np.geomspace(1e-3, 100, 150)
    distance, power = FIDUCIAL.distance(planes), matter_power(FIDUCIAL, planes, k)
    nz = nz / nz.sum(axis=1, keepdims=True)
    lensing = nz @ ((1 - distance / FIDUCIAL.distance(z)[:, None]).clip(0) * distance * (1 + planes))
    found = {"integral of n^2": (nz**2).sum(axis=1)}
    for ell in (100, 1000):
        weight = np.array([np.interp(ell / d, k, row) / d**2 for d, row in zip(distance, power, strict=True)])
        found[f"clustering, {ell}"] = nz**2 @ (np.interp(z, planes, weight) * FIDUCIAL.expansion(z))
        found[f"shear, {ell}"] = lensing**2 @ (weight / FIDUCIAL.expansion(planes))
    return found


def sampled(uncertainty: Any) -> np.ndarray:
    matrix = np.asarray(uncertainty.linear_transformation, float)
    normals = np.random.default_rng(0).standard_normal((SAMPLES, matrix.shape[1]))
    return (uncertainty.mean + normals @ matrix.T).reshape(SAMPLES, len(uncertainty.tracer_names), -1)


def moved(z: np.ndarray, nz: np.ndarray, shift: float, stretch: float = 1) -> np.ndarray:
    mean = np.average(z, weights=nz)
    return np.interp(mean + (z - mean - shift) / stretch, z, nz)


result = sczbayes.Result.load(sys.argv[1])
if len(sys.argv) > 2:
    result = sczbayes.Result(result.tree, result.survey.replace(sample=sys.argv[2]))
with tempfile.TemporaryDirectory() as folder:
    data = sacc.Sacc.load(str(sczbayes.export(result, "sacc", Path(folder) / "nz.sacc", name="bin")))
parameters = {name.removeprefix("bin_"): sampled(item) for name, item in data.tracer_uncertainties.items()}
ratios: dict[tuple[str, str], list[float]] = {}
for index, tracer in enumerate(data.tracers.values()):
    z, central = np.asarray(tracer.z, float), np.asarray(tracer.nz, float)
    draws = spectra(z, np.array(list(tracer.extra_columns.values()), float))
    for model, values in parameters.items():
        rows = values[:, index]
        nz = central + rows if model == "modes" else np.array([moved(z, central, *row) for row in rows])
        for kind, power in spectra(z, nz).items():
            ratios.setdefault((model, kind), []).append(power.std() / draws[kind].std())

print(f"{data.tracer_uncertainties['bin_modes'].linear_transformation.shape[1]} modes")
for (model, kind), values in ratios.items():
    print(f"{model:14} {kind:17}", *(f"{value:5.2f}" for value in values))
