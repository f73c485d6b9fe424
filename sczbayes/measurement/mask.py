"""HEALPix maps of coverage, and randoms drawn from them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, require, suggestion
from ..io.containers import container_of, damaged
from .binary_tables import fits_column
from .catalogue import Catalogue
from .source import Source, check_rows, spellings

ORDERINGS = {"RING": "ring", "NEST": "nested", "NESTED": "nested"}
FRAMES = {"C": "icrs", "Q": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
FEWEST_RANDOMS = 30_000
FEWEST_INSIDE = 0.25  # of the galaxies; with fewer, the map is more likely misread than meant as a cut
_PIXEL_COLUMN = re.compile(r"(h(eal)?p?_?)?i?pix(el)?s?(_?\d+)?", re.IGNORECASE)  # PIXEL, HPIX_4096, ...


@dataclass(frozen=True)
class MaskFile:
    """A map's file, and what the user states about it."""

    source: Source
    column: str | None = None
    nside: int | None = None
    ordering: str | None = None
    randoms_per_galaxy: float = 5.0


@dataclass(frozen=True)
class Mask:
    file: MaskFile
    grid: Any  # an astropy_healpix.HEALPix
    frame: str  # astropy's name for the map's coordinates
    pixels: np.ndarray  # (pixel,) those with any coverage, in nested order
    coverage: np.ndarray  # (pixel,) from 0 to 1

    @property
    def area_deg2(self) -> float:
        return float(f"{self.coverage.sum() * self.grid.pixel_area.to_value('deg2'):.5g}")

    def cut(self, galaxies: Catalogue, notes: list[str]) -> Catalogue:
        """The galaxies in pixels with any coverage."""
        radian = require("astropy.units", "measure").rad
        position = _rotated(galaxies.ra * radian, galaxies.dec * radian, "icrs", self.frame)
        pixels = self.grid.lonlat_to_healpix(*position)
        inside = self.pixels[np.searchsorted(self.pixels[:-1], pixels)] == pixels
        if inside.mean() < FEWEST_INSIDE:
            raise InputError(
                f"{self.file.source.key}: {1 - inside.mean():.0%} of the galaxies lie outside this mask. "
                "Check its ordering and nside, and that 0 means not covered; or cut the catalogue to it."
            )
        if not inside.all():
            notes.append(
                f"Dropped {(~inside).sum():,} of {len(inside):,} galaxies of {galaxies.source.short_name}, "
                "which lie outside the mask."
            )
        return galaxies.select(inside)

    def randoms(self, n_galaxies: int) -> Catalogue:
        """Uniform within each pixel, and as dense as its coverage."""
        size = max(round(self.file.randoms_per_galaxy * n_galaxies), FEWEST_RANDOMS)
        check_rows(self.file.source, size)
        rng = np.random.default_rng([size, len(self.pixels)])  # two samples must not draw the same pixels
        pixels = rng.choice(self.pixels, size, p=self.coverage / self.coverage.sum())
        longitude, latitude = self.grid.healpix_to_lonlat(pixels, dx=rng.random(size), dy=rng.random(size))
        ra, dec = _rotated(longitude, latitude, self.frame, "icrs")
        return Catalogue(self.file.source, ra.to_value("rad"), dec.to_value("rad"))


def _rotated(longitude: Any, latitude: Any, start: str, end: str) -> tuple[Any, Any]:
    if start == end:
        return longitude, latitude
    sky = require("astropy.coordinates", "measure").SkyCoord(longitude, latitude, frame=start)
    position = sky.transform_to(end).spherical
    return position.lon, position.lat


def read_mask(file: MaskFile) -> Mask:
    fits, healpix = require("astropy.io.fits", "measure"), require("astropy_healpix", "measure")
    key, [path] = file.source.key, file.source.paths
    if container_of(path, key) != "fits":
        raise InputError(f"{key} is not a FITS file. Give a HEALPix map, as healpy writes one.")
    with damaged(key, "a HEALPix map"), fits.open(path) as content:
        if content[0].header.get("PIXTYPE") == "HEALSPARSE":
            header, pixels, values = _healsparse(key, content)
        else:
            header, pixels, values = _table(file, content)
        values = np.ma.filled(values, 0)
        nside = file.nside or header.get("NSIDE")
        if pixels is None:  # every pixel in turn
            nside = nside or round((len(values) / 12) ** 0.5)
            if len(values) != 12 * nside**2 and "FIRSTPIX" not in header:
                raise InputError(f"{key}: {len(values):,} values make no whole map. Add a column PIXEL.")
        ordering = ORDERINGS.get(str(file.ordering or header.get("ORDERING")).strip().upper())
        if not nside or not ordering:
            raise InputError(
                f"{key}: its header does not give NSIDE, and an ORDERING of RING or NESTED. State them, as "
                f'in mask = {{ file = "{path.name}", nside = 4096, ordering = "ring" }}.'
            )
        # UNSEEN is negative, so it counts as no coverage, and so does NaN.
        covered = np.flatnonzero((values > 0) & (values != header.get("BAD_DATA", 0)))
        pixels = covered + header.get("FIRSTPIX", 0) if pixels is None else pixels[covered].astype(np.int64)
        coverage = values[covered].astype(float)
        grid = healpix.HEALPix(nside, "nested")
    if not len(covered) or coverage.max() > 1.001:
        raise InputError(
            f"{key}: its values reach {coverage.max(initial=0):g}. Give the fraction of each pixel that is "
            "covered, from 0 to 1, and not a depth, a count or flags."
        )
    if pixels.min() < 0 or pixels.max() >= grid.npix or not np.diff(np.sort(pixels)).all():
        raise InputError(f"{key}: its pixel numbers repeat, or do not exist at nside {nside}. Check nside.")
    pixels = grid.ring_to_nested(pixels) if ordering == "ring" else pixels
    order = np.argsort(pixels)
    system = str(header.get("COORDSYS") or "C").strip().upper()
    frame = "icrs" if system.startswith("EQ") else FRAMES.get(system[:1], "icrs")
    return Mask(file, grid, frame, pixels[order], coverage[order])


def _table(file: MaskFile, content: Any) -> tuple[Any, np.ndarray | None, np.ndarray]:
    """The header, the pixel numbers if they are listed, and the values."""
    key = file.source.key
    table = next((hdu for hdu in content if hasattr(hdu, "columns")), None)
    if table is None:
        raise InputError(f"{key} holds no table. Give a HEALPix map, as healpy writes one.")
    header, names = {**content[0].header, **table.header}, list(table.columns.names)
    index = next((name for name in names if _PIXEL_COLUMN.fullmatch(name)), None)
    if index is None and header.get("INDXSCHM") == "EXPLICIT":
        index = names[0]
    pixels = None if index is None else np.array(table.data[index]).ravel()
    names = [name for name in names if name != index]
    if pixels is not None and not names:
        return header, pixels, np.ones(len(pixels))
    chosen = spellings([file.column], names) if file.column else [n for n in names if "frac" in n.lower()]
    chosen = chosen if chosen or file.column else names
    if len(chosen) != 1:
        raise InputError(
            f'{key}: which column holds the coverage? Name it, as in mask = {{ file = "...", column = '
            f'"{names[0]}" }}. {suggestion(file.column, names)}'
        )
    return header, pixels, fits_column(table, chosen[0]).values.ravel()


def _healsparse(key: str, content: Any) -> tuple[Any, np.ndarray | None, np.ndarray]:
    """HealSparse stores a block of nested pixels for each coarse pixel, and the offset of each block."""
    coarse, fine = content[0], content[1]
    if not fine.is_image or fine.header.get("WIDEMASK"):
        raise InputError(f"{key} is a HealSparse map of records or flags. Give a map of coverage alone.")
    values = fine.data.ravel()
    if fine.header.get("BITPACK"):
        values = np.unpackbits(values, bitorder="little")
    block = (fine.header["NSIDE"] // coarse.header["NSIDE"]) ** 2
    offsets = coarse.data.astype(np.int64)
    starts = offsets + block * np.arange(len(offsets))
    offset_of_block = np.zeros(len(values) // block, np.int64)
    offset_of_block[starts // block] = offsets
    stored = block + np.flatnonzero(values[block:] != fine.header["SENTINEL"])  # the first block is blank
    header = {"NSIDE": fine.header["NSIDE"], "ORDERING": "NESTED"}
    return header, stored - offset_of_block[stored // block], values[stored]
