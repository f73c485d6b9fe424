"""Gaussian priors on changes of the exported mean n(z): shifts, shifts with stretches, and modes."""

from pathlib import Path
from typing import Any

import numpy as np

from ..io.atomic import file_in_memory, write_text
from ..results.curves import middles
from ..results.record import strict_json
from .sample import Sample
from .shape import Ensemble


def write_delta_z(sample: Sample, path: Path, draws: int | None) -> None:
    shifts = sample.shifts()
    prior = {
        "mean_z": sample.central_mean_z(),
        **shifts.entries(),
        "convention": "n(z) -> n(z - delta_z), for the exported mean n(z), whose means are mean_z",
        "firecrown_mean": 0.0 - shifts.mean,  # its delta_z has the opposite sign
    }
    _write_json(sample, path, prior)


def write_shift_stretch(sample: Sample, path: Path, draws: int | None) -> None:
    gaussian, n_bins = Ensemble.of(sample).shifts_and_stretches(), sample.mean_z.shape[1]
    prior = {
        "mean_z": sample.central_mean_z(),
        "parameters": [f"{kind}_{index + 1}" for index in range(n_bins) for kind in ("shift", "stretch")],
        **gaussian.entries(),
        "convention": "n(z) -> n(mean_z + (z - mean_z - shift) / stretch) / stretch, of the mean n(z)",
    }
    _write_json(sample, path, prior)


def write_modes(sample: Sample, path: Path, draws: int | None) -> None:
    """The basis file of DES Y6's CosmoSIS module `photoz_uz`, which reads `U` and `perbin`."""
    ensemble = Ensemble.of(sample)
    prior: dict[str, Any] = {
        "z": middles(sample.edges),
        "nz": ensemble.central,
        "U": ensemble.modes(),
        "perbin": False,
        "convention": "n(z) = nz + sum over i of u_i U[i], for independent standard normal u_i",
    }
    if path.suffix.lower() == ".json":
        _write_json(sample, path, prior)
    else:
        with file_in_memory(path) as file:
            np.savez(file, **prior, **sample.header())


def _write_json(sample: Sample, path: Path, prior: dict[str, Any]) -> None:
    write_text(path, strict_json(prior | sample.about, indent=2) + "\n")
