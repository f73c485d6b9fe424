"""Matrices that span pairs: their order, and how the parts given make one joint covariance."""

import re
from collections.abc import Mapping
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...errors import InputError, check_choice
from ..keywords import Keywords
from ..pair_order import OUR_ORDER, stack_pairs
from ..pairs import PairErrors, Pairs, joined_points
from .correlations import mirrored
from .limits import check_memory
from .shapes import Probe
from .values import arranged, numbers

AXES = ("probe", "spec", "photo", "scale")
OTHER_ORDERS = (
    *("photo, spec, scale", "scale, spec, photo", "scale, photo, spec"),
    *("scale, probe, spec, photo", "scale, probe, photo, spec"),
)
_SIGMAS = 5.5  # by which another order must fit the diagonal better
_ROUGH = 0.05  # scatter in log sigma below which a diagonal is as smooth as it can be


def joint_matrix(given: Keywords, probes: Mapping[str, Probe]) -> np.ndarray | None:
    """The covariance of all points, in our order. A matrix for CZ alone is joined with SC's own errors."""
    own = probes["cz"].matrix if "cz" in probes else None
    if given.covariance is not None:
        if own is not None:
            raise InputError("covariance: CZ has a matrix of its own too. Keep one of the two.")
        return _in_our_order(given, "covariance", "covariance_order", probes)
    if own is None or "sc" not in probes:
        return own
    return joined([pair_blocks("sc", probes["sc"].errors, given.triangle), own])


def cz_matrix(given: Keywords, cz: Probe, notes: list[str]) -> np.ndarray | None:
    """The covariance of all CZ points, from `cz_matrix` or `cz_covariance_by_bin`."""
    key = "cz_covariance_by_bin"
    if given.cz_matrix is not None:
        if given.cz_covariance_by_bin is not None:
            raise InputError(f"{key}: a matrix is given too. Keep one of the two.")
        return _in_our_order(given, "cz_matrix", "cz_order", {"cz": cz})
    if given.cz_order is not None:
        raise InputError("cz_order: there is no matrix beside it. Add one, or remove this.")
    if given.cz_covariance_by_bin is None:
        return None
    n_spec, n_photo, d = cz.pairs.data.shape
    if cz.pairs.real[..., 1:].any():
        raise InputError(
            f"{key}: it is for one number a pair, but there are {d}. Give a `matrix` with its `order`."
        )
    by_bin = numbers(key, given.cz_covariance_by_bin)
    by_bin = by_bin[None] if by_bin.ndim == 2 and n_photo == 1 else by_bin
    by_bin = arranged(key, by_bin, {"photo": n_photo, "spec": n_spec, "spec2": n_spec}, [(2, 0, 1)], notes)
    check_memory(key, (cz.pairs.data.size,) * 2)
    matrix = np.zeros((n_spec, n_photo, d) * 2)
    for j, block in enumerate(by_bin):
        matrix[:, j, 0, :, j, 0] = block
    return matrix.reshape(cz.pairs.data.size, -1)


def pair_blocks(probe: str, errors: PairErrors, triangle: str | None = None) -> np.ndarray:
    """A probe's per-pair errors as a matrix over its points, with nothing between pairs."""
    if (blocks := errors.covariance) is None:
        if errors.error is None:
            raise InputError(
                f"{probe}: these data have no errors, while others do. Give `error` or `covariance`."
            )
        blocks = diagonal_blocks(errors.error)
    flat = blocks.reshape(*blocks.shape[:2], -1)
    pairs = stack_pairs(mirrored(flat, triangle), None) if probe == "sc" else stack_pairs(None, flat)
    return joined(pairs.reshape(-1, *blocks.shape[2:]))


def diagonal_blocks(error: np.ndarray) -> np.ndarray:
    """(..., d) standard deviations as (..., d, d) covariances."""
    return np.where(np.eye(error.shape[-1], dtype=bool), (error * np.abs(error))[..., None], 0.0)


def joined(matrices: Any) -> np.ndarray:
    ends = np.cumsum([len(matrix) for matrix in matrices])
    check_memory("covariance", (int(ends[-1]),) * 2)
    whole = np.zeros((ends[-1],) * 2)
    for end, matrix in zip(ends, matrices, strict=True):
        whole[end - len(matrix) : end, end - len(matrix) : end] = matrix
    return whole


def _in_our_order(given: Keywords, key: str, order_key: str, probes: Mapping[str, Probe]) -> np.ndarray:
    matrix, order = numbers(key, getattr(given, key)), getattr(given, order_key)
    real, places = _places({name: probe.pairs for name, probe in probes.items()})
    if matrix.shape not in ((n := int(real.sum()), n), (len(real),) * 2):
        names = " and ".join(map(str.upper, probes))
        raise InputError(
            f"{key}: expected shape ({n}, {n}), one row for each point of {names}, "
            f"found {matrix.shape}. The order is SC pairs i <= j row by row, then CZ pairs; d runs fastest."
        )
    held = np.flatnonzero(real | (len(matrix) == len(real)))
    places = places[:, held]
    # Errors given per pair show the order, and are compared later.
    if order is None and all(p.errors.error is None and p.errors.covariance is None for p in probes.values()):
        _check_unstated_order(key, np.diagonal(matrix), places, any(p.transposed for p in probes.values()))
    rows = held[_sorted(places, OUR_ORDER if order is None else order, order_key)]
    if not np.array_equal(rows, np.arange(len(real))):
        check_memory(key, (len(real),) * 2)
        stated, matrix = matrix, np.zeros((len(real),) * 2)
        matrix[np.ix_(rows, rows)] = stated
    return matrix


def _places(pairs: Mapping[str, Pairs]) -> tuple[np.ndarray, np.ndarray]:
    """(point,) False at padding, and (4, point) the places along AXES. SC pairs count as bins of one row."""
    parts = []
    for probe, own in pairs.items():
        n_rows, n_photo, d = own.data.shape
        shape = (1, n_photo * (n_photo + 1) // 2, d) if probe == "sc" else (n_rows, n_photo, d)
        parts.append(np.indices((1, *shape)).reshape(4, -1) + np.array([[probe == "cz"], [0], [0], [0]]))
    return joined_points({probe: own.real for probe, own in pairs.items()}), np.hstack(parts)


def _sorted(places: np.ndarray, order: Any, key: str = "order") -> np.ndarray:
    """The point that each row of a matrix in `order` stands for. Axes are listed slowest first."""
    axes = re.findall(r"[^\s,]+", order) if isinstance(order, str) else order
    if not isinstance(axes, list | tuple):
        raise InputError(
            f'{key}: expected the axes, slowest first, as in "{OUR_ORDER}", found {brief(order)}.'
        )
    for axis in axes:
        check_choice(key, axis, AXES)
    axes = [*["probe"] * ("probe" not in axes), *axes]
    varying = [axis for axis, place in zip(AXES, places, strict=True) if np.ptp(place)]
    if len({*axes}) < len(axes) or not {*varying} <= {*axes}:
        raise InputError(
            f'{key}: name each axis once, slowest first, as in "{OUR_ORDER}"; found {brief(order)}.'
        )
    return np.lexsort([places[AXES.index(axis)] for axis in reversed(axes)])


def _check_unstated_order(key: str, variance: np.ndarray, places: np.ndarray, transposed: bool) -> None:
    cure = f'State it beside the matrix, slowest axis first: order = "{OUR_ORDER}" is ours'
    if transposed:
        raise InputError(
            f"{key}: the data had to be transposed, so the order of this matrix is in doubt. {cure}, "
            '"photo, spec, scale" has the photo-z bins outermost, and "scale, spec, photo" the scales.'
        )
    usable = np.isfinite(variance) & (variance > 0)
    log_sigma = np.log(variance[usable]) / 2
    ours, spare = _roughness(log_sigma, places[:, usable])
    if spare < 4 or ours < _ROUGH:
        return
    others = {
        order: _roughness(log_sigma, places[:, _sorted(places, order)][:, usable])[0]
        for order in OTHER_ORDERS
    }
    best = min(others, key=lambda order: others[order])
    # The log of a ratio of two rms values scatters by 1 / sqrt(spare) under chance.
    if ours > others[best] * max(2, np.exp(_SIGMAS / np.sqrt(spare))):
        raise InputError(f'{key}: its diagonal fits the order "{best}" much better than ours. {cure}.')


def _roughness(log_sigma: np.ndarray, places: np.ndarray) -> tuple[float, int]:
    """The rms left by one factor for each place along each axis, and its degrees of freedom."""
    groups = [np.unique(2 * place + places[0], return_inverse=True)[1] for place in places[1:]]
    rest = log_sigma.copy()
    for group in groups * 3:  # masked points unbalance the groups, so one sweep is not exact
        rest -= (np.bincount(group, rest) / np.bincount(group))[group]
    spare = len(rest) - sum(len({*group}) for group in groups) + 2 * len({*places[0]})
    return float(np.sqrt(np.sum(rest**2) / max(spare, 1))), spare


def order_that_fits(pairs: Mapping[str, Pairs], found: np.ndarray, expected: np.ndarray) -> str | None:
    """Another order in which the joint matrix's sigmas `found` match the per-pair errors clearly better."""
    real, places = _places(pairs)
    expected, places, found = expected[real], places[:, real], found[real]

    def scatter(order: str) -> float:
        ratio = np.log(found / expected[_sorted(places, order)])
        return float(ratio[np.isfinite(ratio)].std()) if np.isfinite(ratio).any() else 0.0

    best = min(OTHER_ORDERS, key=scatter)
    return best if scatter(OUR_ORDER) > 0.01 and scatter(best) < scatter(OUR_ORDER) / 2 else None
