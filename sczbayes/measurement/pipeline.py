"""`measure`: read, cut into patches, count, estimate and write."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..io.survey_file import write_survey
from ..io.toml_file import read_toml
from ..parallel.processors import usable_cores
from ..survey import Survey
from ..survey.validation.binning import tomographic_groups
from ..survey.validation.values import whole_number
from .areas import overlap, photo_area
from .correlation import needed_counts
from .counting import count_all
from .matching import check_grid
from .probes import Probe, estimate, plan_probes
from .sample import Sample
from .settings import Settings, parse_settings
from .store import Store
from .tracers import Preparation, Tracers


def measure(
    catalogues: str | Path,
    output: str | Path,
    *,
    scheduler: Any = None,
    cores: int | None = None,
    progress: bool = False,
) -> Survey:
    """Measure every correlation that a catalogues file allows, and write OUTPUT/survey.toml.

    Pair counts are kept in OUTPUT/pair_counts, so a second call does only what is missing or has changed.
    `scheduler` is the address of a Dask scheduler, or a `distributed.Client`; without it the counting
    runs here, on `cores` threads (default: OMP_NUM_THREADS, or all).
    """
    path = Path(catalogues)
    document = read_toml(path)
    cores = _default_cores() if cores is None else whole_number("cores", cores, 1)
    try:
        settings = parse_settings(document, path.parent)
        require("treecorr", "measure")
        survey = _measure(settings, Store(Path(output) / "pair_counts"), scheduler, cores, progress)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    write_survey(survey, output)
    return survey


def _default_cores() -> int:
    stated = os.environ.get("OMP_NUM_THREADS", "")
    if stated.isdecimal() and int(stated):
        return int(stated)
    return len(usable_cores())


def _measure(settings: Settings, store: Store, scheduler: Any, cores: int, progress: bool) -> Survey:
    notes: list[str] = []
    probes, fields = _plan(settings, store, notes, progress)
    pairs = [pair for probe in probes.values() for pair in probe.pairs.values()]
    wanted = [(x, y, p.binning) for p in pairs for x, y in needed_counts(p.first, p.second)]
    counts = count_all(wanted, store, scheduler=scheduler, cores=cores, progress=progress)
    fields |= estimate(probes, counts, notes)
    return Survey(notes=tuple(dict.fromkeys(notes)), **settings.passed_on | fields)


def _plan(
    settings: Settings, store: Store, notes: list[str], progress: bool
) -> tuple[dict[str, Probe], dict[str, Any]]:
    """What to count, and the Survey's fields that need no counts. The footprints are freed on return."""
    photo, spectra = _prepare(settings, store, notes, progress)
    tomographic_groups(settings.passed_on["tomography"], len(photo.bins))  # refused before the long count
    fields = _areas_and_counts(settings, photo, spectra, notes)
    probes = plan_probes(settings, photo, spectra, notes)
    edges = [pair.binning.edges for probe in probes.values() for pair in probe.pairs.values()]
    _check_angles(settings, [photo, *spectra], edges, fields["area_deg2"], notes)
    return probes, fields | _bins_and_scales(settings, photo, spectra, "sc" in probes)


def _prepare(
    settings: Settings, store: Store, notes: list[str], progress: bool
) -> tuple[Tracers, list[Tracers]]:
    """The photo-z sample, and each reference sample."""

    def say(message: str) -> None:
        if progress:
            print(message, file=sys.stderr)

    preparation = Preparation(settings.patches, store, notes, say)
    photo = preparation.tracers(settings.photo, False) if settings.photo.randoms else None
    spectra = [preparation.tracers(reference.sample, True) for reference in settings.references]
    return photo or preparation.tracers(settings.photo, False), spectra


def _areas_and_counts(
    settings: Settings, photo: Tracers, spectra: list[Tracers], notes: list[str]
) -> dict[str, Any]:
    area = settings.passed_on.get("area_deg2") or photo_area(photo, spectra)
    if area is None:
        notes.append("The randoms are too sparse or too regular to give the area. Add area_deg2.")
    fields = {"area_deg2": area, "photo_counts": _photo_counts([t.galaxies for t in photo.bins.values()])}
    if spectra:
        shared = [overlap(photo, area, sample, notes) for sample in spectra]
        areas = [ref.area_deg2 or o.area_deg2 for ref, o in zip(settings.references, shared, strict=True)]
        fields["spec_area_deg2"] = None if None in areas else areas if len(areas) > 1 else areas[0]
        fields["spec_counts"] = [
            tracer.galaxies.effective_size * part.share_of_spectra
            for sample, part in zip(spectra, shared, strict=True)
            for tracer in sample.bins.values()
        ]
    return fields


def _photo_counts(bins: list[Sample]) -> np.ndarray:
    """In proportion to the summed weights, as merging needs, and adding up to the effective number."""
    weights, squares = np.array([sample.sums.sum(axis=1) for sample in bins]).T
    return weights * (weights.sum() / squares.sum())


def _check_angles(
    settings: Settings,
    samples: list[Tracers],
    edges: list[tuple[float, ...]],
    area_deg2: float | None,
    notes: list[str],
) -> None:
    """`edges` holds the angular bins of every pair, in degrees."""
    for sample in samples:
        if sample.footprint:
            check_grid(sample.footprint, min(map(min, edges)), notes)
    largest, width = max(map(max, edges)), np.sqrt((area_deg2 or np.inf) / settings.patches)
    if largest > width:
        notes.append(
            f"The largest angle, {largest:.3g} deg, is wider than a patch ({width:.3g} deg), so the "
            "jackknife understates the errors there. Use fewer patches or smaller angles."
        )
    if settings.patches <= max(map(len, edges)) + 1:
        notes.append(
            f"{settings.patches} patches are too few for a covariance between the angular bins. Use more."
        )


def _bins_and_scales(
    settings: Settings, photo: Tracers, spectra: list[Tracers], with_sc: bool
) -> dict[str, Any]:
    fields: dict[str, Any] = {"z_edges": settings.z_edges, "photo_edges": settings.photo.edges}
    if settings.photo.edges is None:
        fields["photo_bins"] = len(photo.bins)
    if with_sc and settings.binning:
        fields["sc_scales"] = settings.binning.scales()
    if not spectra:
        return fields
    references = settings.references
    slices = [(n, k) for n, reference in enumerate(references) for k in range(len(reference.slices))]
    rows = [place for place, (n, k) in enumerate(slices) if k in spectra[n].bins]  # those with spectra
    for key in ("spec_slopes", "spec_slope_error"):
        if (given := np.array(settings.passed_on.get(key), object)).shape == (len(slices),):
            fields[key] = given[rows].tolist()
    return fields | {
        "spec_edges": np.concatenate([reference.slices for reference in references])[rows],
        "spec_sample": [slices[row][0] for row in rows],
        "reference_names": [reference.sample.name for reference in references],
        "cz_scales": [reference.scales for reference in references],
    }
