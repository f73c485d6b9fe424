"""Lay measurements that arrive point by point, in any order, onto the arrays of a `Survey`."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..survey.pair_order import joint_vector
from ..survey.validation.limits import check_memory, check_points

SAME_SCALE = 0.05  # relative


class Point(NamedTuple):
    probe: str  # sc, cz or spec_auto
    i: int  # from 1: a photo-z bin for sc, otherwise a shell
    j: int  # from 1: a shell for spec_auto, otherwise a photo-z bin
    scale: float
    value: float
    error: float = np.nan


@dataclass(frozen=True)
class Layout:
    """What the survey file says about the bins."""

    z_edges: np.ndarray
    n_shells: int
    n_photo: int
    theta_unit: str | None


def survey_fields(
    points: list[Point],
    layout: Layout,
    key: str,
    *,
    covariance: np.ndarray | None = None,
    blocks: list[tuple[range, np.ndarray]] | None = None,
) -> tuple[np.ndarray, dict[str, Any]]:
    """The common scales, and the Survey's fields. Points that a pair lacks are masked.

    `covariance` follows the order of `points`; `blocks` gives one for the points of each pair instead.
    """
    if not any(point.probe != "spec_auto" for point in points):
        raise InputError(f"{key}: there are no SC or CZ measurements. Check the names of the bins or files.")
    probe, i, j, scale, value, error = (np.array(column) for column in zip(*points, strict=True))
    scales, place = common_scales(points, key)
    for name, limits in (
        ("sc", (layout.n_photo, layout.n_photo)),
        ("cz", (layout.n_shells, layout.n_photo)),
        ("spec_auto", (layout.n_shells, layout.n_shells)),
    ):
        outside = (probe == name) & ((i < 1) | (j < 1) | (i > limits[0]) | (j > limits[1]))
        if outside.any():
            raise InputError(
                f"{key}: there is no {name} pair ({i[outside][0]}, {j[outside][0]}). "
                "Bins are numbered from 1, "
                f"up to {limits}. Correct them, the edges or first_bin."
            )
    shells = np.unique(i[probe == "cz"])
    check_points(
        key,
        layout.n_photo * (layout.n_photo + 1) // 2 * ("sc" in probe) + len(shells) * layout.n_photo,
        len(scales),
    )

    sources = {}  # for each entry of each array, the point that fills it, or -1
    for name in ("sc", "cz", "spec_auto"):
        rows = np.arange(1, layout.n_photo + 1) if name == "sc" else shells
        columns = shells if name == "spec_auto" else np.arange(1, layout.n_photo + 1)
        chosen = np.flatnonzero((probe == name) & np.isin(i, rows) & np.isin(j, columns))
        if len(chosen):
            source = np.full((len(rows), len(columns), len(scales)), -1)
            entries = (np.searchsorted(rows, i[chosen]), np.searchsorted(columns, j[chosen]), place[chosen])
            source[entries] = chosen
            if (repeats := source[entries] != chosen).any():
                twice = points[chosen[repeats][0]]
                raise InputError(
                    f"{key}: {name} pair ({twice.i}, {twice.j}) appears twice at scale {twice.scale:g}. "
                    "Keep one."
                )
            sources[name] = source if name == "cz" else np.where(source < 0, source.swapaxes(0, 1), source)
    _check_shared_scales(sources, key)

    if covariance is not None:
        error = np.sqrt(np.abs(np.diagonal(covariance)))
    fields: dict[str, Any] = {"shells": tuple(shells)} if len(shells) else {}
    if (spread := np.abs(scale / scales[place] - 1).max()) > 1e-3:
        fields["notes"] = [
            f"The pairs' scales differ by up to {spread:.1%} from their medians, which are used."
        ]
    for name, source in sources.items():
        fields[name] = np.where(source < 0, np.nan, value[source])
        if blocks and name != "spec_auto":
            fields[f"{name}_covariance"] = _blocks(source, blocks, key)
        elif (covariance is None or name == "spec_auto") and np.isfinite(error[source[source >= 0]]).any():
            fields[f"{name}_error"] = np.where(source < 0, np.nan, error[source])
    if covariance is not None:
        order = joint_vector(sources.get("sc"), sources.get("cz"))
        check_memory(key, (len(order), len(order)))
        joint = fields["covariance"] = covariance[np.ix_(order, order)]
        joint[order < 0] = joint[:, order < 0] = 0
    return scales, fields


def common_scales(points: list[Point], key: str) -> tuple[np.ndarray, np.ndarray]:
    """The scales, and each point's place among them. Pair-weighted means differ a little between pairs."""
    scale = np.array([point.scale for point in points])
    if not (np.isfinite(scale) & (scale > 0)).all():
        raise InputError(f"{key}: an angle or multipole is infinite, zero or negative. Give bin centres.")
    ordered = sorted(point[:4] for point in points)
    steps = [np.log(b[3] / a[3]) for a, b in pairwise(ordered) if a[:3] == b[:3] and a[3] < b[3]]
    tolerance = min(SAME_SCALE, min(steps, default=np.inf) / 4)
    distinct, inverse = np.unique(scale, return_inverse=True)
    place = np.concatenate([[0], np.cumsum(np.diff(np.log(distinct)) > tolerance)])[inverse]
    groups = np.split(np.sort(scale), np.cumsum(np.bincount(place))[:-1])
    return np.array([np.median(group) for group in groups]), place


def _check_shared_scales(sources: dict[str, np.ndarray], key: str) -> None:
    """The model ties pairs together at equal scales, so scales private to each pair say nothing."""
    present = (
        joint_vector(sources.get("sc"), sources.get("cz")).reshape(-1, next(iter(sources.values())).shape[-1])
        >= 0
    )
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
