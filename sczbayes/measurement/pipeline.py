"""`measure`: read, cut into patches, count, estimate and write."""

import os
import sys
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..cores import usable_cores
from ..errors import InputError, require
from ..io.survey_file import write_survey
from ..io.text import opening
from ..io.toml_file import read_toml
from ..samples import deviations
from ..survey import Survey
from ..validation.values import whole_number
from .catalogue import Catalogue, Sample, cut_sample, read_catalogue
from .correlation import MIN_EXPECTED_PAIRS, Tracer, correlation, needed_counts
from .counting import count_all
from .footprint import Footprint, assign_patches, check_density, check_inside, patch_centres
from .pairs import Binning
from .settings import Settings, parse_settings
from .store import Store

FEW_PATCHES = 10
Tracers = dict[str, dict[int, Tracer]]  # by sample, then by bin from 1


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
        for source in (*settings.galaxies.values(), *settings.randoms.values()):
            with opening(source.path, source.key.partition(":")[0]):
                pass  # a wrong path is refused before any long read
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
    def say(message: str) -> None:
        if progress:
            print(message, file=sys.stderr)

    notes: list[str] = []
    tracers, area = _prepare(settings, store, notes, say)
    photo, spec = (list(tracers.get(name, {}).values()) for name in ("photo", "spec"))
    probes = {}
    if "photo" in settings.randoms:
        probes["sc"] = (photo, photo)
    else:
        notes.append("The photo-z sample has no randoms, so SC is not measured, and CZ uses Davis-Peebles.")
    if spec:
        probes["cz"] = (spec, photo)
        if "spec" in settings.randoms:
            probes["spec_auto"] = (spec, spec)
        else:
            notes.append(
                "The spectroscopic sample has no randoms, so CZ uses Davis-Peebles, and the correlations "
                "between spectroscopic shells, which test their independence, are not measured."
            )

    binning = Binning(tuple(settings.theta_edges), settings.bin_slop)
    wanted = [pair for sides in probes.values() for a, b in product(*sides) for pair in needed_counts(a, b)]
    counts = count_all(wanted, binning, store, scheduler=scheduler, cores=cores, progress=progress)
    fields: dict[str, Any] = {"area_deg2": area, **settings.passed_on}
    for probe, (rows, columns) in probes.items():
        w = np.array([[correlation(a, b, counts) for b in columns] for a in rows]).transpose(2, 0, 1, 3)
        if probe != "cz":
            w = (w + w.swapaxes(1, 2)) / 2  # equal but for the order of a sum
        fields[probe] = w[0]
        if probe == "spec_auto":
            fields["spec_auto_error"] = np.sqrt((deviations(w[1:], "jackknife") ** 2).sum(axis=0))
            continue
        fields[f"{probe}_realisations"] = w[1:]
        if np.isnan(w).all():
            raise InputError(
                f"theta_edges: no {probe.upper()} bin holds enough pairs. Widen the bins, "
                "or check theta_unit."
            )
        if np.isnan(w).any():
            notes.append(
                f"Points with under {MIN_EXPECTED_PAIRS} pairs expected by chance are masked. "
                "Wider bins avoid this."
            )
    if spec:
        fields |= {"shells": list(tracers["spec"]), "spec_counts": [t.galaxies.effective_size for t in spec]}
    if settings.patches <= len(settings.theta_edges) + 1:
        notes.append(
            f"{settings.patches} patches are too few for a covariance between the angular bins. Use more."
        )
    return Survey(
        z_edges=settings.z_edges,
        photo_edges=settings.photo_edges,
        theta=binning.centres(),
        photo_counts=_photo_counts([tracer.galaxies for tracer in photo]),
        realisation_kind="jackknife",
        notes=tuple(notes),
        **fields,
    )


def _photo_counts(bins: list[Sample]) -> np.ndarray:
    """In proportion to the summed weights, as merging needs, and adding up to the effective number."""
    weights, squares = np.array([sample.sums.sum(axis=1) for sample in bins]).T
    return weights * (weights.sum() / squares.sum())


def _prepare(
    settings: Settings, store: Store, notes: list[str], say: Callable[[str], None]
) -> tuple[Tracers, float | None]:
    """The samples on their shared patches, and the area of the first randoms."""
    centres, area = None, None
    randoms: dict[str, tuple[Sample, Footprint]] = {}
    for name, source in settings.randoms.items():
        if randoms and replace(source, key="") == replace(settings.randoms["photo"], key=""):
            randoms[name] = randoms["photo"]
            continue
        say(f"Reading {source.key}")
        catalogue = read_catalogue(source, None, notes)
        if centres is None:
            centres = patch_centres(catalogue, settings.patches, store)
        randoms[name] = (
            cut_sample(catalogue, assign_patches(catalogue, centres), settings.patches),
            Footprint(catalogue),
        )
    assert centres is not None
    _, widest = next(iter(randoms.values()))
    if widest.area_is_sound:
        area = float(f"{widest.area_deg2:.3g}")
    elif "area_deg2" not in settings.passed_on:
        notes.append("The randoms are too sparse or too regular to give the area. Add area_deg2.")
    width = np.sqrt(settings.passed_on.get("area_deg2", area or np.inf) / settings.patches)
    if settings.theta_edges[-1] > width:
        notes.append(
            f"The largest angle, {settings.theta_edges[-1]:.3g} deg, "
            f"is wider than a patch ({width:.3g} deg), so "
            "the jackknife understates the errors there. Use fewer patches or smaller angles."
        )

    tracers: Tracers = {}
    for name, source in settings.galaxies.items():
        say(f"Reading {source.key}")
        edges = settings.photo_edges if name == "photo" else settings.z_edges
        catalogue = read_catalogue(source, edges, notes)
        own, footprint = randoms.get(name, (None, widest))
        if name == "spec" or own:
            check_inside(catalogue, footprint, own is not None, notes)
        bins = _usable_bins(name, catalogue, edges, centres, notes)
        say(f"  galaxies per bin: {', '.join(f'{len(sample):,}' for sample in bins.values())}")
        if own:
            check_density(name, list(bins.values()), own, notes)
        tracers[name] = {number: Tracer(sample, own) for number, sample in bins.items()}
    return tracers, area


def _usable_bins(
    name: str, catalogue: Catalogue, edges: np.ndarray, centres: np.ndarray, notes: list[str]
) -> dict[int, Sample]:
    """A jackknife needs galaxies in three patches. A shell may go without spectra; a photo-z bin may not."""
    patch = assign_patches(catalogue, centres)
    bins = {k + 1: cut_sample(catalogue, patch, len(centres), k) for k in range(len(edges) - 1)}
    occupied = {number: np.count_nonzero(sample.sums[0]) for number, sample in bins.items()}
    empty = [number for number in bins if occupied[number] < 3]
    if empty and (name == "photo" or len(empty) == len(bins)):
        k = empty[0]
        raise InputError(
            f"{catalogue.source.key}: bin {k} ({edges[k - 1]:g} to {edges[k]:g}) has {len(bins[k])} "
            "galaxies in "
            f"{occupied[k]} patches, and a jackknife needs 3 patches. Change the edges, or raise patches."
        )
    if empty:
        notes.append(f"Shells with spectra in under 3 patches have no CZ data: {', '.join(map(str, empty))}.")
    fewest = min(count for count in occupied.values() if count >= 3)
    if fewest < FEW_PATCHES:
        notes.append(f"A {name} bin lies in only {fewest} patches, so its errors are rough. Raise patches.")
    return {number: sample for number, sample in bins.items() if number not in empty}
