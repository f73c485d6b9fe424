"""Whether randoms describe their galaxies. A mismatch biases the correlations, and nothing else shows it."""

import numpy as np
from scipy.special import chdtrc

from ..errors import InputError
from .catalogue import Catalogue
from .correlation import Tracer
from .footprint import Footprint
from .rows import Rows

PROBE_GALAXIES = 50_000
VOID_GALAXIES = 20  # clustering all but never empties a cap that should hold this many
CELLS = 48  # parts of the sky with equally many randoms, whose densities are compared
# A step in density counts from this size and this many standard errors of the scatter among the cells.
# Clustering makes neighbouring cells alike, so the limits are high, and higher for a single bin.
STEP_LIMITS = {"sample": (0.05, 7.0), "bin": (0.3, 9.0), "randoms": (0.1, 4.0)}
_AXES = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, -1, 0], [0, 1, 1], [0, 1, -1], [1, 0, 1]])


def check_grid(footprint: Footprint, smallest_angle_deg: float, notes: list[str]) -> None:
    if footprint.grid_step_deg > 0.05 * smallest_angle_deg:
        notes.append(
            f"The randoms of {footprint.randoms.source.short_name} lie on a regular grid, "
            f"{60 * footprint.grid_step_deg:.2g} arcmin apart, as the centres of pixels do. That biases the "
            "correlations at angles of up to several steps. Give true randoms, or the map itself as mask."
        )


def check_inside(galaxies: Catalogue, outside: float, own_randoms: bool, notes: list[str]) -> None:
    if outside > (0.5 if own_randoms else 0.99):
        raise InputError(
            f"{galaxies.source.key}: {outside:.0%} of the galaxies lie outside the footprint of the randoms. "
            "Give matching randoms, and check ra, dec and unit."
        )
    if outside > 0.01:
        notes.append(
            f"At least {outside:.0%} of the galaxies of {galaxies.source.short_name} lie outside the "
            "footprint of the randoms. Apply one mask to both."
        )


def check_match(
    name: str,
    galaxies: Catalogue,
    footprint: Footprint,
    regions: np.ndarray | None,
    each_bin: bool,
    notes: list[str],
) -> None:
    """Compare where galaxies and their own randoms lie, and how densely; with `each_bin`, bin by bin too.

    `regions` holds the region of each of the footprint's randoms, or -1 for one that has no galaxies.
    """
    randoms = footprint.randoms
    found = footprint.locate(galaxies.directions())
    check_inside(galaxies, float((found < 0).mean()), True, notes)
    weights, void = randoms.weights(), footprint.empty_caps(galaxies) > VOID_GALAXIES
    if galaxies.region is not None and regions is not None:  # normalised, as in the estimator
        wanted = np.bincount(galaxies.region + 1, galaxies.weights(), len(galaxies.region_names) + 1)
        weights = weights * wanted[regions + 1] / np.bincount(regions + 1, weights)[regions + 1]
        if not weights.any():
            return
    if (barren := np.average(void, weights=weights[footprint.probes])) > 0.02:
        notes.append(
            f"At least {barren:.0%} of the randoms of the {name} sample lie where it has no galaxies, so "
            "they cover another footprint. That raises its correlations. Apply one mask to both."
        )
        return

    cell = np.empty(len(randoms), int)
    cell[footprint.tree.indices] = np.arange(len(randoms)) * CELLS // len(randoms)
    expected = np.bincount(cell, weights, CELLS)
    if len(randoms) < 10 * CELLS or not expected.all():
        return
    probed = cell[footprint.probes]
    centres = np.column_stack([np.bincount(probed, x) for x in footprint.tree.data[footprint.probes].T])
    orders = list(np.argsort(_AXES @ (centres / np.bincount(probed)[:, None]).T))

    def ratios(chosen: np.ndarray) -> np.ndarray:
        return np.bincount(cell[found[chosen]], galaxies.weights()[chosen], CELLS) / expected

    # A step that lies just where the randoms themselves change in density needs less evidence.
    density = expected * np.bincount(probed) / np.bincount(probed, footprint.cell_areas)
    step = _step(ratios(found >= 0), orders, *STEP_LIMITS["sample"])
    step = step or _step(ratios(found >= 0), [np.argsort(density)], *STEP_LIMITS["randoms"], falling=True)
    if step:
        notes.append(
            f"Relative to its galaxies, the randoms of the {name} sample are {step:.2f} times denser in one "
            "part of the sky than in another, which biases its correlations. Name a column as region, so "
            "that each part is normalised by itself, or give randoms or weights that follow the selection."
        )
    elif each_bin and regions is None and galaxies.bin is not None:
        for k in np.unique(galaxies.bin):
            if step := _step(ratios((found >= 0) & (galaxies.bin == k)), orders, *STEP_LIMITS["bin"]):
                notes.append(
                    f"Relative to the randoms, {name} bin {k + 1} is {step:.2f} times denser in one part "
                    "of the sky than in another, which biases its correlations. Give randoms with "
                    "redshifts or bin labels of their own, or name a column as region."
                )
                return


def _step(
    values: np.ndarray, orders: list[np.ndarray], size: float, errors: float, falling: bool = False
) -> float | None:
    """The clearest ratio between the mean of an order's first cells and that of the rest, if any counts."""
    n = len(values)
    first = np.arange(3, n - 2)
    before = np.cumsum(values[np.array(orders)], axis=1)[:, first - 1] / first
    after = (values.sum() - before * first) / (n - first)
    explained = (before - after) ** 2 * first * (n - first) / n
    if falling:
        explained = explained * (before > after)
    best = np.unravel_index(explained.argmax(), explained.shape)
    low, high = sorted([before[best], after[best]])
    scatter = (n * values.var() - explained[best]) / (n - 2)
    return (
        high / max(low, high / 100)
        if explained[best] > errors**2 * scatter and high > (1 + size) * low
        else None
    )


def check_patches(name: str, tracers: list[Tracer], notes: list[str]) -> None:
    """Patches with under half or over twice the expected galaxies are not clustering, but selection."""
    found = np.sum([tracer.galaxies.sums[0] for tracer in tracers], axis=0)
    expected = sum(
        part.sample.sums[0] / part.sample.sums[0].sum() * part.share[0] * tracer.galaxies.sums[0].sum()
        for tracer in tracers
        for part in tracer.randoms
    )
    typical_weight = sum(tracer.galaxies.sums[1].sum() for tracer in tracers) / found.sum()
    odd = ((found < expected / 2) | (found > 2 * expected)) & (
        (found - expected) ** 2 > 16 * expected * typical_weight
    )
    # Strong clustering can do that to a few patches, but then it scatters the others widely too.
    pulls = np.abs(found - expected) / np.sqrt(np.maximum(expected, typical_weight))
    scatter = 1.48 * np.median(pulls[expected > 0])
    if (odd & (pulls > 5 * scatter)).any() or odd.sum() > np.count_nonzero(expected) / 4:
        notes.append(
            f"In {odd.sum()} of {len(odd)} patches the {name} sample has under half or over twice the "
            "density of its randoms, so they seem not to describe its selection. That biases its "
            "correlations. Give randoms of the same footprint and depth, or name a column as region."
        )


def depends_on_bin(rows: Rows, footprint: Footprint) -> bool:
    """Whether the randoms of some bin are spread over the sky otherwise than all of them together.

    Runs of consecutive points in the tree's order are compact cells. In cells of every size, each bin's
    share of the weight is compared with its share overall.
    """
    randoms = rows.select(footprint.rows[footprint.tree.indices])
    assert randoms.bin is not None
    weights, chances = randoms.weights(), [1.0]
    for k in np.unique(randoms.bin[randoms.bin >= 0]):
        inside = randoms.bin == k
        excess = weights * (inside - np.average(inside, weights=weights))
        running = np.concatenate([[0], np.cumsum(excess)])
        rarer = min(inside.sum(), (~inside).sum())
        for power in range(1, int(np.log2(max(rarer // 10, 1))) + 1):  # ten or more of the bin in a cell
            cells = 2**power
            sums = np.diff(running[np.arange(cells + 1) * len(randoms) // cells])
            chances.append(chdtrc(cells - 1, cells * (sums**2).sum() / (excess**2).sum()))
    return min(chances) * len(chances) < 1e-3
