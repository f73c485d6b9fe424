"""From realisations of the sky to a Survey, its stacks of mocks and trials, and its truth."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..io.atomic import atomic_path, write_text
from ..survey import Survey
from .settings import centres
from .sky import TRIAL, Sky

Arrays = dict[str, np.ndarray]
_TRUTH_TRIALS = 5  # enough for the true shells' clustering to about 1% on small scales


def measure_realisation(sky: Sky, stream: int, index: int) -> Arrays:
    """`sc` (photo, photo, d); with spectroscopy also `cz` (spec, photo, d), `spec_auto` (spec, spec, d)."""
    pairs = sky.correlate(sky.realise(stream, index).counts, shot_noise=True)
    pairs = ((pairs + pairs.swapaxes(0, 1)) / 2).astype(np.float32)
    photo, spec = slice(sky.n_photo), slice(sky.n_photo, None)
    blocks = {"sc": pairs[photo, photo], "cz": pairs[spec, photo], "spec_auto": pairs[spec, spec]}
    return {name: block for name, block in blocks.items() if block.size}


def stack(realisations: Iterable[Mapping[str, np.ndarray]]) -> Arrays:
    listed = list(realisations)
    return {name: np.stack([one[name] for one in listed]) for name in listed[0]}


def matter_correlation(sky: Sky) -> np.ndarray:
    """(shell, d): the theory, binned exactly as the measurements are."""
    return np.einsum("rkk,dr->kd", sky.matter_power, sky.kernel, optimize=True)[sky.population.inside]


def known_answer(sky: Sky) -> Arrays:
    population, settings = sky.population, sky.settings
    inside = population.counts[population.inside]
    answer = {
        "P": inside / inside.sum(0),
        "mean_z": centres(population.z_edges) @ population.P,
        "b_photo": population.b_photo[population.inside],
        "b_spec": population.b_spec[population.inside],
    }
    if settings.outside:
        answer |= {"P_all": population.P, "z_edges_all": population.z_edges}
    if settings.magnification:
        answer["slopes"] = np.resize(settings.slopes, sky.n_photo)
        answer["spec_slopes"] = np.resize(settings.spec_slopes, len(population.spec_rows))
    if settings.systematic:
        answer["systematic"] = sky.correlate(sky.imaging_factor(settings.systematic)[None], shot_noise=False)[
            0, 0
        ]
    return answer


def shell_auto(sky: Sky) -> np.ndarray:
    """(shell, d): the photometric galaxies' clustering in true shells, measured on the first trials."""
    trials = range(min(sky.settings.trials, _TRUTH_TRIALS))
    densities = (sky.realise(TRIAL, index).density[sky.population.inside] for index in trials)
    return np.mean(
        [np.einsum("kkd->kd", sky.correlate(maps, shot_noise=False)) for maps in densities], axis=0
    )


def build_survey(sky: Sky, data: Arrays, mocks: Arrays) -> Survey:
    """One realisation with errors from the mocks: per-pair covariances, if they are enough to invert."""
    settings, population, answer = sky.settings, sky.population, known_answer(sky)
    n_mocks, n_scales = len(mocks["sc"]), len(sky.kernel)
    measured: dict[str, Any] = dict(data)
    for name, values in mocks.items():
        scatter = np.moveaxis(values - values.mean(0, dtype=float), 0, -1)  # (bin, bin, d, mock)
        if name != "spec_auto" and n_mocks > n_scales + 4:
            measured[f"{name}_covariance"] = scatter @ scatter.swapaxes(-1, -2) / (n_mocks - 1)
        else:
            measured[f"{name}_error"] = scatter.std(-1, ddof=1)
    if "cz" in data:
        measured |= {
            "shells": (settings.spec_rows + 1).tolist(),
            "spec_counts": population.spec_counts.round(),
        }
    if settings.statistic == "w":
        measured |= {"theta": centres(settings.scale_edges).round(10), "theta_unit": "deg"}
    else:
        measured["ell"] = sky.kernel @ sky.patch.ell / sky.patch.area
    return Survey(
        z_edges=settings.shell_edges,
        photo_edges=settings.bin_edges,
        area_deg2=settings.area_deg2,
        photo_counts=population.counts.sum(0).round(),
        tomography=settings.tomography,
        n_realisations=n_mocks,
        matter=matter_correlation(sky),
        reference_P=answer["P"],
        reference_mean_z=answer["mean_z"] if settings.outside else None,
        name=f"simulated {settings.photo_z}",
        **measured,
    )


def write_arrays(target: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_path(target) as scratch:
        np.savez(scratch, **arrays)


def write_truth(sky: Sky, directory: Path) -> None:
    """truth.npz, and simulation.toml, from which the same simulation can be made again."""
    write_arrays(directory / "truth.npz", {**known_answer(sky), "shell_auto": shell_auto(sky)})
    settings = {key: value for key, value in asdict(sky.settings).items() if value is not None}
    write_text(directory / "simulation.toml", tomli_w.dumps(settings))
