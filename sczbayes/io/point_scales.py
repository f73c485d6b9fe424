"""The scales of measurements that arrive point by point: which points share one, and what its bin spans."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..survey.scales import DEGREES_PER, R_KINDS, Scales, megaparsecs_per_degree
from ..theory import Cosmology

# All relative. Pair-weighted means differ a little between pairs, and so do the distances of cosmologies.
NEXT_IN_SCALE = 0.05  # a point this close to another has the same scale
WIDEST_SCALE = 0.1  # as long as none lies further from their median
EXACT = 1e-3
_DEGREES_PER = DEGREES_PER | {"arcsec": 1 / 3600, "hour": 15.0}


class Point(NamedTuple):
    probe: str  # sc, cz or spec_auto
    i: int  # from 1: a photo-z bin for sc, otherwise a shell
    j: int  # from 1: a shell for spec_auto, otherwise a photo-z bin
    scale: float  # degrees or a multipole
    value: float
    error: float = np.nan
    low: float = np.nan  # its bin, if the file states it, as in `Scales`
    high: float = np.nan
    weight_power: float = 1.0


@dataclass(frozen=True)
class Layout:
    """What the survey file says about the bins."""

    z_edges: np.ndarray
    n_photo: int
    cosmology: Cosmology
    theta_unit: str | None  # the top-level one
    unit_has_other_use: bool  # whether it is that of angles in the survey file itself

    @property
    def n_shells(self) -> int:
        return len(self.z_edges) - 1

    @property
    def unit_of_files(self) -> str | None:
        return None if self.unit_has_other_use else self.theta_unit


def degrees_per(unit: object, stated: str | None, key: str) -> float:
    """Of the unit that a file names, such as "degrees". It must be the one `stated`, if any."""
    name = next((name for name in _DEGREES_PER if str(unit).strip().lower().startswith(name)), None)
    if name is None:
        raise InputError(f"{key} gives its angles in {unit!r}. Use one of: {', '.join(_DEGREES_PER)}.")
    if stated not in (None, name):
        raise InputError(
            f"{key} gives its angles in {name}, but theta_unit is {stated!r}. Remove theta_unit."
        )
    return _DEGREES_PER[name]


class Grid(NamedTuple):
    """Scales that some points share."""

    members: np.ndarray  # (member,) among all points
    place: np.ndarray  # (member,) among the scales
    scales: Scales
    spread: float  # how far a member lies from its scale at most, relative to it


def grids(points: list[Point], kind: str, layout: Layout, key: str) -> list[Grid]:
    """One for all points if they share their scales. If the slices do not, SC's and then the spectra's:
    one in separations if those are fixed, or else one a slice.
    """
    if not all(0 < point.scale < np.inf for point in points):
        raise InputError(f"{key}: an angle or multipole is infinite, zero or negative. Give bin centres.")
    shell = np.array([0 if point.probe == "sc" else point.i for point in points])
    spectra, everything = np.flatnonzero(shell), np.arange(len(points))

    def grid(members: np.ndarray, kind: str = kind) -> Grid:
        z = (layout.z_edges[shell[members] - 1] + layout.z_edges[shell[members]]) / 2
        factor = megaparsecs_per_degree(kind, z, layout.cosmology) if kind in R_KINDS else np.ones(len(z))
        return _grid([points[n] for n in members], members, kind, factor, key)

    if len(slices := np.unique(shell[spectra])) < 2:
        return [grid(everything)]
    angles, each = grid(spectra), [grid(np.flatnonzero(shell == number)) for number in slices]
    shared = len(angles.scales) <= 0.75 * sum(len(own.scales) for own in each)
    if shared and angles.spread < EXACT:
        return [grid(everything)]
    sc = [grid(np.flatnonzero(shell == 0))] if len(spectra) < len(points) else []
    lengths = [grid(spectra, r_kind) for r_kind in R_KINDS if kind == "theta"]
    most = max(len(own.scales) for own in each)
    for length in sorted((own for own in lengths if len(own.scales) == most), key=lambda own: own.spread):
        if (
            length.spread < (angles.spread / 2 if len(angles.scales) == most else np.inf)
            and length.spread < WIDEST_SCALE
        ):
            return [*sc, length]
    return [grid(everything)] if shared and angles.spread < NEXT_IN_SCALE else [*sc, *each]


def _grid(points: list[Point], members: np.ndarray, kind: str, factor: np.ndarray, key: str) -> Grid:
    columns = np.array([(p.scale, p.low, p.high, p.weight_power) for p in points])
    columns[:, :3] *= factor[:, None]
    steps = [
        np.log(b[3] / a[3])
        for a, b in pairwise(sorted(p[:4] for p in points))
        if a[:3] == b[:3] and a[3] < b[3]
    ]
    tolerance = min(NEXT_IN_SCALE, min(steps, default=np.inf) / 4)
    distinct, inverse = np.unique(columns[:, 0], return_inverse=True)
    place = np.r_[0, np.cumsum(np.diff(np.log(distinct)) > tolerance)][inverse]
    groups = np.split(columns[np.argsort(place, kind="stable")], np.cumsum(np.bincount(place))[:-1])
    centres = np.array([np.median(group[:, 0]) for group in groups])
    spread, binned = (
        np.abs(columns[:, 0] / centres[place] - 1).max(),
        [g[np.isfinite(g).all(axis=1)] for g in groups],
    )
    if not all(map(len, binned)):
        return Grid(members, place, Scales(kind, centres), spread)
    if ((columns[:, 0] < columns[:, 1]) | (columns[:, 0] > columns[:, 2])).any() and spread < EXACT:
        raise InputError(f"{key}: the {kind} of some points lies outside their windows. Correct one of them.")
    _, low, high, power = np.array([np.median(group, axis=0) for group in binned]).T
    low = np.minimum(np.maximum(low, high / 100), centres)
    return Grid(
        members, place, Scales(kind, centres, low, np.maximum(high, centres), np.median(power)), spread
    )
