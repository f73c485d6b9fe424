"""One realisation as galaxy catalogues with randoms, ready for `sczbayes measure`."""

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..errors import InputError, require
from ..io.atomic import atomic_path, write_text
from .ensemble import write_truth
from .knowledge import stated_z_range
from .settings import CATALOGUE, TRIAL
from .sky import Sky

MAX_ROWS = 1e8
_CENTRE_RA = 180.0  # deg, on the equator
_PATCHES = 40


def write_catalogues(sky: Sky, directory: Path) -> Path:
    """The galaxies of the first trial. Redshifts are uniform within their shell or photo-z bin."""
    arrow, parquet = require("pyarrow", "simulate"), require("pyarrow.parquet", "simulate")
    settings, rng = sky.settings, sky.settings.rng(CATALOGUE)
    if settings.statistic != "w":
        raise InputError("statistic: catalogues are measured in angular bins. Use 'w' and theta_edges.")
    if (rows := settings.galaxies * (1 + settings.spec_fraction + settings.randoms)) > MAX_ROWS:
        raise InputError(
            f"galaxies, randoms: the catalogues would hold {rows:.2g} rows, and the limit is {MAX_ROWS:.0e}. "
            "Lower either."
        )
    realisation = sky.realise(TRIAL, 0)
    pixels = [np.repeat(np.arange(len(row)), row.astype(int)) for row in realisation.counts]
    sample = np.repeat(np.arange(len(pixels)), [len(members) for members in pixels])
    n_photometric = int((sample < sky.n_photo).sum())
    shells = [
        _true_shells(rng, sky.population.counts[:, j], realisation.density, pixels[j])
        for j in range(sky.n_photo)
    ]
    tables = {
        "photo": {
            **_positions(sky, rng, np.concatenate(pixels[: sky.n_photo])),
            "z": _within(rng, settings.bin_edges, sample[:n_photometric]),
            "z_true": _within(rng, sky.population.z_edges, np.concatenate(shells)),
        },
        "randoms": _positions(
            sky, rng, rng.integers(sky.patch.size**2, size=round(settings.randoms * n_photometric))
        ),
    }
    if len(settings.spec_rows):
        tables["spec"] = {
            **_positions(sky, rng, np.concatenate(pixels[sky.n_photo :])),
            "z": _within(rng, settings.shell_edges, settings.spec_rows[sample[n_photometric:] - sky.n_photo]),
        }
    for name, columns in tables.items():
        with atomic_path(directory / f"{name}.parquet") as scratch:
            parquet.write_table(arrow.table(columns), scratch)
    write_truth(sky, directory)
    description: dict[str, Any] = {
        "z_edges": settings.shell_edges.tolist(),
        "photo_edges": settings.bin_edges.tolist(),
        "tomography": settings.tomography,
        "theta_edges": settings.theta_edges,
        "theta_unit": "deg",
        "patches": _PATCHES,
        **{
            name: {"file": f"{name}.parquet", "randoms": "randoms.parquet", "z": "z"}
            for name in ("photo", "spec")
            if name in tables
        },
    }
    if settings.sample:
        description["sample"] = settings.sample
    if z_range := stated_z_range(settings, sky.population):
        description["prior"] = {"z_range": z_range}
    write_text(directory / "catalogues.toml", tomli_w.dumps(description))
    return directory / "catalogues.toml"


def _true_shells(
    rng: np.random.Generator, counts: np.ndarray, density: np.ndarray, pixels: np.ndarray
) -> np.ndarray:
    """Each galaxy's shell, in proportion to what the shells contribute to its pixel."""
    cumulative = np.cumsum(counts[:, None] * density, axis=0)
    place = rng.random(len(pixels)) * cumulative[-1, pixels]
    shells = np.zeros(len(pixels), int)
    for bound in cumulative[:-1]:
        shells += place >= bound[pixels]
    return shells


def _within(rng: np.random.Generator, edges: np.ndarray, bins: np.ndarray) -> np.ndarray:
    return rng.uniform(edges[bins], edges[bins + 1])


def _positions(sky: Sky, rng: np.random.Generator, pixels: np.ndarray) -> dict[str, np.ndarray]:
    """Uniform in each pixel, which smooths w(theta) over a few of them. Lambert's projection keeps areas."""
    size = sky.patch.size
    x, y = ((np.array(np.divmod(pixels, size)) + rng.random((2, len(pixels)))) / size - 0.5) * sky.patch.side
    radius_squared = x**2 + y**2
    shrink = np.sqrt(1 - radius_squared / 4)
    return {
        "ra": _CENTRE_RA + np.degrees(np.arctan2(x * shrink, 1 - radius_squared / 2)),
        "dec": np.degrees(np.arcsin(y * shrink)),
    }
