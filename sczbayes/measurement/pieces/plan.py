"""Which angular bins are counted exactly, and which on maps of what pixels: whatever is quickest."""

from dataclasses import dataclass

import numpy as np

from .cells import CELL_SIDE

# A map blurs the edges of a bin, which moves w by about sqrt(0.26 pixel / width) of the shot noise.
PIXELS_PER_BIN = 12
PIXELS_TO_INNER_EDGE = 6  # so that no galaxy meets itself, or its close companions
WARP_PIXELS = 0.25  # the rms by which projecting a piece may move an edge
WIDEST_ON_MAPS = np.pi / 2
LEVEL_STEP = 3  # bins that allow pixels this much larger get maps of their own
MAP_BYTES, MOST_MAP_BYTES = 800e6, 8e9  # for each thread: as a rule, and if the margin alone takes that
CORE_PIXELS = 640  # across a piece, unless its margin is wide
WORTH_EXACTNESS = 1e9  # nanoseconds

# Rough costs in nanoseconds. Only their ratios matter.
PER_PAIR, PER_NEIGHBOURHOOD, PER_ROW_READ, PER_RANDOM_DRAWN = 2.5, 80, 60, 600
PER_PIXEL_OF_A_MAP, PER_PIXEL_OF_A_PRODUCT, PER_PIXEL_OF_A_MASK = 15, 0.03, 400


@dataclass(frozen=True)
class Entries:
    """The counts that are wanted, each of two samples in one angular bin. All arrays are (entry,)."""

    first: np.ndarray
    second: np.ndarray
    low: np.ndarray  # radians
    high: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: np.ndarray) -> "Entries":
        return Entries(self.first[chosen], self.second[chosen], self.low[chosen], self.high[chosen])

    @property
    def largest_pixel(self) -> np.ndarray:
        return np.minimum((self.high - self.low) / PIXELS_PER_BIN, self.low / PIXELS_TO_INNER_EDGE)

    @property
    def samples(self) -> np.ndarray:
        return np.union1d(self.first, self.second)


@dataclass(frozen=True)
class Level:
    """Entries that are counted together."""

    chosen: np.ndarray  # their places among all
    pixel: float = 0.0  # radians; 0 for exact counts
    side: float = np.inf  # of a piece


@dataclass(frozen=True)
class Sizes:
    """What the costs depend on."""

    catalogue: np.ndarray  # (sample,) which holds it
    rows: np.ndarray  # (catalogue,)
    is_mask: np.ndarray  # (catalogue,)
    area: float  # steradians
    patches: int


def plan_levels(entries: Entries, sizes: Sizes) -> list[Level]:
    allowed = np.where(entries.high <= WIDEST_ON_MAPS, entries.largest_pixel, 0)
    plans = [_levels(entries, allowed, finest, sizes) for finest in [np.inf, *_steps(allowed, 1.25)[::-1]]]
    costs = np.array([sum(_cost(entries[level.chosen], level, sizes) for level in plan) for plan in plans])
    return plans[np.argmax(costs <= costs.min() + WORTH_EXACTNESS)]


def _steps(allowed: np.ndarray, ratio: float) -> list[float]:
    """The smallest of the values above zero, and then each that is `ratio` times the last."""
    steps: list[float] = []
    for value in np.unique(allowed[allowed > 0]).tolist():
        if not steps or value >= ratio * steps[-1]:
            steps.append(value)
    return steps


def _levels(entries: Entries, allowed: np.ndarray, finest: float, sizes: Sizes) -> list[Level]:
    pixels = _steps(allowed[allowed >= finest], LEVEL_STEP)
    number = np.searchsorted(pixels, allowed, "right")
    levels = [Level(exact)] if len(exact := np.flatnonzero(number == 0)) else []
    for n, pixel in enumerate(pixels, 1):
        chosen = np.flatnonzero(number == n)
        levels.append(Level(chosen, pixel, _side(entries[chosen], pixel)))
    return levels


def _side(entries: Entries, pixel: float) -> float:
    """The widest piece that is quick, fits in memory, and is flat enough."""
    margin, half = 4 * np.tan(entries.high.max() / 2), np.tan(entries.high / 2)
    fits = pixel * np.sqrt(MAP_BYTES / (12 * len(entries.samples))) - margin
    # In a square of side s, a ring's centre is displaced by a s, and its radius is wrong by b s^2, in rms.
    a, b, limit = half**2 / 12**0.5, 0.053 * half * (1 + half**2), WARP_PIXELS * entries.largest_pixel
    flat = np.sqrt(2 * limit**2 / (a**2 + np.sqrt(a**4 + (2 * b * limit) ** 2))).min()
    return float(min(max(CORE_PIXELS * pixel, 2 * margin), max(fits / 1.3, margin / 4), flat))


def _cost(entries: Entries, level: Level, sizes: Sizes) -> float:
    used = np.unique(sizes.catalogue[entries.samples])
    rows, masks = sizes.rows[used], sizes.is_mask[used]
    if not level.pixel:
        reach = np.zeros((len(sizes.rows),) * 2)
        pair = np.sort([sizes.catalogue[entries.first], sizes.catalogue[entries.second]], axis=0)
        np.maximum.at(reach, tuple(pair), entries.high)
        close = np.minimum(np.pi * reach**2 / sizes.area, 1) * (1 - np.eye(len(reach)) / 2)
        centres = np.minimum.outer(sizes.rows, sizes.rows)[reach > 0].sum()
        reading = 2 * PER_ROW_READ * rows.sum() + PER_RANDOM_DRAWN * rows[masks].sum()
        return PER_PAIR * sizes.rows @ close @ sizes.rows + PER_NEIGHBOURHOOD * centres + reading
    width = (1.3 * level.side + 4 * np.tan(entries.high.max() / 2)) / level.pixel
    if level.side < 2 * CELL_SIDE or 12 * len(entries.samples) * width**2 > MOST_MAP_BYTES:
        return np.inf
    side, n = min(level.side, np.sqrt(sizes.area / sizes.patches)), len(entries.samples)
    overlap = (1.2 + 2 * entries.high.max() / side) ** 2
    products = n * len(np.unique(entries.first + 1j * entries.low))
    per_pixel = PER_PIXEL_OF_A_MAP * n + PER_PIXEL_OF_A_PRODUCT * products + PER_PIXEL_OF_A_MASK * masks.any()
    return overlap * (sizes.area / level.pixel**2 * per_pixel + PER_ROW_READ * rows[~masks].sum())
