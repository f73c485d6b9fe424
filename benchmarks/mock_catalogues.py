"""Catalogues for the benchmarks of `measure`: unclustered ones of any size, and N-body light cones."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w
from astropy.table import Table
from astropy_healpix import HEALPix
from timing import SHARED

GRID = HEALPix(1024, "nested")
MIDDLE = np.array([np.cos(1), 0, -np.sin(1)])  # RA 0, Dec -57
HOLES = 0.05  # the share of the mask's pixels that are missing


@dataclass(frozen=True)
class Mock:
    """A round footprint with holes, which crosses RA = 0 and, if it is large, holds the south pole."""

    galaxies: float
    spectra: float
    area_deg2: float
    bins: int
    slices: int
    scales: dict
    files: int = 1
    randoms: float = 0  # for each galaxy; without any, the mask is given

    def write(self, folder: Path) -> None:
        rng = np.random.default_rng(0)
        height = self.area_deg2 / (1 - HOLES) / np.degrees(1) ** 2 / (2 * np.pi)  # of the cap
        coarse = HEALPix(GRID.nside // 8, "nested")
        inside = MIDDLE @ np.array(coarse.healpix_to_xyz(np.arange(coarse.npix))) > 1 - height
        pixels = (64 * np.flatnonzero(inside)[:, None] + np.arange(64)).ravel()
        pixels = pixels[rng.random(len(pixels)) > HOLES]
        Table({"PIXEL": pixels}, meta={"NSIDE": GRID.nside, "ORDERING": "NESTED"}).write(folder / "mask.fits")

        def write(name: str, rows: float, files: int) -> str:
            for n in range(files):  # each file covers the whole footprint, which is the slower case
                size = round(rows / files)
                ra, dec = GRID.healpix_to_lonlat(rng.choice(pixels, size), *rng.random((2, size)))
                columns = {"ra": ra.deg, "dec": dec.deg}
                if "randoms" not in name:
                    columns["z"] = rng.uniform(0.2, 1.2, size).astype("f4")
                pq.write_table(pa.table(columns), folder / f"{name}-{n:03}.parquet", use_dictionary=False)
            return f"{name}-*.parquet"

        document = self.scales | {
            "z_edges": np.linspace(0.2, 1.2, self.slices + 1).round(4).tolist(),
            "photo_edges": np.linspace(0.2, 1.2, self.bins + 1).round(4).tolist(),
        }
        for name, rows, files in (("photo", self.galaxies, self.files), ("spec", self.spectra, 1)):
            document[name] = {"file": write(name, rows, files)}
            if self.randoms:
                document[name]["randoms"] = write(f"{name}_randoms", self.randoms * rows, files)
            else:
                document[name]["mask"] = "mask.fits"
        (folder / "catalogues.toml").write_text(tomli_w.dumps(document))


def light_cone(folder: Path, seed: int, fields: int, imaging: bool = False) -> Path:
    """The catalogues file of a `lens` survey of fields of 100 deg2. It is made unless the folder has it."""
    if not (folder / "catalogues.toml").exists():
        script = SHARED / "data" / "nbody" / "lightcone.py"
        words = ["lens", seed, folder, "--catalogues", "--fields", fields, *["--imaging"] * imaging]
        subprocess.run([sys.executable, script, *map(str, words)], check=True)
    return folder / "catalogues.toml"
