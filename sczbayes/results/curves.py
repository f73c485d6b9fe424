"""From the galaxies in each shell to a smooth n(z), with the uncertainty that the shells leave.

A draw's curve is the smoothest that keeps its galaxies in their shells, times random ripples that no shell
can see. Arrays here are (shell, cell, draw), for one tomographic bin.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from ..survey import Survey

CELLS = 10  # in each shell. Their steps keep a hundredth of the error that flat shells make
# The rms of the ripples, relative to n(z), has three parts. Large-scale structure: sqrt(P(k) / volume) in
# half a shell of 0.05, over a few hundred square degrees.
STRUCTURE = 0.03
# A rise across a shell may be anything from even to one sharp step, which departs from the even rise by 0.8
# of that rise's own rms. Photo-z errors blur such steps, so one near the even end is taken.
UNEVEN = 0.25
# A bin that fits in one shell may lie anywhere in it. This fades as soon as the neighbours hold galaxies.
UNRESOLVED, FADING = 0.5, 8
CUT_OFF = 2e-4  # a bin whose mean the ends of z_edges leave more uncertain than this is cut off by them

_PHASE = 2 * np.pi * (np.arange(CELLS) + 0.5) / CELLS
# The slowest odd and even waves that add no galaxies to a shell and vanish at its edges. Each has rms 0.7.
_WAVES = np.array([-np.sin(_PHASE), (np.cos(_PHASE) - np.cos(2 * _PHASE)) / np.sqrt(2)], np.float32).T.copy()
_BLOCK = 100_000  # numbers worked on at once, which then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Curves:
    """Draws of one bin's n(z), on cells so fine that it is flat within each."""

    edges: np.ndarray  # (cell + 1,)
    shares: np.ndarray  # (cell, draw) of the bin's galaxies

    @cached_property
    def cumulative(self) -> np.ndarray:
        """(cell + 1, draw) the share below each edge."""
        cumulative = np.zeros((len(self.edges), self.shares.shape[1]))
        np.cumsum(self.shares, axis=0, out=cumulative[1:])
        return cumulative

    def below(self, z: np.ndarray) -> np.ndarray:
        """(draw,) the share below each draw's own z."""
        place = np.interp(z, self.edges, np.arange(len(self.edges)))
        cell = place.astype(int).clip(max=len(self.shares) - 1), np.arange(len(z))
        return self.cumulative[cell] + (place - cell[0]) * self.shares[cell]

    def percentile(self, percent: float) -> np.ndarray:
        """(draw,) the redshift below which that part of the galaxies lies."""
        passed = (self.cumulative[1:] < percent / 100).sum(axis=0, dtype=np.int32)
        cell = passed, np.arange(len(passed))
        part = (percent / 100 - self.cumulative[cell]) / self.shares[cell]
        return self.edges[passed] + part * np.diff(self.edges)[passed]


def bin_curves(
    survey: Survey,
    tomo: int,
    fractions: np.ndarray,
    mean_z: np.ndarray | None = None,
    *,
    ripples: bool = True,
    draws: np.ndarray | slice = slice(None),
) -> Iterator[Curves]:
    """The curves of the bin `tomo` (from 0) for the chosen `draws` of its fractions (draw, shell), in blocks.

    With `mean_z` (draw,), the curves have those means. A draw's ripples depend only on its place among all.
    """
    fractions = _non_negative(fractions.T, survey.z_mid)
    edges, kept = _support(survey, tomo, np.count_nonzero(fractions, axis=1) > 0)
    normals = np.zeros((fractions.shape[1], 2 * len(edges) - 1), np.float32)
    if ripples:
        np.random.default_rng(tomo).standard_normal(dtype=np.float32, out=normals)
    fractions, normals, cells = fractions[kept][:, draws], normals[draws], _cell_edges(edges)
    z = middles(cells).reshape(-1, CELLS)
    linear = mean_weights(survey)[kept, tomo]
    size = max(_BLOCK // z.size, 1)
    for start in range(0, len(normals), size):
        block = slice(start, start + size)
        inside, noise = np.ascontiguousarray(fractions[:, block]), normals[block].T.copy()
        shape = _smoothest(edges, inside)
        unresolved = UNRESOLVED * inside.astype(np.float32).clip(0.01) ** FADING  # underflow is slow
        variance = np.einsum("kcn,kcn->kn", shape, shape) / CELLS - 1
        scale = np.sqrt(STRUCTURE**2 + UNEVEN**2 * variance + unresolved**2)
        doubt = _doubt_at_the_ends(survey, tomo, shape[[0, -1], [0, -1]] * inside[[0, -1]])
        to_linear = linear @ inside - np.einsum("kc,kcn,kn->n", z / CELLS, shape, inside)
        shift = doubt * noise[0] + to_linear * doubt**2 / (doubt**2 + CUT_OFF**2)
        waves = _WAVES @ (noise[1:].reshape(len(z), 2, -1) * scale[:, None])
        waves += 1
        shape *= waves.clip(0.05, out=waves)
        shares = shape.astype(float)
        shares *= (inside / shares.sum(axis=1))[:, None]
        wanted = z.ravel() @ shares.reshape(z.size, -1) + shift if mean_z is None else mean_z[draws][block]
        shares = _held_to(wanted, shares, z, scale)
        yield Curves(cells, shares.reshape(z.size, -1))


def mean_weights(survey: Survey) -> np.ndarray:
    """(shell, tomo) the linear function of a bin's fractions that is nearest to its curve's mean.

    These are the shells' centres, and Euler and Maclaurin's (left^2 - right^2) n / 12 at each edge between
    shells of different widths. An end is such an edge if z_range says that the sample ends there.
    """
    ranges = np.array([_range(survey, tomo) for tomo in range(len(survey.tomography))])
    edges = survey.z_edges[:, None].clip(*ranges.T)
    width = np.pad(np.diff(edges, axis=0), ((1, 1), (0, 0))).clip(1e-12)
    width[0] = np.where(ranges[:, 0] < survey.z_edges[0], width[1], width[0])
    width[-1] = np.where(ranges[:, 1] > survey.z_edges[-1], width[-2], width[-1])
    left, right = width[:-1], width[1:]
    narrow, wide = np.minimum(left, right), np.maximum(left, right)
    nearer = np.minimum(wide, 4 * narrow) / (left + right)  # interpolates n, but relies on no mere sliver
    density = np.where(left < right, [nearer, 1 - nearer], [1 - nearer, nearer]) / [left, right]
    from_left, from_right = (left**2 - right**2) / 12 * density
    return middles(edges) + from_left[1:] + from_right[:-1]


def common_edges(survey: Survey, fractions: np.ndarray) -> np.ndarray:
    """The edges of all bins' cells, for fractions or densities (draw, shell, tomo)."""
    filled = fractions.max(axis=0).T > 0
    every = [survey.z_edges, *(_support(survey, tomo, shells)[0] for tomo, shells in enumerate(filled))]
    edges = np.unique(np.concatenate([_cell_edges(shells) for shells in every]))
    return edges[np.append(True, np.diff(edges) > 1e-12)]


def middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _range(survey: Survey, tomo: int) -> tuple[float, float]:
    if survey.z_range is None:
        return -np.inf, np.inf
    ranges = survey.z_range[np.array(survey.tomography[tomo]) - 1]
    return ranges.min(), ranges.max()


def _support(survey: Survey, tomo: int, filled: np.ndarray) -> tuple[np.ndarray, slice]:
    """The edges of the shells as z_range cuts them, and which shells those are."""
    edges = survey.z_edges.clip(*_range(survey, tomo))
    allowed = np.diff(edges) > 1e-7 * np.diff(survey.z_edges)
    if (filled & ~allowed).any():  # the point estimators ignore z_range
        return survey.z_edges, slice(None)
    first, last = np.flatnonzero(allowed)[[0, -1]]
    return edges[first : last + 2], slice(first, last + 1)


def _cell_edges(edges: np.ndarray) -> np.ndarray:
    return np.interp(np.arange((len(edges) - 1) * CELLS + 1) / CELLS, np.arange(len(edges)), edges)


def _non_negative(fractions: np.ndarray, z: np.ndarray) -> np.ndarray:
    """(shell, draw) without the negative entries of linearised draws, and with the same mean redshifts."""
    if fractions.min() >= 0:
        return fractions
    # Clipping alone would add galaxies to the tails, and so widen the bin.
    clipped = fractions.clip(0)
    clipped *= (fractions.mean(axis=1).clip(0) / clipped.mean(axis=1).clip(1e-300))[:, None]
    wanted, longest = z @ fractions / fractions.sum(axis=0), 2 / max(np.ptp(z), 1e-9)
    for _ in range(40):  # Newton's method, for an exponential tilt
        clipped /= clipped.sum(axis=0)
        mean = z @ clipped
        if np.abs(wanted - mean).max() < 1e-10:
            break
        tilt = (wanted - mean) / (z**2 @ clipped - mean**2).clip(1e-12)
        clipped *= np.exp(z[:, None] * tilt.clip(-longest, longest))
    return clipped / clipped.sum(axis=0)


@lru_cache(maxsize=64)
def _spline(shell_edges: tuple[float, ...]) -> np.ndarray:
    """(shell * cell, shell) from averages over shells to those over cells, by a spline of the cumulative."""
    edges, count = np.array(shell_edges), len(shell_edges) - 1
    cells, natural = _cell_edges(edges), [(2, np.zeros(count)), (4, np.zeros(count))]
    below = make_interp_spline(
        edges, np.tri(count + 1, count, -1) * np.diff(edges), 5, bc_type=(natural,) * 2
    )
    return (np.diff(below(cells), axis=0) / np.diff(cells)[:, None]).astype(np.float32)


def _smoothest(edges: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """n(z) over its average in each shell.

    The spline is of the fourth root of n(z). Like the logarithm, that follows a narrow peak and its wings and
    cannot ring below zero; unlike it, it stays finite in an empty shell.
    """
    density = fractions / np.diff(edges)[:, None]
    density = (density / density.max(axis=0) + 1e-9).astype(np.float32)
    knots = wanted = np.sqrt(np.sqrt(density))
    spline, floor = _spline(tuple(edges)), 0.1 * wanted[:, None]
    for _ in range(3):
        shape = (spline @ knots).reshape(len(knots), CELLS, -1)
        np.maximum(shape, floor, out=shape)
        np.square(np.square(shape, out=shape), out=shape)
        average = shape.mean(axis=1)
        knots = knots + wanted - np.sqrt(np.sqrt(average))
    shape /= average[:, None]

    # A spline overshoots beside a sharp edge. So a shell is flattened until it stays below its neighbours,
    # or, at a peak, rises above a pair of shells by no more than they rise above the next.
    padded = np.pad(density, ((2, 2), (0, 0)))
    pair = np.maximum(padded[1:-2], padded[2:-1])
    ceiling = np.maximum(pair, 2 * pair - np.maximum(padded[:-3], padded[3:]))
    room = np.maximum(ceiling[1:], ceiling[:-1]) / density - 1
    kept = np.minimum(room / np.maximum(shape.max(axis=1) - 1, 1e-6), 1)[:, None]
    shape *= kept
    shape += 1 - kept
    return shape


def _doubt_at_the_ends(survey: Survey, tomo: int, ends: np.ndarray) -> np.ndarray:
    """(draw,) the mean's error if n(z) has not fallen off at the ends of z_edges, but is `ends` (2, draw).

    The curve stops dead there. Unless z_range says so, the sample may as well fade out within its last shell
    or be made of flat shells, as some mocks are. Either moves the mean by about this much, so such a
    curve is held to `mean_weights`, and this is its error.
    """
    (low, high), edges = _range(survey, tomo), survey.z_edges
    return np.array([low < edges[0], high > edges[-1]]) * np.diff(edges)[[0, -1]] * [1, -1] / 12 @ ends


def _held_to(mean_z: np.ndarray, shares: np.ndarray, z: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Curves with those means. One that is too steep for a wave to move so far starts from flat shells."""

    def miss(shares: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        return mean_z[draws] - z.ravel() @ shares.reshape(z.size, -1)

    shares = _shifted(shares, z, scale, miss(shares))
    if (failed := np.flatnonzero(np.abs(miss(shares)) > 1e-9)).size:
        steep = shares[..., failed]
        flat = steep.mean(axis=1, keepdims=True).repeat(CELLS, axis=1)
        flat = _shifted(flat, z, np.ones_like(scale[:, failed]), miss(flat, failed))
        shares[..., failed] = np.where(np.abs(miss(flat, failed)) < np.abs(miss(steep, failed)), flat, steep)
    return shares


def _shifted(shares: np.ndarray, z: np.ndarray, scale: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Move each mean by `shift` (draw,) with the odd wave, most in the shells whose shape is least known."""
    wave = _WAVES[:, 0].astype(float)
    moments = np.stack(np.broadcast_arrays(1.0, wave, z, wave * z), axis=1) @ shares
    total, with_wave, with_z, with_both = moments.swapaxes(0, 1)
    level = with_wave / total.clip(1e-300)
    gain, largest, size = with_both - level * with_z, 1 / (1 + np.abs(level)), np.zeros_like(level)
    for _ in z:  # where the wave would make n(z) negative, the other shells take over
        free = scale * (np.abs(size) < largest) * (gain > 0)
        missing = shift - (gain * size).sum(axis=0)
        size += free * missing / (gain * free).sum(axis=0).clip(1e-30)
        if (np.abs(size) <= largest).all():
            break
        size = size.clip(-largest, largest)
    factor = np.c_[wave, np.ones(CELLS)] @ np.stack([size, 1 - size * level], axis=1)
    shares *= factor.clip(0, out=factor)
    return shares
