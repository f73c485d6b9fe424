"""HEALPix maps of coverage, and randoms drawn from them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..errors import InputError, suggestion
from ..survey.validation.limits import MAX_ROWS
from . import rows as stored
from .catalogue import Catalogue
from .healpix import Grid, MapFile, Maps, read_maps
from .rows import Chunk, Rows, Rowset
from .source import check_rows, spellings
from .store import digest_of
from .workers import Workers

RANDOMS_PER_GALAXY = 5.0
FEWEST_RANDOMS = 30_000
FEWEST_INSIDE = 0.25  # of the galaxies; with fewer, the map is more likely misread than meant as a cut


@dataclass(frozen=True)
class MaskFile(MapFile):
    randoms_per_galaxy: float | None = None


@dataclass(frozen=True, eq=False)
class Mask:
    file: MaskFile
    grid: Grid
    pixels: np.ndarray  # (pixel,) increasing: those with any coverage
    coverage: np.ndarray  # (pixel,) from 0 to 1

    @property
    def area_deg2(self) -> float:
        return float(f"{self.coverage.sum() * self.grid.pixel_area * np.degrees(1) ** 2:.5g}")

    @cached_property
    def digest(self) -> str:
        return digest_of(self.pixels, self.coverage, np.array(repr(self.grid)))

    @cached_property
    def cumulative(self) -> np.ndarray:
        running = np.cumsum(self.coverage / self.coverage.sum())
        return running / running[-1]

    def at(self, directions: np.ndarray) -> np.ndarray:
        """(point,) the coverage."""
        return Maps(self.grid, self.pixels, self.coverage[None], ()).at(directions, 0)[0]

    def averaged(self, size: float) -> "Mask":
        """In pixels at least this many radians wide, where they nest."""
        steps = min(int(np.ceil(np.log2(size / self.grid.pixel_area**0.5))), self.grid.nside.bit_length() - 1)
        if steps <= 0 or not self.grid.nested:
            return self
        parents = self.pixels >> 2 * steps
        first = np.flatnonzero(np.diff(parents, prepend=-1))
        coverage = np.add.reduceat(self.coverage, first) / 4**steps
        return Mask(self.file, replace(self.grid, nside=self.grid.nside >> steps), parents[first], coverage)

    def _inside(self, galaxies: Catalogue) -> Catalogue:
        return galaxies.select(self.at(galaxies.directions()) > 0)

    def cut(self, galaxies: Rows, workers: Workers, notes: list[str]) -> Rows:
        """The galaxies in pixels with any coverage."""
        inside = galaxies.changed(self._inside, workers)
        if len(inside) < FEWEST_INSIDE * len(galaxies):
            raise InputError(
                f"{self.file.source.key}: {1 - len(inside) / len(galaxies):.0%} of the galaxies lie outside "
                "this mask. Check its ordering and nside, and that 0 means not covered; or cut the "
                "catalogue to it."
            )
        if lost := len(galaxies) - len(inside):
            notes.append(
                f"Dropped {lost:,} of {len(galaxies):,} galaxies of {galaxies.source.short_name}, "
                "which lie outside the mask."
            )
        return inside

    def randoms(self, n_galaxies: int) -> "DrawnRows":
        wanted = self.file.randoms_per_galaxy or min(RANDOMS_PER_GALAXY, MAX_ROWS / n_galaxies)
        size, step = max(round(wanted * n_galaxies), FEWEST_RANDOMS), stored.CHUNK_ROWS
        check_rows(self.file.source, size)
        chunks = (Chunk(Path(), min(step, size - n), ("", self.digest), {}, ()) for n in range(0, size, step))
        return DrawnRows(self.file.source, tuple(chunks), False, mask=self)


@dataclass(frozen=True, eq=False)
class DrawnRows(Rows):
    """Randoms that are uniform within each pixel, and as dense as its coverage. They are drawn when read."""

    mask: Mask = field(kw_only=True)

    @property
    def digest(self) -> str:
        return digest_of(np.array([self.mask.digest, str(len(self))]))

    def load(self, number: int, rows: Rowset = slice(None)) -> Catalogue:
        def uniform(stream: int) -> np.ndarray:
            """This chunk's part of one long sequence, so that the chunks' size does not matter."""
            bits = np.random.PCG64([len(self), len(self.mask.pixels)])  # two samples must draw differently
            bits.advance(stream * len(self) + number * self.chunks[0].size)
            return np.random.Generator(bits).random(self.chunks[number].size)[rows]

        chance, dx, dy = map(uniform, range(3))
        order, pixels = np.argsort(chance), np.empty(len(chance), np.int64)
        pixels[order] = self.mask.pixels[self.mask.cumulative.searchsorted(chance[order], "right")]
        return Catalogue(self.source, *self.mask.grid.positions(pixels, dx, dy))

    def discard(self) -> None:
        """Nothing is on disk."""


def read_mask(file: MaskFile) -> Mask:
    def choose(names: list[str]) -> list[str]:
        chosen = spellings(file.columns, names) if file.columns else [n for n in names if "frac" in n.lower()]
        chosen = chosen if chosen or file.columns else names
        if len(chosen) != 1:
            raise InputError(
                f'{file.source.key}: which column holds the coverage? Name it, as in mask = {{ file = "...", '
                f'column = "{names[0]}" }}. {suggestion((*file.columns, None)[0], names)}'
            )
        return chosen

    maps = read_maps(file, choose, above=0)  # UNSEEN is negative, so it counts as no coverage, as NaN does
    coverage = maps.values[0].astype(float)
    if not len(coverage) or coverage.max() > 1.001:
        raise InputError(
            f"{file.source.key}: its values reach {coverage.max(initial=0):g}. Give the fraction of each "
            "pixel that is covered, from 0 to 1, and not a depth, a count or flags."
        )
    return Mask(file, maps.grid, maps.pixels, coverage)
