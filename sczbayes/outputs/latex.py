"""means.tex: the mean redshifts and the shapes of n(z), as tables that need no LaTeX package."""

from ..results.quantities import MEAN, QUANTITIES, Quantity
from ..results.record import FitRecord
from ..results.verdict import judge
from .latex_text import latex_text
from .tables import SHAPES, Table, budget_table, estimates, results_table, shapes_table


def means_latex(result: FitRecord) -> str:
    """Each caption holds the verdict, so that the numbers cannot travel without it."""
    shapes = [[latex_text(cell).replace("+-", r"$\pm$") for cell in row] for row in shapes_table(result)[0]]
    shapes[0] = ["Bin", *(quantity.symbol for quantity in SHAPES)]
    meanings = " ".join(f"{quantity.symbol} is {latex_text(quantity.meaning)}." for quantity in SHAPES)
    tables = [
        _with_parts(result, MEAN, "Mean redshifts", "mean-redshifts"),
        _table(result, shapes, "Shapes of $n(z)$", meanings, "nz-shapes"),
    ]
    tables += [
        _with_parts(
            result, quantity, f"Error budget of the {quantity.title}", quantity.name.replace("_", "-")
        )
        for quantity in QUANTITIES
        if quantity is not MEAN and budget_table(result, quantity)
    ]
    return "\n".join(tables)


def _with_parts(result: FitRecord, quantity: Quantity, title: str, label: str) -> str:
    bins = [
        ["Bin", "Photo-$z$"],
        *([row[0], row[1].replace("-", "--")] for row in results_table(result)[0][1:]),
    ]
    values = [(quantity.symbol, "Error"), *estimates(result, quantity)]
    kept = 1 if result.survey.photo_edges is None else 2
    rows = [[*names[:kept], *cells] for names, cells in zip(bins, values, strict=True)]
    if not (budget := budget_table(result, quantity)):
        return _table(result, rows, title, "", label)
    for row, parts in zip(rows, budget, strict=True):
        row += [latex_text(part[:1].upper() + part[1:]) for part in parts[1:-1]]
    return _table(
        result, rows, title, "The columns after the error are its parts, which add in quadrature.", label
    )


def _table(result: FitRecord, rows: Table, title: str, note: str, label: str) -> str:
    verdict, origin = (
        judge(result),
        f"{result.survey.name}, from sczbayes (method {result.summary['method']}).",
    )
    trust = f"Trusted: {'yes' if verdict.trusted else 'no'}. {verdict.headline}"
    caption = " ".join(filter(None, (f"{title} of {latex_text(origin)}", note, latex_text(trust))))
    lines = [" & ".join(row) + r" \\" for row in rows]
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering" + (r"\footnotesize\setlength{\tabcolsep}{3pt}" if len(rows[0]) > 4 else ""),
            rf"\caption{{{caption}}}",
            rf"\label{{tab:{label}}}",
            rf"\begin{{tabular}}{{{'c' * len(rows[0])}}}",
            *(r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"),
            r"\end{tabular}",
            "\\end{table*}\n",
        ]
    )
