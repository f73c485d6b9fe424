"""The catalogues file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_choice, check_keys
from ..io.arrays import read_array
from ..io.toml_file import resolve, section, text_value
from ..validation.binning import DEGREES_PER, in_degrees, redshift_edges, sky_area, tomographic_groups
from ..validation.limits import MAX_PATCHES, check_count, check_memory, check_points
from ..validation.values import positive_number, whole_number

TOP_LEVEL = (
    *("name", "z_edges", "photo_edges", "tomography", "theta_edges", "theta_unit", "patches"),
    *("area_deg2", "bin_slop", "photo", "spec", "reference"),
)
SAMPLE_KEYS = ("file", "randoms", "z", "ra", "dec", "weight", "randoms_weight", "unit", "table", "decimal")
DEFAULT_PATCHES = 40


@dataclass(frozen=True)
class Source:
    """One catalogue file, and the columns wanted from it."""

    key: str  # for messages
    path: Path
    columns: dict[str, str]  # name by role: ra, dec, z, weight
    optional: tuple[str, ...] = ()  # roles whose column may be absent
    unit: str = "deg"
    table: str | None = None  # the FITS extension or HDF5 group
    decimal: str | None = None


@dataclass(frozen=True)
class Settings:
    z_edges: np.ndarray
    photo_edges: np.ndarray
    theta_edges: np.ndarray  # degrees
    patches: int
    bin_slop: float
    galaxies: dict[str, Source]  # by "photo" and "spec"
    randoms: dict[str, Source]
    passed_on: dict[str, Any]  # fields of the Survey


def parse_settings(document: dict[str, Any], folder: Path) -> Settings:
    check_keys("top level", document, TOP_LEVEL)
    z_edges, photo_edges = redshift_edges(document.get("z_edges"), document.get("photo_edges"))
    for key, example in (("theta_edges", "[0.5, 1, 2, 4]"), ("theta_unit", '"arcmin"')):
        if key not in document:
            raise InputError(f"{key}: this is required. Add, for example, {key} = {example}.")
    theta_edges = in_degrees("theta_edges", document["theta_edges"], document["theta_unit"])
    if len(theta_edges) < 2:
        raise InputError("theta_edges: one edge makes no bin. Give at least two.")
    patches = whole_number("patches", document.get("patches", DEFAULT_PATCHES), 3)
    check_count("patches", patches, MAX_PATCHES, "patches", "Use fewer.")
    slop = document.get("bin_slop", 0)  # exact: slop biases w(theta) by more than a wide survey's errors
    if slop != 0 and positive_number("bin_slop", slop) > 1:
        raise InputError(f"bin_slop: {slop} blurs the bins by more than their width. Use 0 to 1.")

    galaxies, randoms = {}, {}
    for sample in ("photo", "spec") if "spec" in document else ("photo",):
        table = section(document, sample, SAMPLE_KEYS)
        galaxies[sample] = _source(table, sample, "file", folder)
        if "randoms" in table:
            randoms[sample] = _source(table, sample, "randoms", folder)
    if not randoms:
        raise InputError(
            '[photo] randoms: no sample has randoms. Add randoms = "FILE", covering the footprint.'
        )
    n_photo, n_spec, d = len(photo_edges) - 1, (len(z_edges) - 1) * ("spec" in galaxies), len(theta_edges) - 1
    check_points("theta_edges", n_photo * (n_photo + 1) // 2 + n_spec * n_photo, d)
    check_memory("patches", (patches, n_photo + n_spec, n_photo + n_spec, d))

    passed_on = {"tomography": tomographic_groups(document.get("tomography"), n_photo)}
    return Settings(
        z_edges,
        photo_edges,
        theta_edges,
        patches,
        float(slop),
        galaxies,
        randoms,
        passed_on | _extras(document, folder),
    )


def _extras(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    extras: dict[str, Any] = {"name": document.get("name", folder.resolve().name)}
    if "area_deg2" in document:
        extras["area_deg2"] = sky_area(document["area_deg2"])
    for key, value in section(document, "reference", ("P", "mean_z")).items():
        extras[f"reference_{key}"] = (
            read_array(value, folder, f"[reference] {key}") if isinstance(value, str) else value
        )
    return extras


def _source(table: dict[str, Any], sample: str, kind: str, folder: Path) -> Source:
    def text(key: str) -> str | None:
        return text_value(table, key, f"[{sample}]") if key in table else None

    name = text_value(table, kind, f"[{sample}]")
    columns = {role: text(role) or role for role in (("ra", "dec", "z") if kind == "file" else ("ra", "dec"))}
    optional: tuple[str, ...] = ()
    if kind == "randoms" and (weight := text("randoms_weight")):
        columns["weight"] = weight
    elif weight := text("weight"):
        columns["weight"] = weight
        optional = ("weight",) if kind == "randoms" else ()
    unit = table.get("unit", "deg")
    check_choice(f"[{sample}] unit", unit, DEGREES_PER)
    where = text("table") if kind == "file" else None
    return Source(
        f"[{sample}] {kind}: {name}", resolve(folder, name), columns, optional, unit, where, text("decimal")
    )
