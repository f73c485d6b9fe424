"""Lay measurements that arrive point by point, in any order, onto the arrays of a `Survey`."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..survey.pairs import joined_points
from ..survey.validation.limits import check_memory, check_points
from .point_scales import EXACT, Grid, Layout, Point, grids


def survey_fields(
    points: list[Point],
    kind: str,
    layout: Layout,
    key: str,
    *,
    covariance: np.ndarray | None = None,
    blocks: list[tuple[range, np.ndarray]] | None = None,
) -> dict[str, Any]:
    """The Survey's keywords, for scales of the `kind` theta or ell. Points that a pair lacks are masked.

    `covariance` follows the order of `points`; `blocks` gives one for the points of each pair instead.
    """
    found = checked_grids(points, kind, layout, key)
    probe, i, j, _, value, error = (np.array(column) for column in list(zip(*points, strict=True))[:6])
    place, d = np.zeros(len(points), int), max(len(grid.scales) for grid in found)
    for grid in found:
        place[grid.members] = grid.place
    shells, bins = np.unique(i[probe == "cz"]), np.arange(1, layout.n_photo + 1)
    check_points(key, len(bins) * (len(bins) + 1) // 2 * ("sc" in probe) + len(shells) * len(bins), d)

    sources = {}  # for each entry of each array, the point that fills it, or -1
    for name, rows, columns in (("sc", bins, bins), ("cz", shells, bins), ("spec_auto", shells, shells)):
        chosen = np.flatnonzero((probe == name) & np.isin(i, rows) & np.isin(j, columns))
        if len(chosen):
            source = np.full((len(rows), len(columns), d), -1)
            entries = (np.searchsorted(rows, i[chosen]), np.searchsorted(columns, j[chosen]), place[chosen])
            source[entries] = chosen
            if (repeats := source[entries] != chosen).any():
                twice = points[chosen[repeats][0]]
                raise InputError(
                    f"{key}: {name} pair ({twice.i}, {twice.j}) appears twice at scale {twice.scale:g}. "
                    "Keep one."
                )
            sources[name] = source if name == "cz" else np.where(source < 0, source.swapaxes(0, 1), source)
    order = joined_points(sources)
    _check_shared_scales(order.reshape(-1, d) >= 0, key)

    if covariance is not None:
        error = np.sqrt(np.abs(np.diagonal(covariance)))
    fields = _scale_fields(found, probe, shells)
    for name, source in sources.items():
        fields[name] = np.where(source < 0, np.nan, value[source])
        if blocks and name != "spec_auto":
            fields[f"{name}_covariance"] = _blocks(source, blocks, key)
        elif (covariance is None or name == "spec_auto") and np.isfinite(error[source[source >= 0]]).any():
            fields[f"{name}_error"] = np.where(source < 0, np.nan, error[source])
    if covariance is not None:
        check_memory(key, (len(order), len(order)))
        joint = fields["covariance"] = covariance[np.ix_(order, order)]
        joint[order < 0] = joint[:, order < 0] = 0
    return fields


def checked_grids(points: list[Point], kind: str, layout: Layout, key: str) -> list[Grid]:
    if not any(point.probe != "spec_auto" for point in points):
        raise InputError(f"{key}: there are no SC or CZ measurements. Check the names of the bins or files.")
    photo, spec = layout.n_photo, layout.n_shells
    for probe, i, j, *_ in points:
        limits = {"sc": (photo, photo), "cz": (spec, photo), "spec_auto": (spec, spec)}[probe]
        if not (1 <= i <= limits[0] and 1 <= j <= limits[1]):
            raise InputError(
                f"{key}: there is no {probe} pair ({i}, {j}). Bins are numbered from 1, up to {limits}. "
                "Correct them, the edges or first_bin."
            )
    return grids(points, kind, layout, key)


def _scale_fields(found: list[Grid], probe: np.ndarray, shells: np.ndarray) -> dict[str, Any]:
    sc, cz = ([grid.scales for grid in found if name in probe[grid.members]] for name in ("sc", "cz"))
    fields: dict[str, Any] = {"sc_scales": sc[0]} if sc else {}
    notes = []
    if cz:
        fields |= {"shells": tuple(shells), "cz_scales": cz[0]}
    if len(cz) > 1:
        fields |= {"cz_scales": cz, "spec_sample": np.arange(len(cz))}
        notes.append("The slices differ in their scales, so each is taken as a reference sample of its own.")
    elif cz and cz[0].is_separation:
        notes.append(f"The slices' angles are those of fixed {cz[0].kind} separations, and are read as such.")
    if (spread := max(grid.spread for grid in found)) > EXACT:
        notes.append(f"The pairs' scales differ by up to {spread:.1%} from their medians, which are used.")
    return fields | {"notes": notes}


def _check_shared_scales(present: np.ndarray, key: str) -> None:
    """The model ties pairs together at equal scales, so scales private to each pair (pair, d) say nothing."""
    n_pairs = present.any(axis=1).sum()
    if n_pairs > 2 and np.median(present.sum(axis=0)) <= 1 and present.sum(axis=0).max() < n_pairs:
        raise InputError(
            f"{key}: the pairs do not share their scales ({present.shape[1]} distinct values). "
            "Give every pair the nominal bin centres, not pair-weighted means."
        )


def _blocks(source: np.ndarray, blocks: list[tuple[range, np.ndarray]], key: str) -> np.ndarray:
    shape = (*source.shape, source.shape[-1])
    check_memory(key, shape)
    result = np.zeros(shape)
    owner = {point: (members.start, block) for members, block in blocks for point in members}
    for pair in np.ndindex(source.shape[:2]):
        if len(present := np.flatnonzero(source[pair] >= 0)):
            start, block = owner[source[pair][present[0]]]
            local = source[pair][present] - start
            result[pair][np.ix_(present, present)] = block[np.ix_(local, local)]
    return result
