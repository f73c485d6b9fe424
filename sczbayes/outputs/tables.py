"""A fit's tables as text, header first, for the terminal, the report and LaTeX."""

import math
from itertools import islice

import numpy as np

from ..results.findings import error_budget, photo_range
from ..results.quantities import MEAN, QUANTITIES, Quantity
from ..results.record import QUANTILES, FitRecord, flat_draws, quantiles, term_draws
from ..results.verdict import judge, number

Table = list[list[str]]
MAX_TERM_ROWS = 60
SHAPES = [quantity for quantity in QUANTITIES if quantity is not MEAN]
# Any other reference is a rough guess from the same data, and an offset from it would mean nothing.
_E_Z_REFERENCES = {
    "given": "the given reference",
    "nominal photo-z mean": "each bin's nominal photo-z mean",
    "mean from colours": "each bin's mean from colours",
}


def error_format(result: FitRecord, quantity: Quantity = MEAN) -> str:
    """The format that shows two digits of the smallest error, unless it is tiny beside the others."""
    errors = [error for error in result.summary[quantity.error] if error] or [1e-3]
    smallest = max(min(errors), max(errors) / 4)
    return f".{min(max(1 - math.floor(math.log10(smallest)), 4), 6)}f"


def estimates(result: FitRecord, quantity: Quantity) -> list[tuple[str, str]]:
    """Each bin's value and error. Errors that cannot be trusted are marked."""
    summary, form, mark = result.summary, error_format(result, quantity), _mark(result)
    pairs = zip(summary[quantity.name], summary[quantity.error], strict=True)
    return [(number(value, form), number(error, form) + mark) for value, error in pairs]


def _mark(result: FitRecord) -> str:
    return "" if judge(result).reliable else " (!)"


def results_table(result: FitRecord) -> tuple[Table, list[str]]:
    """The table of mean redshifts, and the notes that go under it."""
    summary, survey, form = result.summary, result.survey, error_format(result)
    mark = _mark(result)

    def column(key: str, form: str, suffix: str = "") -> list[str]:
        return [number(value, form) + suffix for value in summary[key]]

    columns = {
        "photo-z": [photo_range(survey.photo_edges, group) for group in survey.tomography],
        "mean z": column("mean_z", form),
        "error": column("mean_z_error", form, mark),
    }
    notes = []
    if survey.photo_edges is None:
        del columns["photo-z"]
    if against := _E_Z_REFERENCES.get(summary["e_z_reference"]):
        columns |= {"e_z": column("e_z", f"+z{form}"), "e_z error": column("e_z_error", form, mark)}
        notes.append(f"e_z = (mean z - reference) / (1 + reference), against {against}.")
    if summary.get("data_share") is not None:
        columns["data share"] = column("data_share", ".1%")
        notes.append("Data share is the part of the prior variance of mean z that the data removed.")
    if mark:
        notes.append("(!) These errors cannot be trusted: see the verdict.")
    return _by_bin(columns), notes


def shapes_table(result: FitRecord) -> tuple[Table, list[str]]:
    """The table of the other quantities of each n(z), and the notes that say what they are."""
    columns = {quantity.title: [*map(" +- ".join, estimates(result, quantity))] for quantity in SHAPES}
    return _by_bin(columns), [f"The {quantity.title} is {quantity.meaning}." for quantity in SHAPES]


def budget_table(result: FitRecord, quantity: Quantity = MEAN) -> Table:
    """Each bin's error from each source. Empty without a budget."""
    if not (budget := error_budget(result, quantity)):
        return []
    columns = {source.title: errors for source, errors in budget.items()}
    columns["total"], form = result.summary[quantity.error], error_format(result, quantity)
    return _by_bin({title: [number(error, form) for error in errors] for title, errors in columns.items()})


def colours_table(result: FitRecord) -> Table:
    """The means from colours alone, from clustering alone and from both. Empty without colours."""
    summary, form = result.summary, error_format(result)
    means = {
        group.replace("_", " "): ((draws := flat_draws(result, "mean_z", group)).mean(0), draws.std(0))
        for group in ("colours_alone", "clustering_alone")
        if group in result.tree.children
    }
    if not means:
        return []
    means["both"] = summary["mean_z"], summary["mean_z_error"]
    columns = {
        title: [f"{number(mean, form)} ± {number(error, form)}" for mean, error in zip(*pair, strict=True)]
        for title, pair in means.items()
    }
    if sigmas := (summary.get("checks") or {}).get("colours", {}).get("sigma"):
        columns["tension"] = [f"{number(sigma, '.1f')}σ" for sigma in sigmas]
    return _by_bin(columns)


def terms_table(result: FitRecord) -> Table:
    """The first entries of the sites of users' terms. Empty without any."""
    rows = [
        [label, *(f"{value:.4g}" for value in (draws.mean(), draws.std(), *quantiles(draws.ravel())[::2]))]
        for label, draws in islice(term_draws(result), MAX_TERM_ROWS)
    ]
    levels = [f"{level:.1%}" for level in list(QUANTILES.values())[::2]]
    return [["site", "mean", "error", *levels], *rows] if rows else []


def matrix_table(result: FitRecord) -> Table:
    """The median of P, and half of its 68% interval."""
    _, low, median, high, _ = quantiles(flat_draws(result, "P"))
    edges = result.survey.z_edges
    rows = [["shell \\ photo-z bin", *map(str, np.arange(median.shape[1]) + 1)]]
    for k, (values, errors) in enumerate(zip(median, (high - low) / 2, strict=True)):
        cells = (f"{value:.3f}±{error:.3f}" for value, error in zip(values, errors, strict=True))
        rows.append([f"{k + 1}: {edges[k]:.4g}-{edges[k + 1]:.4g}", *cells])
    return rows


def _by_bin(columns: dict[str, list[str]]) -> Table:
    rows = enumerate(zip(*columns.values(), strict=True), start=1)
    return [["bin", *columns], *([str(index), *cells] for index, cells in rows)]
