"""Plots of the unbanded data against the best model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ..data.goodness import FALSE_ALARM
from ..errors import InputError, check_choice
from ..results.record import FitRecord, has_variable
from ..survey.pair_order import stack_pairs
from ..survey.scales import Scales
from ._style import (
    GREY,
    INK,
    RED,
    axes_or_new,
    bars,
    bin_index,
    colours,
    few_ticks,
    legend_above,
    matrix,
    plain,
)

Pairs = Sequence[tuple[int, int]]


@dataclass(frozen=True)
class _Probe:
    name: str
    data: np.ndarray  # (row, photo, d); NaN where masked, and in the repeated triangle of SC
    model: np.ndarray
    error: np.ndarray | None
    chi2: np.ndarray  # (row, photo) per point; NaN without errors
    p_value: np.ndarray
    left_out: np.ndarray  # (row, photo) whether the choice of scales removed the whole pair
    row_numbers: list[int]  # from 1: the photo-z bin, the shell or, if slices are not shells, the row
    row_labels: list[str]
    scales: list[Scales | None]  # of each row

    def label(self, row: int, column: int) -> str:
        return plain(f"{self.row_labels[row]} × photo {column + 1}")

    def kind(self, row: int) -> str:
        return "unknown" if (scales := self.scales[row]) is None else scales.kind

    def centres(self, row: int) -> np.ndarray:
        """(d,) padded with NaN, as the data are."""
        scales, d = self.scales[row], self.data.shape[-1]
        known = np.arange(d) + 1.0 if scales is None else scales.centres
        return np.r_[known, np.full(d - len(known), np.nan)]


def correlations(
    result: FitRecord, ax: Axes | None = None, *, probe: str | None = None, pairs: Pairs | None = None
) -> Axes:
    """Data with errors and the best model, for pairs (photo-z bin or shell, photo-z bin) of "sc" or "cz".

    Where the reference slices are not the shells, a CZ pair starts with its row instead.
    By default: the strongest pair, the strongest off the diagonal, and the two that fit worst.
    """
    found = _read_probe(result, probe)
    chosen, ax = _choose_pairs(found, pairs), axes_or_new(ax)
    scales, observable = _scale_axis(found, chosen, ax)
    xs = scales[[row for row, _ in chosen]]
    for pair, colour, x, nudged in zip(chosen, colours(len(chosen)), xs, _nudged(ax, xs), strict=True):
        # Correlations fall about as 1 / scale; undoing that lets a linear axis show negative points too.
        factor = 1.0 if found.scales[pair[0]] is None else x
        y, lone = factor * found.data[pair], np.isfinite(x).sum() == 1
        if found.error is not None:
            error = factor * found.error[pair]
            bars(ax, nudged, y - error, y + error, colors=[colour], linewidths=0.8, alpha=0.7)
        ax.plot(nudged, y, "o", ms=3, color=colour, label=found.label(*pair))
        ax.plot(x, factor * found.model[pair], color=colour, lw=1.2, marker="_" if lone else "")
    ax.axhline(0, color=GREY, lw=0.6, zorder=0)
    ax.set_ylabel(f"{found.name.upper()}: {observable}")
    few_ticks(ax.yaxis)
    ax.yaxis.set_major_formatter("{x:g}")
    legend_above(ax, 2)
    return ax


def residuals(
    result: FitRecord, ax: Axes | None = None, *, probe: str | None = None, pairs: Pairs | None = None
) -> Axes:
    """Data minus model, over the error if there is one: the pairs of `correlations`, on all in grey."""
    found = _read_probe(result, probe)
    chosen, ax = _choose_pairs(found, pairs), axes_or_new(ax)
    scales, _ = _scale_axis(found, chosen, ax)
    pulls = (found.data - found.model) / (1.0 if found.error is None else found.error)
    for x in {scales[row].tobytes(): scales[row] for row, _ in chosen}.values():
        alike = pulls[np.isclose(scales, x, equal_nan=True).all(axis=1)].reshape(-1, len(x))
        ax.fill_between(x, np.fmin.reduce(alike), np.fmax.reduce(alike), color=GREY, alpha=0.2, lw=0)
    ax.axhline(0, color=GREY, lw=0.6)
    for pair, colour in zip(chosen, colours(len(chosen)), strict=True):
        ax.plot(scales[pair[0]], pulls[pair], "o-", ms=2.5, lw=0.8, color=colour)
    ax.set_ylabel("residual" if found.error is None else "residual / σ")
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], symmetric=True))
    ax.yaxis.set_major_formatter("{x:g}")
    return ax


def pair_chi2(result: FitRecord, ax: Axes | None = None, *, probe: str | None = None) -> Axes:
    """chi² per point of every pair. Crosses mark pairs too bad to be the worst of so many by chance."""
    found = _read_probe(result, probe)
    if not np.isfinite(found.chi2).any():
        raise InputError("pair_chi2: the survey has no errors, so there is no chi². Plot `residuals`.")
    ax, rows = axes_or_new(ax), np.array(found.row_numbers)
    survey = result.survey
    shells = found.name == "cz" and survey.slices_are_shells
    values = np.full((survey.n_shells if shells else len(rows), survey.n_photo), np.nan)
    values[rows - 1] = np.clip(found.chi2, 0.1, 10)
    matrix(ax, values, "RdBu_r", LogNorm(0.1, 10), "χ² per point", [0.1, 0.3, 1, 3, 10])
    ax.set_facecolor("#d9dce1")
    n_pairs = len(stack_pairs(survey.sc, survey.cz))
    tested = result.summary.get("dof") != 0
    row, column = np.nonzero(tested & (found.p_value < FALSE_ALARM / n_pairs))
    size = min(50, 6000 / max(values.shape) ** 2 + 6)
    ax.scatter(column + 1, rows[row], s=size, marker="X", c="white", edgecolors=RED, linewidths=0.6)
    if found.left_out.any():
        row, column = np.nonzero(found.left_out)
        ax.scatter(column + 1, rows[row], s=size / 5, c=INK, linewidths=0)
    row_name = "photo-z bin" if found.name == "sc" else "spectroscopic shell" if shells else "reference slice"
    ax.set(xlabel="photo-z bin", ylabel=f"{found.name.upper()}: {row_name}")
    return ax


def fitted_probes(result: FitRecord) -> list[str]:
    return [probe for probe in ("sc", "cz") if has_variable(result, probe, "model_fit")]


def chosen_probe(result: FitRecord, probe: str | None) -> str:
    if not (available := fitted_probes(result)):
        raise InputError("this result holds no model of the data (group `model_fit`).")
    if probe is None:
        return available[0]
    check_choice("probe", probe, available)
    return probe


def _read_probe(result: FitRecord, probe: str | None) -> _Probe:
    probe = chosen_probe(result, probe)
    survey, fit = result.survey, result.tree.children["model_fit"].to_dataset()
    data = np.array(getattr(survey, probe))
    if probe == "sc":
        data[np.tril_indices(survey.n_photo, -1)] = np.nan
    points = np.isfinite(data).sum(axis=-1).astype(float)
    points[points == 0] = np.nan
    chi2, p_value = (
        np.where(points > 0, fit[name].values if name in fit else np.nan, np.nan)
        for name in (f"{probe}_chi2", f"{probe}_p_value")
    )
    error = getattr(survey, f"{probe}_error")
    if error is not None:
        error = np.where(np.isfinite(data), error, np.nan)
    numbers = list(range(1, len(data) + 1))
    if probe == "sc":
        labels, scales = [f"photo {number}" for number in numbers], [survey.sc_scales] * len(data)
    else:
        labels, scales = list(survey.spec_labels), [survey.cz_scales[sample] for sample in survey.spec_sample]
        numbers = list(survey.shells) if survey.slices_are_shells else numbers
    cut = getattr(survey, f"{probe}_cut")
    cut = np.zeros(data.shape, bool) if cut is None else cut
    model, left_out = np.where(cut, np.nan, fit[probe].values), cut.any(axis=-1) & np.isnan(points)
    left_out = np.triu(left_out) if probe == "sc" else left_out
    return _Probe(probe, data, model, error, chi2 / points, p_value, left_out, numbers, labels, scales)


def _choose_pairs(probe: _Probe, pairs: Pairs | None) -> list[tuple[int, int]]:
    """Indices (row, column) from the user's bin numbers, or the default four."""
    if pairs is not None:
        chosen = []
        for pair in pairs:
            first, second = sorted(pair) if probe.name == "sc" else pair
            if first not in probe.row_numbers:
                raise InputError(f"pairs: {tuple(pair)} was not fitted. First bins: {probe.row_numbers}.")
            chosen.append((probe.row_numbers.index(first), bin_index("pairs", second, probe.data.shape[1])))
        if len({probe.kind(row) for row, _ in chosen}) != 1:
            raise InputError("pairs: give one or more, all measured against the same kind of scale.")
        return chosen

    measured = [(int(row), int(column)) for row, column in np.argwhere(np.isfinite(probe.data).any(axis=-1))]
    error = 1.0 if probe.error is None else probe.error
    strength = np.nansum((probe.data / error) ** 2, axis=-1)
    misfit = np.where(
        np.isfinite(probe.chi2), probe.chi2, np.nansum((probe.data - probe.model) ** 2, axis=-1)
    )
    strongest = sorted(measured, key=lambda pair: -strength[pair])
    crossed = [(row, column) for row, column in strongest[1:] if probe.row_numbers[row] != column + 1]
    worst = sorted(measured, key=lambda pair: -misfit[pair])
    candidates = dict.fromkeys(strongest[:1] + crossed[:1] + worst)
    return [pair for pair in candidates if probe.kind(pair[0]) == probe.kind(strongest[0][0])][:4]


def _scale_axis(probe: _Probe, chosen: Pairs, ax: Axes) -> tuple[np.ndarray, str]:
    """Label the x axis. Returns each row's scales (row, d) in its unit, and the name of the correlation."""
    scales, rows = (
        np.array([probe.centres(row) for row in range(len(probe.data))]),
        [row for row, _ in chosen],
    )
    kind = probe.kind(rows[0])
    factor, unit = (60, "arcmin") if kind == "theta" and np.nanmax(scales[rows]) < 1 else (1, "deg")
    label, observable = {
        "ell": ("multipole ℓ", "ℓ C(ℓ)"),
        "theta": (f"θ [{unit}]", f"θ w(θ) [{unit}]"),
        "comoving": ("comoving r [Mpc]", "r w(r) [Mpc]"),
        "physical": ("physical r [Mpc]", "r w(r) [Mpc]"),
        "unknown": ("scale bin", "correlation"),
    }[kind]
    ax.set_xlabel(label)
    scales = factor * scales
    x = np.unique(scales[rows][np.isfinite(scales[rows])])
    gaps = np.abs(np.diff(x))
    if x.min() > 0 and x.max() > 8 * x.min() and gaps.max() > 2 * gaps.min():
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x.max() < 100 * x.min() else (1,)))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=kind == "unknown"))
    return scales, observable


def _nudged(ax: Axes, x: np.ndarray) -> np.ndarray:
    """(pair, d) the scales, moved apart a little so that error bars do not hide each other."""
    shifts, low, high = 0.006 * (np.arange(len(x))[:, None] - (len(x) - 1) / 2), np.nanmin(x), np.nanmax(x)
    return x * (high / low) ** shifts if ax.get_xscale() == "log" else x + (high - low) * shifts
