"""What cleaning writes for each sample: its trends as numbers and as a figure, and its weights as maps."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import require
from ...io.atomic import atomic_path, write_text
from ..catalogue import unit_vectors
from ..footprint import Footprint
from ..healpix import FRAMES
from .conditions import Conditions
from .trends import Estimate

MAPS_DRAWN = 12  # those with the strongest trends
BINS_DRAWN = 12
NEAR_FOOTPRINT = np.radians(2)  # maps of the whole sky give weights only this far from the sample


@dataclass(frozen=True)
class Findings:
    name: str
    conditions: Conditions
    before: Estimate  # (bin, map, quantile) the density over its mean, less 1
    after: Estimate
    weighted: np.ndarray  # (bin,)
    rms: np.ndarray  # (bin,) of the change in density that the weights undo
    chance: float  # of trends as strong as those found
    bin_chances: np.ndarray
    null_chance: float  # of trends as curved as those left
    null_bin_chances: np.ndarray

    @property
    def stem(self) -> str:
        return "cleaning_" + re.sub(r"[^\w+-]", lambda odd: f"%{ord(odd[0]):X}", self.name)

    def in_words(self) -> str:
        if not self.weighted.any():
            return f"its trends are within chance (p = {self.chance:.2f}), so no bin is weighted"
        return f"the weights undo an rms of {', '.join(f'{x:.1%}' for x in self.rms)}"


def write_findings(found: Findings, folder: Path) -> None:
    def trends(trend: Estimate, k: int) -> dict[str, object]:
        return {
            name: {"density": (1 + trend.value[k, m]).tolist(), "error": trend.error[k, m].tolist()}
            for m, name in enumerate(found.conditions.names)
        }

    bins = [
        {
            "weighted": bool(found.weighted[k]),
            "rms": found.rms[k],
            "trend_p_value": found.bin_chances[k],
            "null_test_p_value": found.null_bin_chances[k],
            "before": trends(found.before, k),
            "after": trends(found.after, k),
        }
        for k in range(len(found.weighted))
    ]
    levels = dict(zip(found.conditions.names, found.conditions.levels.tolist(), strict=True))
    summary = {
        "trend_p_value": found.chance,
        "null_test_p_value": found.null_chance,
        "maps": levels,
        "bins": bins,
    }
    write_text(folder / f"{found.stem}.json", json.dumps(summary, indent=1))
    _draw(found, folder / f"{found.stem}.png")


def _draw(found: Findings, path: Path) -> None:
    from matplotlib.figure import Figure

    strength = (found.before.value / found.before.error.clip(1e-12)) ** 2
    bins, maps = (
        np.sort(np.argsort(-strength.sum(axis=others))[:most])
        for others, most in (((1, 2), BINS_DRAWN), ((0, 2), MAPS_DRAWN))
    )
    width, height = 1.7 * max(len(maps), 4) + 1, 1.3 * len(bins) + 1.3
    figure = Figure((width, height))
    axes = figure.subplots(len(bins), len(maps), sharex="col", sharey="row", squeeze=False)
    figure.subplots_adjust(0.9 / width, 0.6 / height, 1 - 0.1 / width, 1 - 0.7 / height, 0.08, 0.08)
    for (row, column), panel in np.ndenumerate(axes):
        k, m = bins[row], maps[column]
        shown = found.before.error[k, m] > 0
        x = found.conditions.levels[m, shown]
        panel.axhline(0, color="0.7", linewidth=0.8)
        for trend, label, style in ((found.before, "Before", "o--C1"), (found.after, "After", "s-C0")):
            y, error = 100 * trend.value[k, m, shown], 100 * trend.error[k, m, shown]
            panel.errorbar(x, y, error, fmt=style, label=label, markersize=3, linewidth=1)
        panel.locator_params(nbins=3)
        panel.locator_params("x", prune="both")
        panel.set_xlabel(found.conditions.names[m], parse_math=False)
        panel.set_ylabel(f"Bin {k + 1}, %" + "\n(not weighted)" * (not found.weighted[k]))
        panel.label_outer()
    title = f"Density of the {found.name} sample\nNull test after cleaning: p = {found.null_chance:.2f}"
    figure.suptitle(title, x=0.9 / width, y=1 - 0.1 / height, ha="left", parse_math=False)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)


def write_weights(
    found: Findings, weights_at: Callable[[np.ndarray], np.ndarray], footprint: Footprint, folder: Path
) -> None:
    """On the pixels of the finest of the maps."""
    fits = require("astropy.io.fits", "measure")
    finest = max(found.conditions.files, key=lambda maps: maps.grid.nside)
    grid, pixels, weights = finest.grid, [], []
    for part in np.array_split(finest.pixels, 1 + len(finest.pixels) // 1_000_000):
        points = unit_vectors(*grid.positions(part))
        bound = NEAR_FOOTPRINT + grid.pixel_area**0.5
        near = np.isfinite(footprint.tree.query(points, eps=10, distance_upper_bound=bound)[0])
        pixels.append(part[near])
        weights.append(weights_at(points[near]).astype(np.float32))
    numbers = np.concatenate(pixels)
    columns = [fits.Column("PIXEL", "K", array=numbers if grid.nested else grid.to_ring(numbers))]
    columns += [fits.Column(f"WEIGHT_{k}", "E", array=row) for k, row in enumerate(np.hstack(weights), 1)]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="NESTED" if grid.nested else "RING", NSIDE=grid.nside)
    system = next(letter for letter, frame in FRAMES.items() if frame == grid.frame)
    table.header.update(COORDSYS=system, INDXSCHM="EXPLICIT", OBJECT="PARTIAL")
    with atomic_path(folder / f"{found.stem}_weights.fits") as scratch:
        table.writeto(scratch)
