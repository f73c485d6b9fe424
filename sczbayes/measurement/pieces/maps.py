"""Counts in one piece from maps: each is a sum over Fourier modes, for all pairs of samples at once.

A sample has three maps: of the piece's core, of its whole patch, and of the other patches. Galaxies and
randoms meet the same slightly soft rings, so the estimator is that of exact counts in such rings.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..mask import Mask
from ..sample import Sample, nearest
from .cells import CELL_RADIUS, N_CELLS, cell_centres, cells_of, from_stereographic, stereographic
from .layout import Piece
from .loops import filter_modes, paint
from .plan import Entries
from .sorted_rows import MaskSample, SortedRows, SortedSample

CORE, PATCH, OUTSIDE = range(3)
SPARE_PIXELS = 4  # beyond a ring, for its soft edge
# Sharing two points among nodes and the ring's ramp blur an edge by this variance in pixels. It is undone.
BLUR = 1 / 6 + 1 / 6 + 1 / 12
MASK_STRIP = 64  # rows of a map whose coverage is looked up at once


@dataclass(frozen=True)
class _Frame:
    """Where a piece's maps lie in its plane."""

    corner: np.ndarray  # (2,) in pixels
    nx: int
    ny: int
    mean_cos: float  # of the angle from the middle, over the core


class RingMaps:
    def __init__(
        self,
        entries: Entries,
        pixel: float,
        samples: list[Sample],
        catalogues: list[SortedRows],
        centres: np.ndarray,
    ) -> None:
        self.pixel, self.centres = pixel, centres
        # Each sample has a layer of maps, and samples with the same mask share one.
        keys = [s.drawn.mask.digest if isinstance(s, MaskSample) else s.digest for s in samples]
        distinct, self.layer = np.unique(keys, return_inverse=True)
        self.layers = [np.full(rows.n_labels, -1) for rows in catalogues]  # of each label
        self.masks: dict[int, Mask] = {}  # by layer
        self.unit = np.full(len(distinct), pixel**2)  # a typical weight, so that single precision holds
        for sample, layer in zip(samples, self.layer.tolist(), strict=True):
            if isinstance(sample, SortedSample):
                self.layers[catalogues.index(sample.rows)][sample.label] = layer
                self.unit[layer] = sample.sums[0].sum() / len(sample)
            elif isinstance(sample, MaskSample) and layer not in self.masks:
                self.masks[layer] = sample.drawn.mask.averaged(pixel / 2)

        n, self.first, self.second = len(distinct), self.layer[entries.first], self.layer[entries.second]
        self.same = entries.first == entries.second
        self.rings, ring = np.unique([entries.low, entries.high], axis=1, return_inverse=True)
        ring = ring.ravel()
        # Each map that is filtered by a ring is then multiplied with all the maps.
        rows, self.forward = np.unique(ring * n + self.first, return_inverse=True)
        self.filtered = np.array(np.divmod(rows, n))  # (2, row): the ring and the map
        turned = ring * n + self.second
        self.backward, self.has_backward = rows.searchsorted(turned) % len(rows), np.isin(turned, rows)
        self.one_way = np.unique(self.forward[~self.has_backward])

    def shape(self, piece: Piece) -> tuple[int, ...]:
        return (2 * len(self.first) + len(self.unit),)

    def add(self, piece: Piece, result: np.ndarray, counts: np.ndarray, sums: np.ndarray) -> None:
        """To the level's (2, patch, entry) pairs inside and across patches, and (sample, 2, patch) sums.

        A mask is continuous, so it has no squares of weights: none of its pairs is of a point with itself.
        """
        counts[:, piece.patch] += result[: -len(self.unit)].reshape(2, -1)
        is_mask = np.isin(self.layer, list(self.masks))
        sums[is_mask, 0, piece.patch] += result[-len(self.unit) :][self.layer[is_mask]]

    def __call__(self, task: tuple[Piece, list[SortedRows]]) -> np.ndarray:
        """The core's pairs inside its patch and across its border, for each entry; then its maps' sums."""
        piece, catalogues = task
        if (frame := self._frame(piece, catalogues)) is None:
            return np.zeros(self.shape(piece))
        n = len(self.unit)
        maps = np.zeros((3, n, frame.ny, frame.nx + 2), np.float32)  # the modes take the same memory
        flat, totals = maps.reshape(3 * n, frame.ny, -1), np.zeros(3 * n)
        for layer, zone, (x, y), weight in self._points(piece, catalogues, frame):
            place = np.where(layer < 0, -1, zone * n + layer)
            paint(flat, place, x, y, weight / self.unit[layer], frame.nx)
            totals += np.bincount(place + 1, weight, 3 * n + 1)[1:]
        for k in np.flatnonzero(totals):
            flat[k].view(np.complex64)[:] = fft.rfft2(flat[k, :, :-2])
        maps[PATCH] += maps[CORE]

        zones = 2 if totals[OUTSIDE * n :].any() else 1
        from_core, to_core = self._products(maps, self._kernels(frame), zones)
        inside, leaving = from_core[self.forward, :, self.second].T
        entering = np.where(
            self.has_backward, from_core[self.backward, 1, self.first], to_core[self.forward, self.second]
        )
        scale = self.unit[self.first] * self.unit[self.second] / (1 + self.same)
        return np.concatenate([scale * inside, scale * (leaving + entering), totals[:n]])

    def _frame(self, piece: Piece, catalogues: list[SortedRows]) -> _Frame | None:
        """None if the core is empty."""
        middles = cell_centres(piece.cells) @ piece.axes.T
        if self.masks:
            plane = stereographic(middles)
            spare = CELL_RADIUS * 2 / (1 + middles[:, 2].min())
            ends = [plane.min(axis=1) - spare, plane.max(axis=1) + spare]
        else:
            batches = (batch for rows in catalogues for batch in rows.read(piece.cells, piece.axes))
            planes = (stereographic(batch.xyz).compress(batch.patch == piece.patch, 1) for batch in batches)
            ends = [[end(axis) for axis in p] for p in planes if p.size for end in (np.min, np.max)]
            if not ends:
                return None
        mean_cos = float(middles[:, 2].mean())
        margin = self._radii(mean_cos).max() + SPARE_PIXELS
        low, high = np.min(ends, axis=0) / self.pixel - margin, np.max(ends, axis=0) / self.pixel + margin
        nx, ny = (2 * fft.next_fast_len(int(size / 2) + 1, real=True) for size in high - low)
        return _Frame(low, nx, ny, mean_cos)

    def _radii(self, mean_cos: float) -> np.ndarray:
        """(2, ring) in pixels: those of the circles that the rings' edges become in the plane."""
        return 2 * np.sin(self.rings) / (mean_cos + np.cos(self.rings)) / self.pixel

    def _points(
        self, piece: Piece, catalogues: list[SortedRows], frame: _Frame
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """In batches: the map, the zone, the (2, point) position in pixels, and the weight."""
        for rows, layers in zip(catalogues, self.layers, strict=True):
            for cells, zone in ((piece.cells, CORE), (piece.near, PATCH)):
                for batch in rows.read(cells, piece.axes):
                    plane = (
                        np.ascontiguousarray(stereographic(batch.xyz)) / self.pixel - frame.corner[:, None]
                    )
                    yield (
                        layers[batch.label],
                        np.where(batch.patch == piece.patch, zone, OUTSIDE),
                        plane,
                        batch.weight,
                    )
        for layer, mask in self.masks.items():
            yield from self._coverage(piece, frame, layer, mask)

    def _coverage(
        self, piece: Piece, frame: _Frame, layer: int, mask: Mask
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """A lattice that resolves the mask. It is aligned with the pixels, and so makes no moire on them."""
        split = int(np.ceil(min(2 * self.pixel / mask.grid.pixel_area**0.5, 2 if mask.grid.nested else 8)))
        in_core = np.zeros(N_CELLS, bool)
        in_core[piece.cells] = True
        across, up = ((np.arange(split * (n - 1)) + 0.5) / split for n in (frame.nx, frame.ny))
        for start in range(0, len(up), MASK_STRIP):
            plane = np.reshape(np.meshgrid(across, up[start : start + MASK_STRIP]), (2, -1))
            xyz, scale = from_stereographic(*(plane + frame.corner[:, None]) * self.pixel)
            xyz = xyz @ piece.axes
            weight = mask.at(xyz) * (scale * self.pixel / split) ** 2
            rows = np.flatnonzero(weight)
            xyz = xyz.take(rows, axis=0)
            zone = np.full(len(rows), OUTSIDE)
            own = np.flatnonzero(piece.patches[nearest(xyz, self.centres[piece.patches])] == piece.patch)
            x, y, z = xyz.take(own, axis=0).T
            zone[own] = np.where(in_core[cells_of(np.arctan2(y, x), np.arcsin(z.clip(-1, 1)))], CORE, PATCH)
            yield np.full(len(rows), layer), zone, plane.take(rows, axis=1), weight[rows]

    def _kernels(self, frame: _Frame) -> np.ndarray:
        """(ring, ky, kx) the weight of each mode, for ky >= 0. A ring is exactly zero far from its edges."""
        y, x = np.ogrid[: frame.ny // 2 + 1, : frame.nx // 2 + 1]
        distance = np.hypot(x, y).astype(np.float32) - 0.5
        sharp = (1 + BLUR * (1 - np.cos(2 * np.pi * x / frame.nx))) * (
            1 + BLUR * (1 - np.cos(2 * np.pi * y / frame.ny))
        )
        sharp[:, 1:-1] *= 2  # for the modes of negative kx
        kernels = np.empty((self.rings.shape[1], *distance.shape), np.float32)
        for kernel, (low, high) in zip(kernels, self._radii(frame.mean_cos).T.tolist(), strict=True):
            ring = (high - distance).clip(0, 1) - (low - distance).clip(0, 1)
            kernel[:] = fft.dctn(ring, type=1) * sharp / (frame.nx * frame.ny)
        return kernels

    def _products(self, maps: np.ndarray, kernels: np.ndarray, zones: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs from the core to the patch and outside it (row, 2, map), and from outside to the core
        (row, map) where the first does not hold them.
        """
        _, n, ny, width = maps.shape
        rings, layers = self.filtered
        one_way = self.one_way if zones == 2 else self.one_way[:0]
        from_core, to_core = np.zeros((len(rings), 2 * n)), np.zeros((len(rings), n))
        product, partners = (
            np.empty((len(rings), width), np.float32),
            maps[1 : 1 + zones].reshape(-1, ny, width),
        )
        for ky in range(ny):
            kernel, core = kernels[:, min(ky, ny - ky)].repeat(2, axis=1), maps[CORE, :, ky].copy()
            filter_modes(core, layers, kernel, rings, product)
            from_core[:, : zones * n] += product @ partners[:, ky].T
            if len(one_way):
                filter_modes(maps[OUTSIDE, :, ky].copy(), layers[one_way], kernel, rings[one_way], product)
                to_core[one_way] += product[: len(one_way)] @ core.T
        return from_core.reshape(-1, 2, n), to_core
