"""Which pairs of bins are correlated, and the arrays that their correlations fill."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ..errors import InputError
from ..survey.pair_order import deviations
from ..survey.validation.limits import check_memory, check_points
from .cleaning.weights import Cleaner
from .correlation import MIN_EXPECTED_PAIRS, Counts, Tracer, correlation
from .pairs import Binning
from .settings import MeasureSettings
from .tracers import Tracers


@dataclass(frozen=True)
class Pair:
    first: Tracer
    second: Tracer
    binning: Binning


Pairs = dict[tuple[int, int], Pair]  # by row and column; one triangle of a symmetric probe


@dataclass(frozen=True)
class Probe:
    shape: tuple[int, int, int, int]  # (1 + patch, row, column, d)
    pairs: Pairs


def plan_probes(
    settings: MeasureSettings, photo: Tracers, spectra: list[Tracers], notes: list[str]
) -> dict[str, Probe]:
    """Those of "sc", "cz" and "spec_auto" that the randoms and the scales allow."""
    sc: Pairs = {}
    cz: Pairs = {}
    auto: Pairs = {}
    if not photo.footprint:
        notes.append("The photo-z sample has no randoms, so SC is not measured, and CZ uses Davis-Peebles.")
    elif settings.binning is None:
        notes.append("SC is not measured, as it needs angles. Add theta_edges at the top of the file.")
    else:
        for i, j in combinations_with_replacement(photo.bins, 2):
            sc[i, j] = Pair(photo.bins[i], photo.bins[j], settings.binning)

    n_photo, n_spec = len(photo.bins), 0
    for reference, sample in zip(settings.references, spectra, strict=True):
        rows = dict(enumerate(sample.bins, n_spec))  # the slice of each row
        n_spec += len(rows)
        for row, k in rows.items():
            cz |= {(row, j): Pair(sample.bins[k], photo.bins[j], reference.binnings[k]) for j in photo.bins}
        if not sample.footprint:
            notes.append(
                f"The {reference.sample.name} sample has no randoms, so its CZ uses Davis-Peebles, and its "
                "own correlations, which fix its bias and test the independence of the shells, are not "
                "measured."
            )
            continue
        for i, j in combinations_with_replacement(rows, 2):  # at the angles of the nearer slice
            auto[i, j] = Pair(sample.bins[rows[i]], sample.bins[rows[j]], reference.binnings[rows[i]])

    d, n = max(len(pair.binning.edges) - 1 for pair in [*sc.values(), *cz.values()]), 1 + settings.patches
    check_points("theta_edges", len(sc) + len(cz), d)
    check_memory("patches", (n, n_photo + n_spec, n_photo + n_spec, d))
    probes = {
        "sc": Probe((n, n_photo, n_photo, d), sc),
        "cz": Probe((n, n_spec, n_photo, d), cz),
        "spec_auto": Probe((n, n_spec, n_spec, d), auto),
    }
    return {name: probe for name, probe in probes.items() if probe.pairs}


def estimate(probes: dict[str, Probe], counts: Counts, cleaner: Cleaner, notes: list[str]) -> dict[str, Any]:
    """The correlations and their errors, as fields of a Survey. Pairs with fewer scales end in NaN."""
    fields: dict[str, Any] = {"realisation_kind": "jackknife"}
    for name, probe in probes.items():
        w, masked = np.full(probe.shape, np.nan), False
        for (i, j), pair in probe.pairs.items():
            values = correlation(pair.first, pair.second, pair.binning, counts)
            values += cleaner.lost(pair.first, pair.second, pair.binning)
            w[:, i, j, : values.shape[1]] = values
            masked |= bool(np.isnan(values).any())
            if name != "cz":
                w[:, j, i] = w[:, i, j]
        fields[name] = w[0]
        if name == "spec_auto":
            fields["spec_auto_error"] = np.sqrt((deviations(w[1:], "jackknife") ** 2).sum(axis=0))
            continue
        fields[f"{name}_realisations"] = w[1:]
        if np.isnan(w).all():
            raise InputError(
                f"theta_edges: no {name.upper()} bin holds enough pairs. Widen the bins, or check theta_unit."
            )
        if masked:
            notes.append(
                f"Points with under {MIN_EXPECTED_PAIRS} pairs expected by chance are masked. "
                "Wider bins avoid this."
            )
    return fields
