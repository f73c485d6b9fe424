"""Measurements kept as one file per pair of bins, named by a pattern such as "w_{i}_{j}.dat"."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .point_scales import Layout, Point
from .points import survey_fields
from .survey_keys import PairFiles
from .toml_file import resolve


@dataclass(frozen=True)
class Correlation:
    theta: np.ndarray  # (d,) degrees
    value: np.ndarray  # (d,), NaN where it could not be measured
    error: np.ndarray | None = None
    covariance: np.ndarray | None = None  # (d, d)
    notes: tuple[str, ...] = ()
    error_notes: tuple[str, ...] = ()  # these apply only if the file's own errors are used
    edges: np.ndarray | None = None  # (d + 1,) degrees


def read_pairs(
    table: PairFiles,
    section: str,
    folder: Path,
    layout: Layout,
    read_one: Callable[[Path, str], Correlation],
) -> dict[str, Any]:
    """The Survey's fields. A pair without a file is masked."""
    points: list[Point] = []
    blocks, files = [], []
    for probe in ("sc", "cz", "spec_auto"):
        for i, j, path in _files(table, probe, section, folder, layout) if getattr(table, probe) else ():
            pair = read_one(path, f"{section} {probe}: {path.name}")
            error = np.full(len(pair.value), np.nan) if pair.error is None else pair.error
            if probe != "spec_auto":
                blocks.append((range(len(points), len(points) + len(error)), pair.covariance))
                files.append(pair)
            bins = () if pair.edges is None else (pair.edges[:-1], pair.edges[1:])
            points += [
                Point(probe, i, j, *row) for row in zip(pair.theta, pair.value, error, *bins, strict=True)
            ]
    complete = [(members, block) for members, block in blocks if block is not None]
    fields = survey_fields(
        points, "theta", layout, section, blocks=complete if len(complete) == len(blocks) else None
    )
    notes = fields["notes"] + [note for pair in files for note in pair.notes]
    error_notes = [note for pair in files for note in pair.error_notes]
    if 0 < len(complete) < len(blocks):
        error_notes.append(
            "Only some of the files hold a covariance, so standard deviations are used for all."
        )
    return fields | {"notes": notes, "error_notes": error_notes}


def _files(
    table: PairFiles, probe: str, section: str, folder: Path, layout: Layout
) -> Iterator[tuple[int, int, Path]]:
    pattern, key = getattr(table, probe), f"{section} {probe}"
    only_autos = probe == "spec_auto" and "{j}" not in pattern
    if "{i}" not in pattern or not ("{j}" in pattern or only_autos):
        raise InputError(f'{key}: the name needs a place for each bin number, as in "w_{{i}}_{{j}}.dat".')
    rows = layout.n_photo if probe == "sc" else layout.n_shells
    columns = layout.n_shells if probe == "spec_auto" else layout.n_photo
    shift = -1 if table.first_bin == 0 else 0

    def path_of(i: int, j: int) -> Path:
        return resolve(folder, pattern.replace("{i}", str(i + shift)).replace("{j}", str(j + shift)))

    if table.first_bin is None:
        for i, j in [*product([0], range(columns)), *product(range(rows), [] if only_autos else [0])]:
            if os.path.isfile(path_of(i, j)):
                raise InputError(f"{key}: {path_of(i, j).name} counts bins from 0. Add first_bin = 0.")
    pairs = [
        (i, j) for i, j in product(range(1, rows + 1), range(1, columns + 1)) if i == j or not only_autos
    ]
    present = [(i, j, path) for i, j in pairs if os.path.isfile(path := path_of(i, j))]
    if not present:
        raise InputError(f"{key}: no file is named like {path_of(1, 1)}. Check the pattern and first_bin.")
    if len({path for *_, path in present}) < len(present):
        raise InputError(
            f"{key}: one name stands for two pairs, as 1,11 and 11,1 would. Separate {{i}} and {{j}}."
        )
    yield from present
