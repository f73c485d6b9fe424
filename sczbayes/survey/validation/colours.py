"""n(z) from colours, as fractions in the shells or as curves on a grid of their own, made `P_samples`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.survey_keys import ColourKeys
from ...errors import InputError
from ..keywords import Keywords
from .values import arranged, increasing, numbers

N_SAMPLES = 256  # drawn around a single n(z)
_LEAST_INSIDE = 0.8  # of each n(z), within the shells
# Of a mean redshift, over 1 + z. Rubin aims at this with all its calibration (arXiv:1809.01669).
_LEAST_SCATTER = 0.001


def colour_samples(given: Keywords, z_edges: np.ndarray, n_photo: int, notes: list[str]) -> np.ndarray | None:
    """(sample, shell, photo)."""
    P = None if given.P_samples is None else _P_samples(given.P_samples, z_edges, n_photo, notes)
    if given.colours is not None:
        if P is not None and isinstance(given.colours, Mapping) and "nz" in given.colours:
            raise InputError("P_samples: nz is given too. Keep one of the two.")
        P = _from_curves(given.colours, P, z_edges, n_photo, notes)
    if P is not None:
        means = (z_edges[1:] + z_edges[:-1]) / 2 @ P
        scatter, least = means.std(axis=0), _LEAST_SCATTER * (1 + means.mean(axis=0))
        if len(narrow := np.flatnonzero(scatter < least) + 1) and "shift_error" not in (given.colours or {}):
            notes.append(
                f"The n(z) ensemble is implausibly narrow: the mean redshifts of photo-z bin "
                f"{', '.join(map(str, narrow))} scatter by as little as {scatter.min():.1g}. A bootstrap "
                "leaves out the errors of the photo-z method. Add them as [prior] shift_error and "
                "width_error."
            )
    return P


def _from_curves(
    keys: Any, P: np.ndarray | None, z_edges: np.ndarray, n_photo: int, notes: list[str]
) -> np.ndarray:
    """From a table of `ColourKeys`, whose errors may also be for the samples `P`."""
    try:
        table = ColourKeys.parse(keys).stated()
        if P is not None:
            table |= {"nz": P.swapaxes(1, 2) / np.diff(z_edges), "z_edges": z_edges}
        grid, below = _cumulative(table, n_photo, notes)
        inside = np.ptp(_at(z_edges[[0, -1]], grid, below.mean(axis=0)), axis=-1)
        if inside.min() < _LEAST_INSIDE:
            raise InputError(
                f"nz: {1 - inside.min():.0%} of bin {inside.argmin() + 1} lies outside the shells. Extend "
                "the top-level z_edges, or check the grid and the order of the bins."
            )
        P = _on_shells(table, z_edges, grid, below, notes)
    except InputError as error:
        raise InputError(f"colours: {error}") from None
    if inside.min() < 0.99:
        notes.append(
            f"Up to {1 - inside.min():.0%} of an n(z) from colours (bin {inside.argmin() + 1}) lies outside "
            "z_edges, and was left out."
        )
    return P


def _P_samples(value: Any, z_edges: np.ndarray, n_photo: int, notes: list[str]) -> np.ndarray:
    key, widths = "P_samples", np.diff(z_edges)[:, None]
    P = numbers(key, value)
    P = P[..., None] if P.ndim == 2 and n_photo == 1 else P
    if P.ndim == 2 or (P.ndim == 3 and len(P) == 1):
        raise InputError(
            f"{key}: one n(z) does not show its uncertainty. Give several, as (sample, shell, photo), or "
            "give [prior] nz with its z, shift_error and width_error."
        )
    orders = [(0, 2, 1), (2, 0, 1), (2, 1, 0), (1, 2, 0)]
    P = arranged(key, P, {"sample": None, "shell": len(widths), "photo": n_photo}, orders, notes)
    if not np.isfinite(P).all() or P.min() < -0.05 * P.max():
        raise InputError(f"{key}: it holds NaN or clearly negative values. Give fractions between 0 and 1.")
    if P.min() < 0:
        notes.append(f"P_samples held negative values, down to {P.min():.2g}; they were set to zero.")
        P = np.maximum(P, 0)
    sums = P.sum(axis=1, keepdims=True)
    if np.allclose(sums, 1, rtol=0, atol=1e-9):
        return P
    if np.abs(P.sum(axis=2) - 1).max() < min(1e-3, np.abs(sums - 1).max() / 10) and n_photo > 1:
        raise InputError(f"{key}: its rows sum to 1, not its columns. Give (sample, shell, photo).")
    if np.allclose((P * widths).sum(axis=1), 1, atol=0.02) and not np.allclose(sums, 1, atol=0.02):
        notes.append(
            "P_samples held densities per unit redshift; they were multiplied by the shells' widths."
        )
        return P * widths / (P * widths).sum(axis=1, keepdims=True)
    if sums.min() < _LEAST_INSIDE or sums.max() > 1.02:
        worst = sums.flat[np.abs(sums - 1).argmax()]
        raise InputError(
            f"{key}: each n(z) must sum to 1 over the shells, but one sums to {worst:.3g}. Divide each by "
            "its sum; if galaxies lie outside the shells, extend z_edges."
        )
    if sums.min() < 0.99:
        notes.append(
            f"Up to {1 - sums.min():.0%} of an n(z) in P_samples lies outside z_edges, and was left out."
        )
    return P / sums


def _cumulative(table: Mapping[str, Any], n_photo: int, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """A grid (z,), and the fraction of each n(z) below its points, (sample, photo, z)."""
    if "nz" not in table or ("z" in table) == ("z_edges" in table):
        raise InputError(
            "give nz with its grid: z if it is a density at points, or z_edges if it is one within bins."
        )
    key = "z" if "z" in table else "z_edges"
    grid, nz = numbers(key, table[key]), numbers("nz", table["nz"])
    increasing(key, grid - grid.min(initial=0))  # other tools' grids may start below zero
    axes = {"photo": n_photo, "z": len(grid) - (key == "z_edges")}
    if n_photo == 1 and nz.ndim in (1, 2) and nz.shape[-1] == axes["z"]:
        nz = nz.reshape(-1, 1, nz.shape[-1])
    elif nz.ndim == 3:
        nz = arranged("nz", nz, {"sample": None, **axes}, [(0, 2, 1)], notes)
    else:
        nz = arranged("nz", nz, {**axes}, [(1, 0)], notes)[None]
    if not np.isfinite(nz).all() or nz.min() < -0.05 * nz.max() or len(grid) < 2 or nz.max(-1).min() <= 0:
        raise InputError("nz: it holds NaN, clearly negative values or an empty bin. Give densities.")
    nz = np.maximum(nz, 0)
    if key == "z":  # a straight line joins the points, followed here in finer steps
        fine = np.interp(np.arange(4 * len(grid) - 3) / 4, np.arange(len(grid)), grid)
        grid, nz = fine, _at((fine[1:] + fine[:-1]) / 2, grid, nz)
    below = np.cumsum(np.insert(nz * np.diff(grid), 0, 0, axis=-1), axis=-1)
    return grid, below / below[..., -1:]


def _at(z: np.ndarray, grid: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return np.apply_along_axis(lambda curve: np.interp(z, grid, curve), -1, curves)


def _on_shells(
    table: Mapping[str, Any], edges: np.ndarray, grid: np.ndarray, below: np.ndarray, notes: list[str]
) -> np.ndarray:
    n_given, n_photo, _ = below.shape
    stated = sorted(table.keys() & {"shift_error", "width_error"})
    if n_given > 1 and not stated:
        at_edges = _at(edges, grid, below)
    else:
        if n_given > 1:
            notes.append(f"The stated {' and '.join(stated)} were added to the n(z) ensemble's own scatter.")
        # Each curve is used equally often, and with opposite draws, so that the two scatters add.
        repeats = -(-max(N_SAMPLES // 2, 4 * n_photo) // n_given)
        shift, log_width = _standard_draws(2 * n_photo, repeats * n_given).reshape(2, n_photo, -1, 1)
        shift = shift * (
            _errors(table, "shift_error", n_photo, 1.0) if n_given == 1 or "shift_error" in stated else 0
        )
        log_width = log_width * (
            _errors(table, "width_error", n_photo, 0.5) if n_given == 1 or "width_error" in stated else 0
        )
        mean = np.tile((np.diff(below) @ (grid[1:] + grid[:-1]) / 2).T, 2 * repeats)[..., None]
        origins = (mean + (edges - mean - shift) * np.exp(-log_width)).swapaxes(0, 1)  # (sample, photo, edge)
        at_edges = np.array(
            [
                [np.interp(z, grid, c) for z, c in zip(own, below[n % n_given], strict=True)]
                for n, own in enumerate(origins)
            ]
        )
    P = np.diff(at_edges).swapaxes(1, 2)
    if P.sum(axis=1).min() <= 0:
        raise InputError("nz: some samples lie wholly outside the shells. Extend the top-level z_edges.")
    return P / P.sum(axis=1, keepdims=True)


def _errors(table: Mapping[str, Any], key: str, n_photo: int, largest: float) -> np.ndarray:
    if key not in table:
        raise InputError(
            f"{key}: one n(z) does not show its uncertainty. Give shift_error, in redshift, and width_error, "
            "as a fraction of the width; or give an ensemble."
        )
    errors = numbers(key, table[key])
    least = 1e-5 if key == "shift_error" else 0
    if errors.shape not in ((), (n_photo,)) or not ((errors >= least) & (errors <= largest)).all():
        raise InputError(
            f"{key}: expected one number from {least:g} to {largest:g}, or one per photo-z bin ({n_photo})."
        )
    return errors.reshape(-1, 1, 1)


def _standard_draws(count: int, half: int) -> np.ndarray:
    """(count, 2 half) fixed normal draws whose mean is exactly 0, and covariance exactly the identity."""
    # The legacy generator's stream never changes, so a survey file gives the same samples everywhere.
    orthogonal = np.linalg.qr(np.random.RandomState(0).standard_normal((half, count)))[0].T
    return np.hstack([orthogonal, -orthogonal]) * np.sqrt(half - 0.5)
