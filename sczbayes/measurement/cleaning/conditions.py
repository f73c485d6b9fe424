"""Maps of observing conditions, and the independent patterns in them."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, suggestion
from ...survey.validation.limits import check_count
from ..footprint import Footprint
from ..healpix import MapFile, Maps, read_maps
from ..source import spellings

MAX_MAPS = 100
PROBE_POINTS = 100_000
LAG_POINTS = 10_000
QUANTILES = 6  # equal parts of the footprint, in which each map's trend is shown
LEAST_VARIANCE = 1e-4  # of a combination of standardised maps; below it they merely repeat each other
MOST_MISSING = 0.5


@dataclass(frozen=True, eq=False)
class Conditions:
    files: tuple[Maps, ...]
    names: tuple[str, ...]  # (map,)
    mean: np.ndarray  # (map,) over the footprint
    to_patterns: np.ndarray  # (pattern, map): the patterns are uncorrelated, and have unit variance
    edges: np.ndarray  # (map, quantile - 1)
    levels: np.ndarray  # (map, quantile) the mean value in each

    def at(self, directions: np.ndarray) -> np.ndarray:
        """(map, point). Where a map has no value, it has its mean."""
        values = _values(self.files, directions)
        return np.where(np.isnan(values), self.mean[:, None], values)

    def patterns(self, values: np.ndarray) -> np.ndarray:
        """(pattern, point) from (map, point)."""
        return self.to_patterns @ (values - self.mean[:, None])

    def correlation(self, footprint: Footprint, angle: float) -> np.ndarray:
        """(pattern, pattern) between points of the footprint that are this many radians apart."""
        start = footprint.randoms.directions(slice(LAG_POINTS))
        end = displaced(start, angle, np.random.default_rng(0))
        inside = footprint.locate(end) >= 0
        here, there = (self.patterns(self.at(points[inside])) for points in (start, end))
        # Dividing by the variance at those very points takes out most of the noise.
        spread = np.sqrt((here**2 + there**2).sum(axis=1)).clip(1e-9)
        return (here @ there.T + there @ here.T) / np.outer(spread, spread)


def displaced(points: np.ndarray, angle: float, rng: np.random.Generator) -> np.ndarray:
    """(point, 3) unit vectors, each moved this many radians in a random direction."""
    if not angle:
        return points
    aside = np.cross(points, rng.standard_normal(points.shape))
    return np.cos(angle) * points + np.sin(angle) * aside / np.linalg.norm(aside, axis=1, keepdims=True)


def _values(files: tuple[Maps, ...], directions: np.ndarray) -> np.ndarray:
    return np.concatenate([maps.at(directions, np.nan) for maps in files], dtype=float)


def _read(file: MapFile) -> Maps:
    def choose(names: list[str]) -> list[str]:
        for name in file.columns:
            if not spellings([name], names):
                raise InputError(f"{file.source.key} has no column '{name}'. {suggestion(name, names)}")
        return [spellings([name], names)[0] for name in file.columns] or names

    maps = read_maps(file, choose)
    if not len(maps.pixels):
        raise InputError(f"{file.source.key}: no pixel has a value. Check the file.")
    return maps


def read_conditions(
    files: tuple[MapFile, ...], footprint: Footprint, lag: float, notes: list[str]
) -> Conditions:
    """The patterns are chosen to be uncorrelated at `lag` radians too, which sorts them by their scale."""
    maps, key = tuple(map(_read, files)), files[0].source.section
    owners = [file.source for file, read in zip(files, maps, strict=True) for _ in read.names]
    names = [name for read in maps for name in read.names]
    check_count(key, len(names), MAX_MAPS, "maps", "Choose the important ones with columns.")
    names = [  # healpy calls every lone map T
        name if len(name) > 1 and names.count(name) == 1 else f"{source.paths[0].stem} {name}".strip()
        for name, source in zip(names, owners, strict=True)
    ]
    values = _values(maps, footprint.randoms.directions(slice(PROBE_POINTS)))
    missing = np.isnan(values).mean(axis=1)
    lacking = f"{owners[missing.argmax()].key}: {names[missing.argmax()]} has no value in {missing.max():.0%}"
    if missing.max() > MOST_MISSING:
        raise InputError(f"{lacking} of the footprint. Check its ordering, nside and coordinates.")
    if missing.max() > 0.02:
        notes.append(f"{lacking} of the footprint, where its mean is used. Give maps that cover the sample.")

    mean = np.nanmean(values, axis=1)
    values = np.where(np.isnan(values), mean[:, None], values)
    spread = np.where(values.std(axis=1) > 1e-6 * np.abs(mean), values.std(axis=1), np.inf)
    variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(values / spread[:, None])))
    if not (kept := variances > LEAST_VARIANCE).any():
        raise InputError(f"{key}: no map varies over the footprint. Give maps of depth, seeing or dust.")
    whitening = (vectors[:, kept] / np.sqrt(variances[kept])).T / spread
    edges = np.quantile(values, np.arange(1, QUANTILES) / QUANTILES, axis=1).T
    parts = [edge.searchsorted(row) for edge, row in zip(edges, values, strict=True)]
    levels = np.array(
        [
            np.bincount(p, row, QUANTILES) / np.bincount(p, None, QUANTILES).clip(1)
            for p, row in zip(parts, values, strict=True)
        ]
    )
    white = Conditions(maps, tuple(names), mean, whitening, edges, levels)
    turn = np.linalg.eigh(white.correlation(footprint, lag))[1]
    return Conditions(maps, tuple(names), mean, turn.T @ whitening, edges, levels)
