"""HEALPix maps, in the layouts that healpy and HealSparse write."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..io.containers import container_of, damaged
from .binary_tables import fits_column
from .source import Source

ORDERINGS = {"RING": "ring", "NEST": "nested", "NESTED": "nested"}
FRAMES = {"C": "icrs", "Q": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
UNSEEN_BELOW = -1e29
_PIXEL_COLUMN = re.compile(r"(h(eal)?p?_?)?i?pix(el)?s?(_?\d+)?", re.IGNORECASE)  # PIXEL, HPIX_4096, ...


@dataclass(frozen=True)
class MapFile:
    """A map's file, and what the user states about it."""

    source: Source
    columns: tuple[str, ...] = ()
    nside: int | None = None
    ordering: str | None = None


@dataclass(frozen=True)
class Grid:
    """Pixels in nested order, or row by row within the 12 base pixels if nside is no power of 2."""

    nside: int
    frame: str = "icrs"  # astropy's name for the map's coordinates

    @property
    def nested(self) -> bool:
        return self.nside.bit_count() == 1

    @property
    def pixel_area(self) -> float:
        """Steradians."""
        return np.pi / (3 * self.nside**2)

    def pixels(self, directions: np.ndarray) -> np.ndarray:
        """(point,) from (point, 3) equatorial unit vectors."""
        healpix = require("astropy_healpix", "measure")
        xyz = directions.T if self.frame == "icrs" else _rotation(self.frame) @ directions.T
        if self.nested:
            return healpix.xyz_to_healpix(*xyz, self.nside, order="nested")
        base, *offsets = healpix.xyz_to_healpix(*xyz, 1, return_offsets=True, order="nested")
        x, y = (np.clip((offset * self.nside).astype(int), 0, self.nside - 1) for offset in offsets)
        return (base * self.nside + x) * self.nside + y

    def positions(self, pixels: np.ndarray, dx: Any = 0.5, dy: Any = 0.5) -> tuple[np.ndarray, np.ndarray]:
        """RA and Dec in radians. `dx` and `dy` run from 0 to 1 across a pixel."""
        healpix, n = require("astropy_healpix", "measure"), self.nside
        if not self.nested:
            pixels, dx, dy, n = pixels // n**2, (pixels // n % n + dx) / n, (pixels % n + dy) / n, 1
        longitude, latitude = healpix.healpix_to_lonlat(pixels, n, dx=dx, dy=dy, order="nested")
        if self.frame != "icrs":
            sky = require("astropy.coordinates", "measure").SkyCoord(longitude, latitude, frame=self.frame)
            position = sky.icrs.spherical
            longitude, latitude = position.lon, position.lat
        return longitude.to_value("rad"), latitude.to_value("rad")

    def from_ring(self, pixels: np.ndarray) -> np.ndarray:
        if self.nested:
            return require("astropy_healpix", "measure").HEALPix(self.nside).ring_to_nested(pixels)
        # The centres of the pixels, by equations 2 to 9 of Gorski et al. (2005), from the nearer pole.
        n, south = self.nside, pixels >= 6 * self.nside**2
        place = np.where(south, 12 * n**2 - 1 - pixels, pixels)
        polar, ring = place < 2 * n * (n - 1), (1 + np.sqrt(1 + 2 * place)) // 2
        cap_turns = (place - 2 * ring * (ring - 1) + 0.5) / (4 * ring)
        cap_z = (1 - ring**2 / (3 * n**2)) * np.where(south, -1, 1)
        below, along = np.divmod(pixels - 2 * n * (n - 1), 4 * n)
        z = np.where(polar, cap_z, 2 * (n - below) / (3 * n))
        turns = np.where(
            polar, np.where(south, 1 - cap_turns, cap_turns), (along + (below + 1) % 2 / 2) / (4 * n)
        )
        across = np.sqrt(1 - z**2) * np.exp(2j * np.pi * turns)
        return Grid(n).pixels(np.column_stack([across.real, across.imag, z]))

    def to_ring(self, pixels: np.ndarray) -> np.ndarray:
        return np.argsort(self.from_ring(np.arange(12 * self.nside**2)))[pixels]


@cache
def _rotation(frame: str) -> np.ndarray:
    """(3, 3) from equatorial unit vectors to the frame's."""
    axes = require("astropy.coordinates", "measure").SkyCoord([0, 90, 0], [0, 0, 90], unit="deg")
    return axes.transform_to(frame).cartesian.xyz.value


@dataclass(frozen=True, eq=False)
class Maps:
    grid: Grid
    pixels: np.ndarray  # (pixel,) increasing: those that have values
    values: np.ndarray  # (map, pixel)
    names: tuple[str, ...]

    def at(self, directions: np.ndarray, outside: float) -> np.ndarray:
        """(map, point)."""
        pixels = self.grid.pixels(directions)
        order, place = np.argsort(pixels), np.empty_like(pixels)
        place[order] = np.searchsorted(self.pixels[:-1], pixels[order])  # far faster in order
        return np.where(self.pixels[place] == pixels, self.values[:, place], outside)


def read_maps(file: MapFile, choose: Callable[[list[str]], list[str]], above: float = UNSEEN_BELOW) -> Maps:
    """The columns that `choose` picks by name, in the pixels where any is `above`. Others are NaN there.

    A bare list of pixels is a map of ones.
    """
    key, [path] = file.source.key, file.source.paths
    if container_of(path, key) != "fits":
        raise InputError(f"{key} is not a FITS file. Give a HEALPix map, as healpy writes one.")
    with damaged(key, "a HEALPix map"), require("astropy.io.fits", "measure").open(path) as content:
        sparse = content[0].header.get("PIXTYPE") == "HEALSPARSE"
        header, pixels, columns = _healsparse(key, content) if sparse else _table(key, content, choose)
        nside, length = file.nside or header.get("NSIDE"), len(next(iter(columns.values())))
        if pixels is None:  # every pixel in turn
            nside = nside or round((length / 12) ** 0.5)
            if length != 12 * nside**2 and "FIRSTPIX" not in header:
                raise InputError(f"{key}: {length:,} values make no whole map. Add a column PIXEL.")
        ordering = ORDERINGS.get(str(file.ordering or header.get("ORDERING")).strip().upper())
        if not nside or not ordering:
            raise InputError(
                f"{key}: its header does not give NSIDE, and an ORDERING of RING or NESTED. State them, as "
                f'in {{ file = "{path.name}", nside = 4096, ordering = "ring" }} in place of the name.'
            )
        bad = header.get("BAD_DATA", np.nan)
        good = [np.ma.filled((v > above) & (v != bad) & (v < np.inf), False) for v in columns.values()]
        kept = np.flatnonzero(np.any(good, axis=0))
        pixels = kept + header.get("FIRSTPIX", 0) if pixels is None else pixels[kept].astype(np.int64)
        values = np.array(
            [np.ma.getdata(v)[kept] for v in columns.values()], np.result_type(*columns.values(), "f4")
        )
        values[~np.array([flags[kept] for flags in good])] = np.nan
        system = str(header.get("COORDSYS") or "C").strip().upper()
        grid = Grid(int(nside), "icrs" if system.startswith("EQ") else FRAMES.get(system[:1], "icrs"))
    if not 0 < grid.nside <= 2**29 or (ordering == "nested" and not grid.nested):
        raise InputError(f"{key}: no {ordering} map has nside {nside}. Check nside and the ordering.")
    if (
        pixels.min(initial=0) < 0
        or pixels.max(initial=0) >= 12 * nside**2
        or not np.diff(np.sort(pixels)).all()
    ):
        raise InputError(f"{key}: its pixel numbers repeat, or do not exist at nside {nside}. Check nside.")
    pixels = grid.from_ring(pixels) if ordering == "ring" else pixels
    order = np.argsort(pixels)
    return Maps(grid, pixels[order], values[:, order], tuple(columns))


Layout = tuple[Any, np.ndarray | None, dict[str, np.ndarray]]  # header, pixel numbers if listed, columns


def _table(key: str, content: Any, choose: Callable[[list[str]], list[str]]) -> Layout:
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
        return header, pixels, {"": np.ones(len(pixels))}
    return header, pixels, {name: fits_column(table, name).values.ravel() for name in choose(names)}


def _healsparse(key: str, content: Any) -> Layout:
    """HealSparse stores a block of nested pixels for each coarse pixel, and the offset of each block."""
    coarse, fine = content[0], content[1]
    if not fine.is_image or fine.header.get("WIDEMASK"):
        raise InputError(f"{key} is a HealSparse map of records or flags. Give a map of one quantity.")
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
    return header, stored - offset_of_block[stored // block], {"": values[stored]}
