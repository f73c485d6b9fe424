"""Matrices that span pairs: their order, and how the parts given make one joint covariance."""

import re
from collections.abc import Sequence
from reprlib import repr as brief
from typing import Any

import numpy as np

from ...errors import InputError, check_choice
from ..pair_order import joint_vector, stack_pairs
from .correlations import mirrored
from .layout import View, probes_of, real_joint_points, real_points
from .limits import check_memory
from .values import Fields, arranged, numbers

AXES = ("probe", "spec", "photo", "scale")
OUR_ORDER = "spec, photo, scale"
OTHER_ORDERS = (
    *("photo, spec, scale", "scale, spec, photo", "scale, photo, spec"),
    *("scale, probe, spec, photo", "scale, probe, photo, spec"),
)
_SIGMAS = 5.5  # by which another order must fit the diagonal better
_ROUGH = 0.05  # scatter in log sigma below which a diagonal is as smooth as it can be


def check_joint_order(fields: Fields, notes: list[str], transposed: Sequence[str]) -> None:
    """Leave `covariance` in our order, or None. A matrix for CZ alone is joined with SC's own errors."""
    if fields["covariance"] is None:
        fields["covariance_order"] = None
    else:
        fields["covariance"] = _in_our_order(fields, "covariance", "covariance_order", bool(transposed))
    if (matrix := cz_matrix(fields, notes, "cz" in transposed)) is not None:
        if fields["covariance"] is not None:
            raise InputError("covariance: CZ has a matrix of its own too. Keep one of the two.")
        fields["covariance"] = joined(
            [*([pair_blocks(fields, "sc")] if fields["sc"] is not None else []), matrix]
        )
    if fields["covariance"] is not None:
        fields["covariance_order"] = OUR_ORDER
    fields["cz_matrix"] = fields["cz_order"] = fields["cz_covariance_by_bin"] = None


def cz_matrix(fields: Fields, notes: list[str], transposed: bool) -> np.ndarray | None:
    """The covariance of all CZ points, from `cz_matrix` or `cz_covariance_by_bin`."""
    key = "cz_covariance_by_bin"
    if fields["cz_matrix"] is not None:
        if fields[key] is not None:
            raise InputError(f"{key}: a matrix is given too. Keep one of the two.")
        return _in_our_order(fields | {"sc": None}, "cz_matrix", "cz_order", transposed)
    if fields["cz_order"] is not None:
        raise InputError("cz_order: there is no matrix beside it. Add one, or remove this.")
    if fields[key] is None:
        return None
    n_spec, n_photo, d = fields["cz"].shape
    if real_points(fields, "cz")[..., 1:].any():
        raise InputError(
            f"{key}: it is for one number a pair, but there are {d}. Give a `matrix` with its `order`."
        )
    by_bin = numbers(key, fields[key])
    by_bin = by_bin[None] if by_bin.ndim == 2 and n_photo == 1 else by_bin
    by_bin = arranged(key, by_bin, {"photo": n_photo, "spec": n_spec, "spec2": n_spec}, [(2, 0, 1)], notes)
    check_memory(key, (fields["cz"].size,) * 2)
    matrix = np.zeros((n_spec, n_photo, d) * 2)
    for j, block in enumerate(by_bin):
        matrix[:, j, 0, :, j, 0] = block
    return matrix.reshape(fields["cz"].size, -1)


def pair_blocks(fields: View, probe: str) -> np.ndarray:
    """A probe's per-pair errors as a matrix over its points, with nothing between pairs."""
    blocks, error = fields[f"{probe}_covariance"], fields[f"{probe}_error"]
    if blocks is None and error is None:
        raise InputError(
            f"{probe}: these data have no errors, while others do. Give `error` or `covariance`."
        )
    if blocks is None:
        blocks = diagonal_blocks(error)
    flat = blocks.reshape(*blocks.shape[:2], -1)
    pairs = (
        stack_pairs(mirrored(flat, fields["triangle"]), None) if probe == "sc" else stack_pairs(None, flat)
    )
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


def _in_our_order(fields: View, key: str, order_key: str, transposed: bool) -> np.ndarray:
    matrix, real = numbers(key, fields[key]), real_joint_points(fields)
    if matrix.shape not in ((n := int(real.sum()), n), (len(real),) * 2):
        probes = " and ".join(map(str.upper, probes_of(fields)))
        raise InputError(
            f"{key}: expected shape ({n}, {n}), one row for each point of {probes}, "
            f"found {matrix.shape}. The order is SC pairs i <= j row by row, then CZ pairs; d runs fastest."
        )
    held = np.flatnonzero(real | (len(matrix) == len(real)))
    places = _places(fields)[:, held]
    if fields[order_key] is None:
        _check_unstated_order(key, np.diagonal(matrix), places, transposed, _has_pair_errors(fields))
    rows = held[_sorted(places, OUR_ORDER if fields[order_key] is None else fields[order_key], order_key)]
    if not np.array_equal(rows, np.arange(len(real))):
        check_memory(key, (len(real),) * 2)
        given, matrix = matrix, np.zeros((len(real),) * 2)
        matrix[np.ix_(rows, rows)] = given
    return matrix


def _has_pair_errors(fields: View) -> bool:
    return any(
        fields[f"{p}_{form}"] is not None for p in probes_of(fields) for form in ("error", "covariance")
    )


def _places(fields: View) -> np.ndarray:
    """(4, point) each point's place along AXES. SC pairs count as photo-z bins of one row."""
    parts = []
    for probe in probes_of(fields):
        n_rows, n_photo, d = fields[probe].shape
        shape = (1, n_photo * (n_photo + 1) // 2, d) if probe == "sc" else (n_rows, n_photo, d)
        parts.append(np.indices((1, *shape)).reshape(4, -1) + np.array([[probe == "cz"], [0], [0], [0]]))
    return np.hstack(parts)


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


def _check_unstated_order(
    key: str, variance: np.ndarray, places: np.ndarray, transposed: bool, has_pair_errors: bool
) -> None:
    if has_pair_errors:
        return  # those show the order, and are compared later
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


def order_that_fits(fields: View, found: np.ndarray) -> str | None:
    """Another order in which the joint matrix's sigmas `found` match the per-pair errors clearly better."""
    real = real_joint_points(fields)
    expected, places, found = given_errors(fields)[real], _places(fields)[:, real], found[real]

    def scatter(order: str) -> float:
        ratio = np.log(found / expected[_sorted(places, order)])
        return float(ratio[np.isfinite(ratio)].std()) if np.isfinite(ratio).any() else 0.0

    best = min(OTHER_ORDERS, key=scatter)
    return best if scatter(OUR_ORDER) > 0.01 and scatter(best) < scatter(OUR_ORDER) / 2 else None


def given_errors(fields: View) -> np.ndarray:
    """(point,) the standard deviations given per pair, NaN for a probe that has none."""
    errors = {
        p: fields[p] * np.nan if fields[f"{p}_error"] is None else fields[f"{p}_error"]
        for p in probes_of(fields)
    }
    return joint_vector(errors.get("sc"), errors.get("cz"))
