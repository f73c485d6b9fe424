"""A comparison's tables: for the terminal and the page, as CSV, and as LaTeX that needs no package."""

import csv
import io
import math
from collections.abc import Iterator

from ..outputs.latex_text import latex_text
from ..outputs.spreadsheets import as_text
from ..outputs.tables import Table
from ..outputs.terminal import WIDTH as TERMINAL_WIDTH
from ..outputs.terminal import aligned, wrapped
from ..results.quantities import MEAN, QUANTITIES, WIDTH, Quantity
from ..results.verdict import number, printable
from .summary import Summary

SHIFTS_NOTE = (
    "The first row is the base fit's mean redshift. The others are shifts from it, with the error of the "
    "shift. * marks a significant shift, and (!) a fit that is not trusted."
)
BINS_ON_PAPER = 6


def shifts_table(summary: Summary) -> Table:
    (base, *others), form = summary["fits"], _format(summary)
    rows = [_header(summary), _row(base, MEAN, form)]
    for fit in others:
        cells = zip(fit["shift"], fit["shift_error"], fit["sigma"], strict=True)
        shifts = (
            f"{number(shift, f'+z{form}')} ± {number(error, form)}"
            + "*" * ((sigma or 0) > summary["threshold"])
            for shift, error, sigma in cells
        )
        rows.append([title(fit), *shifts])
    return rows


def values_table(summary: Summary, quantity: Quantity) -> Table:
    """Each fit's own value and error."""
    return [_header(summary), *(_row(fit, quantity, _format(summary)) for fit in summary["fits"])]


def title(fit: Summary) -> str:
    return printable(fit["name"]) + " (!)" * (not fit["trusted"])


def as_terminal(summary: Summary) -> str:
    rows = [[cell.replace("±", "+-") for cell in row] for row in shifts_table(summary)]
    first, cell = max(len(row[0]) for row in rows), max(len(cell) for row in rows for cell in row[1:])
    blocks = [aligned(part) for part in _parts(rows, max((TERMINAL_WIDTH - first) // (cell + 2), 1))]
    remarks = [f"Skipped '{name}': {reason}" for name, reason in summary["skipped"].items()]
    remarks += [f"Warning: {warning}" for warning in summary["warnings"]]
    answer = [f"Consistent: {'yes' if summary['consistent'] else 'NO'}", summary["verdict"]]
    blocks += [[*map(wrapped, lines)] for lines in ([SHIFTS_NOTE], remarks, answer)]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def as_csv(summary: Summary) -> str:
    """A row for each fit and bin. What is not known is left empty."""
    values = [key for quantity in QUANTITIES for key in (quantity.name, quantity.error)]
    columns, text = [*values[:2], "shift", "shift_error", "expected_shift", *values[2:]], io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", "trusted", "tomo_bin", *columns])
    for fit in summary["fits"]:
        for tomo, cells in enumerate(zip(*(fit[key] for key in columns), strict=True), 1):
            writer.writerow([as_text(printable(fit["name"])), fit["trusted"], tomo, *cells])
    return text.getvalue()


def as_latex(summary: Summary) -> str:
    """The caption holds the verdict, so that the numbers cannot travel without it."""
    caption = " ".join([SHIFTS_NOTE, summary["verdict"], *summary["warnings"]])
    widths = f"Widths in each fit: {WIDTH.meaning}, with its error."
    return _latex(shifts_table(summary), caption, "shifts") + _latex(
        values_table(summary, WIDTH), widths, "widths"
    )


def _latex(rows: Table, caption: str, label: str) -> str:
    lines = [r"\begin{table*}", r"\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
    lines += [rf"\caption{{{latex_text(caption)}}}", rf"\label{{tab:comparison-{label}}}"]
    for header, *body in _parts(rows, BINS_ON_PAPER):
        lines += [
            rf"\begin{{tabular}}{{l{'c' * len(header[1:])}}}",
            r"\hline",
            " & ".join(header) + r" \\ \hline",
        ]
        for name, *cells in body:
            maths = (
                cell.replace("±", r"{\pm}").replace("*", "^*").replace("n/a", r"\mbox{n/a}") for cell in cells
            )
            # The braces keep a name that opens with [ or * from being read as part of the line break.
            lines.append(" & ".join([f"{{{latex_text(name)}}}", *(f"${cell}$" for cell in maths)]) + r" \\")
        lines += [r"\hline", r"\end{tabular}\par\medskip"]
    return "\n".join([*lines, "\\end{table*}\n"])


def _header(summary: Summary) -> list[str]:
    return ["fit", *(f"bin {tomo + 1}" for tomo in range(len(summary["fits"][0]["mean_z"])))]


def _row(fit: Summary, quantity: Quantity, form: str) -> list[str]:
    cells = zip(fit[quantity.name], fit[quantity.error], strict=True)
    return [title(fit), *(f"{number(value, form)} ± {number(error, form)}" for value, error in cells)]


def _format(summary: Summary) -> str:
    """It shows two digits of the base's smallest error."""
    smallest = min(filter(None, summary["fits"][0]["mean_z_error"]), default=1e-3)
    return f".{min(max(1 - math.floor(math.log10(smallest)), 4), 6)}f"


def _parts(rows: Table, bins: int) -> Iterator[Table]:
    """The table in equal parts with at most so many bins, each with the names."""
    count = len(rows[0]) - 1
    size = math.ceil(count / math.ceil(count / bins))
    for start in range(1, count + 1, size):
        yield [[row[0], *row[start : start + size]] for row in rows]
