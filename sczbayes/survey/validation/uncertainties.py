"""Reconcile the four forms of error: standard deviations, blocks, a joint matrix and realisations."""

import numpy as np

from ...errors import InputError, check_choice
from ..pair_order import KINDS, deviations, pair_numbers, sample_covariance
from .correlations import mirrored
from .covariance import RankLoss, checked_blocks, checked_covariance, symmetric_part
from .joint import given_errors, order_that_fits
from .layout import probes_of
from .limits import check_memory
from .values import Fields, whole_number

AGREEMENT = 0.01  # two forms of one error may differ by this fraction
ERROR_FIELDS = frozenset(
    [f"{probe}_{form}" for probe in ("sc", "cz") for form in ("error", "covariance", "realisations")]
    + ["covariance", "realisation_kind", "n_realisations", "covariance_order"]
    + ["cz_covariance_by_bin", "cz_matrix", "cz_order", "references"]
)


def check_uncertainties(fields: Fields, notes: list[str]) -> set[str]:
    """Check each form, fill the simpler ones from the richer, and return the names of those filled."""
    missing = {name for name in ERROR_FIELDS if fields[name] is None}
    probes = probes_of(fields)
    _check_realisations(fields)
    for probe in probes:
        _check_given(fields, probe, notes)
    if fields["covariance"] is not None:
        fields["covariance"] = symmetric_part(fields["covariance"], "covariance", notes)
        _compare_joint_with_errors(fields, notes)
        _check_joint(fields, notes)
    for probe in probes:
        _fill(fields, probe, notes)
    bare = [probe for probe in probes if fields[f"{probe}_error"] is None]
    if 0 < len(bare) < len(probes):
        raise InputError(
            f"{bare[0]}: these data have no errors while the other probe does, so the two cannot be weighed. "
            "Give `error` or `covariance` for both."
        )
    return {name for name in missing if fields[name] is not None}


def _check_realisations(fields: Fields) -> None:
    check_choice("realisation_kind", fields["realisation_kind"], KINDS)
    if fields["n_realisations"] is not None:
        fields["n_realisations"] = whole_number("n_realisations", fields["n_realisations"], 2)
    names = [name for name in ("sc_realisations", "cz_realisations") if fields[name] is not None]
    if not names:
        return
    n = len(fields[names[0]])
    if len(fields[names[-1]]) != n:
        raise InputError(
            f"cz_realisations: there are {len(fields[names[-1]])}, against {n} of SC. "
            "Give the same realisations of both, in the same order."
        )
    if n < 3:
        raise InputError(
            f"{names[0]}: {n} realisations cannot give errors. Give at least 3, on the first axis."
        )
    for name in names:
        stack = np.where(np.isfinite(fields[name]), fields[name], np.nan)
        if name == "sc_realisations":
            stack = np.moveaxis(mirrored(np.moveaxis(stack, 0, -1), fields["triangle"]), -1, 0)
        fields[name] = stack.copy()
    others = ("covariance", "sc_covariance", "cz_covariance", "sc_error", "cz_error")
    if fields["n_realisations"] is None:
        fields["n_realisations"] = n
    elif fields["n_realisations"] != n and all(fields[name] is None for name in others):
        raise InputError(f"n_realisations: {fields['n_realisations']}, but {n} are given. Remove this key.")


def _standard_deviations(blocks: np.ndarray) -> np.ndarray:
    return _or_nan(np.sqrt(np.einsum("...ii->...i", blocks)))


def _or_nan(error: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(error) & (error > 0), error, np.nan)


def _check_given(fields: Fields, probe: str, notes: list[str]) -> None:
    error, blocks = fields[f"{probe}_error"], fields[f"{probe}_covariance"]
    if error is not None:
        if (error < 0).any():
            raise InputError(
                f"{probe}_error: some are negative. Give standard deviations; 0 or NaN masks a point."
            )
        error = mirrored(_or_nan(error), fields["triangle"]) if probe == "sc" else _or_nan(error)
    if blocks is not None:
        if probe == "sc":
            blocks = blocks.copy()
            variance = np.einsum("...ii->...i", blocks)
            variance[variance == 0] = np.nan  # so that a mean of the triangles keeps the mask
            blocks = mirrored(blocks, fields["triangle"])
        blocks = symmetric_part(blocks, f"{probe}_covariance", notes)
        implied = _standard_deviations(blocks)
        if error is not None:
            if (np.abs(error / implied - 1) > AGREEMENT).any():
                raise InputError(
                    f"{probe}_error: it disagrees with the per-pair covariance. Give only one of them."
                )
            implied = np.where(np.isnan(error), np.nan, implied)
        error = implied
    fields[f"{probe}_error"], fields[f"{probe}_covariance"] = error, blocks


def _compare_joint_with_errors(fields: Fields, notes: list[str]) -> None:
    """The errors given per pair show whether the joint matrix is in the documented order."""
    found = _standard_deviations(fields["covariance"])
    if order := order_that_fits(fields, found):
        kind = "angle-major" if order.startswith("scale") else "bin-major"
        raise InputError(
            f"covariance: its diagonal matches the per-pair errors only in {kind} order. If that is its "
            f'order, state order = "{order}" beside the matrix.'
        )
    ratio = np.log(found / given_errors(fields))
    ratio = ratio[np.isfinite(ratio)]
    if ratio.size and (rms := np.sqrt(np.mean(ratio**2))) > np.log(1.5):
        notes.append(
            f"The joint covariance and the per-pair errors differ by a typical factor of "
            f"{np.exp(rms):.1f} in sigma. Check the order and units of the matrix."
        )


def _check_joint(fields: Fields, notes: list[str]) -> None:
    n = fields["n_realisations"]
    if n is not None and n <= np.count_nonzero(np.diagonal(fields["covariance"])) + 2:
        return  # singular by construction; a fit bands or shrinks it before any inverse
    try:
        fields["covariance"] = checked_covariance(fields["covariance"], "covariance", notes)
    except RankLoss as loss:
        notes.append(f"The joint {str(loss).replace(':', ' is', 1)}")


def _fill(fields: Fields, probe: str, notes: list[str]) -> None:
    error, blocks = fields[f"{probe}_error"], fields[f"{probe}_covariance"]
    stack, joint, n = fields[f"{probe}_realisations"], fields["covariance"], fields["n_realisations"]
    n_rows, n_photo, d = fields[probe].shape
    enough = n is None or n > d + 2
    source = f"{probe}_covariance"
    gaps = np.zeros(fields[probe].shape, bool) if stack is None else np.isnan(stack).any(axis=0)

    implied = None
    if joint is not None:
        pairs = pair_numbers(n_photo, n_rows, fields["sc"] is not None)[probe == "cz"]
        implied = np.einsum("pipj->pij", joint.reshape(len(joint) // d, d, -1, d))[pairs]
        gaps |= np.isnan(_standard_deviations(implied))
        if error is not None and (np.abs(_standard_deviations(implied) / error - 1) > AGREEMENT).any():
            implied = None  # the errors given say something else, and stand
    if blocks is None and implied is not None:
        source, blocks = "covariance", implied
        error = _standard_deviations(implied) if error is None else error
    elif error is None and stack is not None:
        source, kind = f"{probe}_realisations", fields["realisation_kind"]
        error = _or_nan(np.sqrt((deviations(stack, kind) ** 2).sum(axis=0)))
        if len(stack) > d + 2:
            check_memory(source, (n_rows, n_photo, d, d))
            blocks = symmetric_part(sample_covariance(stack, kind), source, notes)
    if error is None:
        return

    if blocks is not None and not enough:
        blocks = None
        if source == f"{probe}_covariance":
            notes.append(
                f"The {probe.upper()} covariance of {d} points per pair from {n} realisations is singular "
                "or too "
                f"noisy to invert, so only its diagonal is used. It takes more than {d + 2} realisations."
            )
    if blocks is not None:
        blocks = checked_blocks(blocks, source, notes)
        error = np.where(np.isnan(error), np.nan, _standard_deviations(blocks))
    fields[f"{probe}_error"], fields[f"{probe}_covariance"] = np.where(gaps, np.nan, error), blocks
