"""`measure`: read, clean, cut into patches, count, estimate and write."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..io.lock import locked_folder
from ..io.survey_file import write_survey
from ..io.toml_file import read_toml
from ..parallel.processors import usable_cores
from ..survey import Survey
from ..survey.validation.binning import tomographic_groups
from ..survey.validation.values import whole_number
from .areas import overlap, photo_area
from .cleaning.weights import Cleaner
from .correlation import Counts, Wanted, needed_counts
from .counting import count_exactly
from .footprint import patch_centres
from .matching import check_grid
from .probes import Probe, estimate, plan_probes
from .rows import Rows
from .sample import Cut, Grouping, Sample, cut_in_memory
from .sample_rows import SampleReader, SampleRows
from .settings import MeasureSettings, measure_settings
from .store import Store
from .tracers import Preparation, Tracers
from .workers import Workers, open_workers

SMALL_ROWS = 200_000  # galaxies and randoms, up to which all pairs are counted exactly, in memory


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
    folder = Path(output)
    with locked_folder(folder):
        try:
            settings = measure_settings(document, path.parent)
            require("treecorr", "measure")
            with open_workers(folder / "pair_counts", scheduler, cores) as workers:
                survey = _measure(settings, folder, workers, progress)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        write_survey(survey, output)
    return survey


def _default_cores() -> int:
    stated = os.environ.get("OMP_NUM_THREADS", "")
    if stated.isdecimal() and int(stated):
        return int(stated)
    return len(usable_cores())


def _measure(settings: MeasureSettings, folder: Path, workers: Workers, progress: bool) -> Survey:
    def say(message: str) -> None:
        if progress:
            print(message, file=sys.stderr)

    notes: list[str] = []
    store = Store(folder / "pair_counts")
    wanted_samples = [settings.photo, *(reference.sample for reference in settings.references)]
    samples = [*map(SampleReader(workers, notes, say, settings.exact).read, wanted_samples)]
    tomographic_groups(
        settings.survey_facts["tomography"], samples[0].n_bins
    )  # refused before the long count
    centres = patch_centres(
        next(s.randoms for s in samples if s.randoms is not None), settings.patches, store
    )
    cleaner = Cleaner(centres, settings.largest_angle, folder, workers, notes, say)
    samples = cleaner.cleaned(samples)

    cut: Callable[[Rows, Grouping], Cut]
    count: Callable[[Wanted], Counts]
    if settings.exact or sum(len(s.galaxies) + len(s.randoms or ()) for s in samples) <= SMALL_ROWS:
        cut = partial(cut_in_memory, centres=centres)
        count = partial(count_exactly, store=store, workers=workers, progress=progress)
    else:
        from .pieces.counting import PieceCounter  # Numba is slow to import

        counter = PieceCounter(centres, store, workers, say, progress)
        cut, count = counter.cut, counter.count
    probes, fields = _plan(settings, samples, Preparation(cut, notes, say), notes)
    del samples  # their footprints are large
    pairs = [pair for probe in probes.values() for pair in probe.pairs.values()]
    counts = count([(x, y, p.binning) for p in pairs for x, y in needed_counts(p.first, p.second)])
    fields |= estimate(probes, counts, cleaner, notes)
    return Survey(notes=tuple(dict.fromkeys(notes)), **settings.survey_facts | fields)


def _plan(
    settings: MeasureSettings, samples: list[SampleRows], preparation: Preparation, notes: list[str]
) -> tuple[dict[str, Probe], dict[str, Any]]:
    """What to count, and the Survey's fields that need no counts."""
    photo, *spectra = (preparation.tracers(sample, sample is not samples[0]) for sample in samples)
    fields = _areas_and_counts(settings, photo, spectra, notes)
    probes = plan_probes(settings, photo, spectra, notes)
    edges = [pair.binning.edges for probe in probes.values() for pair in probe.pairs.values()]
    _check_angles(settings, [photo, *spectra], edges, fields["area_deg2"], notes)
    return probes, fields | _bins_and_scales(settings, photo, spectra, "sc" in probes)


def _areas_and_counts(
    settings: MeasureSettings, photo: Tracers, spectra: list[Tracers], notes: list[str]
) -> dict[str, Any]:
    area = settings.survey_facts.get("area_deg2") or photo_area(photo, spectra)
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
    settings: MeasureSettings,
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
    settings: MeasureSettings, photo: Tracers, spectra: list[Tracers], with_sc: bool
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
        if (given := np.array(settings.survey_facts.get(key), object)).shape == (len(slices),):
            fields[key] = given[rows].tolist()
    return fields | {
        "spec_edges": np.concatenate([reference.slices for reference in references])[rows],
        "spec_sample": [slices[row][0] for row in rows],
        "reference_names": [reference.sample.name for reference in references],
        "cz_scales": [reference.scales for reference in references],
    }
