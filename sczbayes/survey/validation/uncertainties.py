"""Reconcile the four forms of error: standard deviations, blocks, a joint matrix and realisations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...errors import InputError, check_choice
from ..pair_order import KINDS, deviations, sample_covariance
from ..pairs import Errors, PairErrors, Pairs, joined_points, pair_places
from .correlations import mirrored
from .covariance import RankLoss, checked_blocks, checked_covariance, symmetric_part
from .joint import order_that_fits
from .limits import check_memory
from .values import whole_number

AGREEMENT = 0.01  # two forms of one error may differ by this fraction


def reconciled(given: Errors, pairs: Mapping[str, Pairs], triangle: str | None, notes: list[str]) -> Errors:
    """Each form checked, and the simpler ones filled from the richer."""
    check_choice("realisation_kind", given.realisation_kind, KINDS)
    errors = replace(
        given,
        n_realisations=_n_realisations(given),
        of={probe: _checked(probe, own, triangle, notes) for probe, own in given.of.items()},
    )
    if given.covariance is not None:
        errors = replace(errors, covariance=_checked_joint(given.covariance, errors, pairs, notes))
    filled = {probe: _filled(probe, errors, pairs, notes) for probe in pairs}
    if 0 < len(bare := [probe for probe in pairs if filled[probe].error is None]) < len(pairs):
        raise InputError(
            f"{bare[0]}: these data have no errors while the other probe does, so the two cannot be weighed. "
            "Give `error` or `covariance` for both."
        )
    derived = {"n_realisations"} if given.n_realisations is None and errors.n_realisations else set()
    for probe, own in filled.items():
        stated = vars(given.of[probe])
        derived |= {f"{probe}_{n}" for n, form in vars(own).items() if form is not None and stated[n] is None}
    return replace(errors, of=filled, derived=frozenset(derived))


def _n_realisations(given: Errors) -> int | None:
    stated = None if given.n_realisations is None else whole_number("n_realisations", given.n_realisations, 2)
    counts = {probe: len(own.realisations) for probe, own in given.of.items() if own.realisations is not None}
    if not counts:
        return stated
    probe, n = next(iter(counts.items()))
    if counts.get("cz", n) != n:
        raise InputError(
            f"cz_realisations: there are {counts['cz']}, against {n} of SC. "
            "Give the same realisations of both, in the same order."
        )
    if n < 3:
        raise InputError(
            f"{probe}_realisations: {n} realisations cannot give errors. Give at least 3, on the first axis."
        )
    others = [given.covariance, *(form for own in given.of.values() for form in (own.error, own.covariance))]
    if stated not in (None, n) and all(form is None for form in others):
        raise InputError(f"n_realisations: {stated}, but {n} are given. Remove this key.")
    return stated or n


def _standard_deviations(blocks: np.ndarray) -> np.ndarray:
    return _or_nan(np.sqrt(np.einsum("...ii->...i", blocks)))


def _or_nan(error: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(error) & (error > 0), error, np.nan)


def _checked(probe: str, given: PairErrors, triangle: str | None, notes: list[str]) -> PairErrors:
    error, blocks, stack = given.error, given.covariance, given.realisations
    if stack is not None:
        stack = np.where(np.isfinite(stack), stack, np.nan)
        if probe == "sc":
            stack = np.moveaxis(mirrored(np.moveaxis(stack, 0, -1), triangle), -1, 0).copy()
    if error is not None:
        if (error < 0).any():
            raise InputError(
                f"{probe}_error: some are negative. Give standard deviations; 0 or NaN masks a point."
            )
        error = mirrored(_or_nan(error), triangle) if probe == "sc" else _or_nan(error)
    if blocks is not None:
        if probe == "sc":
            blocks = blocks.copy()
            variance = np.einsum("...ii->...i", blocks)
            variance[variance == 0] = np.nan  # so that a mean of the triangles keeps the mask
            blocks = mirrored(blocks, triangle)
        blocks = symmetric_part(blocks, f"{probe}_covariance", notes)
        implied = _standard_deviations(blocks)
        if error is not None:
            if (np.abs(error / implied - 1) > AGREEMENT).any():
                raise InputError(
                    f"{probe}_error: it disagrees with the per-pair covariance. Give only one of them."
                )
            implied = np.where(np.isnan(error), np.nan, implied)
        error = implied
    return PairErrors(error, blocks, stack)


def _checked_joint(
    joint: np.ndarray, errors: Errors, pairs: Mapping[str, Pairs], notes: list[str]
) -> np.ndarray:
    """The errors given per pair show whether the joint matrix is in the documented order."""
    joint = symmetric_part(joint, "covariance", notes)
    found = _standard_deviations(joint)
    stated = joined_points(
        {p: pairs[p].data * np.nan if e.error is None else e.error for p, e in errors.of.items()}
    )
    if order := order_that_fits(pairs, found, stated):
        kind = "angle-major" if order.startswith("scale") else "bin-major"
        raise InputError(
            f"covariance: its diagonal matches the per-pair errors only in {kind} order. If that is its "
            f'order, state order = "{order}" beside the matrix.'
        )
    ratio = np.log(found / stated)
    ratio = ratio[np.isfinite(ratio)]
    if ratio.size and (rms := np.sqrt(np.mean(ratio**2))) > np.log(1.5):
        notes.append(
            f"The joint covariance and the per-pair errors differ by a typical factor of "
            f"{np.exp(rms):.1f} in sigma. Check the order and units of the matrix."
        )
    if (n := errors.n_realisations) is not None and n <= np.count_nonzero(np.diagonal(joint)) + 2:
        return joint  # singular by construction; a fit bands or shrinks it before any inverse
    try:
        return checked_covariance(joint, "covariance", notes)
    except RankLoss as loss:
        notes.append(f"The joint {str(loss).replace(':', ' is', 1)}")
        return joint


def _filled(probe: str, errors: Errors, pairs: Mapping[str, Pairs], notes: list[str]) -> PairErrors:
    own, joint, n = errors.of[probe], errors.covariance, errors.n_realisations
    error, blocks, stack = own.error, own.covariance, own.realisations
    shape, source = pairs[probe].data.shape, f"{probe}_covariance"
    d, gaps = shape[-1], np.zeros(shape, bool) if stack is None else np.isnan(stack).any(axis=0)

    implied = None
    if joint is not None:
        implied = np.einsum("pipj->pij", joint.reshape(len(joint) // d, d, -1, d))[pair_places(pairs, probe)]
        gaps |= np.isnan(_standard_deviations(implied))
        if error is not None and (np.abs(_standard_deviations(implied) / error - 1) > AGREEMENT).any():
            implied = None  # the errors given say something else, and stand
    if blocks is None and implied is not None:
        source, blocks = "covariance", implied
        error = _standard_deviations(implied) if error is None else error
    elif error is None and stack is not None:
        source, kind = f"{probe}_realisations", errors.realisation_kind
        error = _or_nan(np.sqrt((deviations(stack, kind) ** 2).sum(axis=0)))
        if len(stack) > d + 2:
            check_memory(source, (*shape, d))
            blocks = symmetric_part(sample_covariance(stack, kind), source, notes)
    if error is None:
        return own

    if blocks is not None and n is not None and n <= d + 2:
        blocks = None
        if source == f"{probe}_covariance":
            notes.append(
                f"The {probe.upper()} covariance of {d} points per pair from {n} realisations is singular or "
                f"too noisy to invert, so only its diagonal is used. It takes more than {d + 2} realisations."
            )
    if blocks is not None:
        blocks = checked_blocks(blocks, source, notes)
        error = np.where(np.isnan(error), np.nan, _standard_deviations(blocks))
    return PairErrors(np.where(gaps, np.nan, error), blocks, stack)
