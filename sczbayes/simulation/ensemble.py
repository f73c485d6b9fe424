"""From realisations of the sky to a Survey, its stacks of mocks and trials, and its truth."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..io.atomic import atomic_path, write_text
from ..survey import Survey
from ..survey.scales import Scales
from .gaussian_sky import GaussianSky
from .knowledge import outside_knowledge, stated_z_range
from .population import Population
from .settings import Simulation, centres
from .sky import Sky

Arrays = dict[str, np.ndarray]
AnySky = Sky | GaussianSky


def make_sky(settings: Simulation, population: Population | None = None) -> AnySky:
    return (Sky if settings.mode == "maps" else GaussianSky)(settings, population)


def measure_realisation(sky: AnySky, stream: int, index: int) -> Arrays:
    """`sc` (photo, photo, d); with spectroscopy also `cz` (spec, photo, d), `spec_auto` (spec, spec, d)."""
    pairs = sky.measure(stream, index)
    return _blocks(sky, ((pairs + pairs.swapaxes(0, 1)) / 2).astype(np.float32))


def _blocks(sky: AnySky, pairs: np.ndarray) -> Arrays:
    """From (sample, sample, ...). Pairs of slices of different reference samples are not measured."""
    photo, spec, sample = slice(sky.n_photo), slice(sky.n_photo, None), sky.population.slices.sample
    blocks = {"sc": pairs[photo, photo], "cz": pairs[spec, photo], "spec_auto": pairs[spec, spec].copy()}
    blocks["spec_auto"][sample[:, None] != sample] = np.nan
    return {name: block for name, block in blocks.items() if block.size}


def stack(realisations: Iterable[Mapping[str, np.ndarray]]) -> Arrays:
    listed = list(realisations)
    return {name: np.stack([one[name] for one in listed]) for name in (listed[0] if listed else ())}


def known_answer(sky: AnySky) -> Arrays:
    population, settings = sky.population, sky.settings
    inside = population.counts[population.inside]
    answer = {
        "P": inside / inside.sum(0),
        "mean_z": sky.mean_z,
        "b_photo": population.b_photo[population.inside],
        "spec_bias": population.slices.bias,
    }
    if not settings.references:
        answer["b_spec"] = population.b_spec[population.inside]
    if settings.outside:
        answer |= {"P_all": population.P, "z_edges_all": population.z_edges}
    if settings.magnification:
        answer["slopes"] = np.resize(settings.slopes, sky.n_photo)
        answer["spec_slopes"] = population.slices.slopes
    return answer


def build_survey(sky: AnySky, data: Arrays, mocks: Arrays) -> Survey:
    """One realisation with its errors, and all else that a survey file would say."""
    settings, population, answer = sky.settings, sky.population, known_answer(sky)
    errors = _exact_errors(sky) if isinstance(sky, GaussianSky) else _mock_errors(mocks)
    measured: dict[str, Any] = {**data, **errors, **_scales(sky), **_spectra(sky)}
    measured |= outside_knowledge(settings, population, 0)
    return Survey(
        z_edges=settings.shell_edges,
        photo_edges=settings.bin_edges,
        area_deg2=settings.area_deg2,
        photo_counts=population.counts.sum(0).round(),
        tomography=settings.tomography,
        sample=settings.sample,
        z_range=stated_z_range(settings, population),
        matter=sky.matter,
        reference_P=answer["P"],
        reference_mean_z=answer["mean_z"] if settings.outside or settings.smooth_shells else None,
        name=f"simulated {settings.photo_z}" + ", noise-free" * settings.noise_free,
        **measured,
    )


def _mock_errors(mocks: Arrays) -> dict[str, Any]:
    """Per-pair covariances, if the mocks are enough to invert them."""
    n_mocks, n_scales = len(mocks["sc"]), mocks["sc"].shape[-1]
    errors: dict[str, Any] = {"n_realisations": n_mocks}
    for name, values in mocks.items():
        scatter = np.moveaxis(values - values.mean(0, dtype=float), 0, -1)  # (bin, bin, d, mock)
        if name != "spec_auto" and n_mocks > n_scales + 4:
            errors[f"{name}_covariance"] = scatter @ scatter.swapaxes(-1, -2) / (n_mocks - 1)
        else:
            errors[f"{name}_error"] = scatter.std(-1, ddof=1)
    return errors


def _exact_errors(sky: GaussianSky) -> dict[str, Any]:
    errors = {f"{name}_covariance": block for name, block in _blocks(sky, sky.noise.per_pair()).items()}
    if (auto := errors.pop("spec_auto_covariance", None)) is not None:
        errors["spec_auto_error"] = np.sqrt(np.einsum("abdd->abd", auto))
    if sky.settings.joint_covariance:
        spec, photo = np.indices((len(sky.population.slices.counts), sky.n_photo)).reshape(2, -1)
        pairs = np.c_[np.array(np.triu_indices(sky.n_photo)), [spec + sky.n_photo, photo]]
        errors["covariance"] = sky.noise.joint(*pairs)
    return errors


def _scales(sky: AnySky) -> dict[str, Any]:
    """With the edges, since a fit that guessed them from the centres would average over other bins."""
    edges = sky.settings.scale_edges
    if sky.settings.statistic == "cl":
        scales = Scales("ell", sky.band_centres, edges[:-1], edges[1:])
    else:
        scales = Scales("theta", centres(edges).round(10), edges[:-1], edges[1:])
    return {"sc_scales": scales, "cz_scales": scales if len(sky.population.slices.counts) else None}


def _spectra(sky: AnySky) -> dict[str, Any]:
    settings, slices = sky.settings, sky.population.slices
    if not len(slices.counts):
        return {}
    shared = {"spec_counts": slices.counts.round()}
    if not settings.references:
        return shared | {
            "shells": (settings.spec_rows + 1).tolist(),
            "spec_area_deg2": settings.spec_area_deg2,
        }
    return shared | {
        "spec_edges": slices.edges,
        "spec_sample": slices.sample,
        "reference_names": [reference.name for reference in settings.references],
        "spec_area_deg2": [reference.area_deg2 or settings.area_deg2 for reference in settings.references],
    }


def write_arrays(target: Path, arrays: Mapping[str, Any]) -> None:
    with atomic_path(target) as scratch:
        np.savez(scratch, **arrays)


def write_truth(sky: AnySky, directory: Path) -> None:
    """truth.npz, and simulation.toml, from which the same simulation can be made again."""
    write_arrays(directory / "truth.npz", known_answer(sky) | sky.own_truth())
    write_text(directory / "simulation.toml", tomli_w.dumps(sky.settings.model_dump(exclude_none=True)))
