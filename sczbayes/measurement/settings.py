"""The catalogues file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_keys
from ..io.toml_file import section, text_value
from ..survey.scales import Scales
from ..survey.validation.binning import in_degrees, photo_binning, sky_area
from ..survey.validation.limits import MAX_PATCHES, check_count
from ..survey.validation.values import increasing, positive_number, whole_number
from ..theory import MICE, Cosmology
from .pairs import Binning
from .passed_on import PASSED_ON, passed_on
from .sample_settings import SAMPLE_KEYS, SampleSettings, parse_sample

SCALE_KEYS = ("theta_edges", "theta_unit", "r_edges", "r_unit")
TOP_LEVEL = (
    *("name", "z_edges", "photo_edges", "photo_bins", "tomography", *SCALE_KEYS, "patches"),
    *("area_deg2", "spec_area_deg2", "bin_slop", "photo", "spec", *PASSED_ON),
)
SPEC_KEYS = (*SAMPLE_KEYS, "name", "z_edges", *SCALE_KEYS, "spec_area_deg2")
DEFAULT_PATCHES = 40
NO_SCALES = "theta_edges: this is required. Add, for example, theta_edges = [0.5, 1, 2, 4]."


@dataclass(frozen=True)
class Reference:
    """A spectroscopic sample, and the scales on which it is measured."""

    sample: SampleSettings
    slices: np.ndarray  # (slice, 2) in redshift
    scales: Scales
    binnings: tuple[Binning, ...]  # those scales as angles, for each slice
    area_deg2: float | None  # of the overlap with the photo-z sample, if the user gives it


@dataclass(frozen=True)
class Settings:
    z_edges: np.ndarray
    photo: SampleSettings
    binning: Binning | None  # the angles of SC
    references: tuple[Reference, ...]
    patches: int
    passed_on: dict[str, Any]  # fields of the Survey


def parse_settings(document: dict[str, Any], folder: Path) -> Settings:
    check_keys("top level", document, TOP_LEVEL)
    z_edges, photo_edges, n_photo = photo_binning(
        *map(document.get, ("z_edges", "photo_edges", "photo_bins"))
    )
    patches = whole_number("patches", document.get("patches", DEFAULT_PATCHES), 3)
    check_count("patches", patches, MAX_PATCHES, "patches", "Use fewer.")
    slop = document.get("bin_slop", 0)  # exact: slop biases w(theta) by more than a wide survey's errors
    if slop != 0 and positive_number("bin_slop", slop) > 1:
        raise InputError(f"bin_slop: {slop} blurs the bins by more than their width. Use 0 to 1.")
    binning = _angles(document, "", float(slop)) if "theta_edges" in document else None

    table = section(document, "photo", SAMPLE_KEYS)
    if "bin" not in table and photo_edges is None:
        raise InputError('photo_bins: bins without edges need labels. Add bin = "COLUMN" under [photo].')
    if "bin" in table and "photo_edges" not in document:
        photo_edges = None
    stated = n_photo if "photo_bins" in document else None
    photo = parse_sample("photo", "photo", table, photo_edges, folder, stated)
    references = tuple(
        _reference(name, where, table, document, float(slop), folder)
        for name, where, table in _spec_tables(document)
    )
    if not references and binning is None:
        raise InputError(NO_SCALES)
    bare = [reference.sample.name for reference in references if reference.sample.randoms is None]
    if photo.randoms is None and (bare or not references):
        which = (
            "no sample has randoms" if len(bare) == len(references) else f"neither it nor {bare[0]} has any"
        )
        raise InputError(
            f'[photo] randoms: {which}. Add randoms = "FILE" or mask = "FILE" for the footprint.'
        )
    return Settings(z_edges, photo, binning, references, patches, passed_on(document, folder))


def _spec_tables(document: dict[str, Any]) -> list[tuple[str, str, dict[str, Any]]]:
    """The name, the section's name in messages, and the keys of each reference sample."""
    given = document.get("spec", [])
    tables = given if isinstance(given, list) else [given]
    found: list[tuple[str, str, dict[str, Any]]] = []
    for table in tables:
        table = section({"spec": table}, "spec", SPEC_KEYS)
        name = text_value(table, "name", "[spec]") if "name" in table or len(tables) > 1 else "spec"
        if name in [earlier for earlier, _, _ in found]:
            raise InputError(f"[spec] name: two samples are called '{name}'. Give each its own name.")
        found.append((name, f"spec {name}" if len(tables) > 1 else "spec", table))
    return found


def _angles(table: dict[str, Any], where: str, slop: float) -> Binning:
    if "theta_unit" not in table:
        raise InputError(f'{where}theta_unit: this is required. Add, for example, theta_unit = "arcmin".')
    key = f"{where}theta_edges"
    return Binning(tuple(_bins(key, in_degrees(key, table["theta_edges"], table["theta_unit"]))), slop)


def _bins(key: str, edges: np.ndarray) -> np.ndarray:
    if len(edges) < 2:
        raise InputError(f"{key}: one edge makes no bin. Give at least two.")
    return edges


def _reference(
    name: str, where: str, table: dict[str, Any], document: dict[str, Any], slop: float, folder: Path
) -> Reference:
    key, shells = f"[{where}] z_edges", increasing("z_edges", document["z_edges"])
    edges = _bins(key, increasing(key, table["z_edges"])) if "z_edges" in table else shells
    if edges[0] < shells[0] - 1e-9 or edges[-1] > shells[-1] + 1e-9:
        raise InputError(
            f"{key}: the slices reach beyond the shells. Widen the z_edges at the top of the file."
        )
    slices = np.column_stack([edges[:-1], edges[1:]])

    if "theta_edges" in table and "r_edges" in table:
        raise InputError(f"[{where}] r_edges: theta_edges is given too. Keep one of the two.")
    for unit, scale in (("theta_unit", "theta_edges"), ("r_unit", "r_edges")):
        if unit in table and scale not in table:
            raise InputError(f"[{where}] {unit}: it has no {scale} beside it. Add them, or remove the unit.")
    stated, prefix = (table, f"[{where}] ") if {"theta_edges", "r_edges"} & {*table} else (document, "")
    if "r_edges" in stated:
        cosmology = Cosmology.of(section(document, "theory", PASSED_ON["theory"]).get("cosmology", MICE))
        comoving = _comoving_edges(document | table, prefix, cosmology)
        angles = comoving / cosmology.distance(slices.mean(axis=1))[:, None]
        binnings = tuple(Binning(tuple(in_degrees(f"{prefix}r_edges", row, "rad")), slop) for row in angles)
        scales = Scales("comoving", low=comoving[:-1], high=comoving[1:])
    elif "theta_edges" in stated:
        binnings = (_angles(document | stated, prefix, slop),) * len(slices)
        scales = binnings[0].scales()
    else:
        raise InputError(NO_SCALES)
    area = (document | table).get("spec_area_deg2")
    area = None if area is None else sky_area(area, "spec_area_deg2")
    return Reference(parse_sample(name, where, table, edges, folder), slices, scales, binnings, area)


def _comoving_edges(table: dict[str, Any], where: str, cosmology: Cosmology) -> np.ndarray:
    """In Mpc, without h."""
    if "r_unit" not in table:
        raise InputError(f'{where}r_unit: comoving separations need a unit. Add r_unit = "Mpc" or "Mpc/h".')
    check_choice(f"{where}r_unit", table["r_unit"], ("Mpc", "Mpc/h"))
    edges = _bins(f"{where}r_edges", increasing(f"{where}r_edges", table["r_edges"], positive=True))
    return edges if table["r_unit"] == "Mpc" else edges / cosmology.h
