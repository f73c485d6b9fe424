"""A fit's result as plain ASCII text, which any terminal or log shows alike."""

import textwrap

from ..results.findings import imaging_note, limits, unreached_note
from ..results.quantities import QUANTITIES
from ..results.record import FitRecord
from ..results.verdict import judge, printable
from .tables import Table, budget_table, results_table, shapes_table

WIDTH = 100


def summary_text(result: FitRecord) -> str:
    """The results, their error budgets, the assumptions and the warnings. The verdict comes last."""
    verdict, summary = judge(result), result.summary
    rows, notes = results_table(result)
    title = (
        f"{result.survey.name}: method {summary['method']}, probes {result.settings['probes']}, "
        f"covariance {summary.get('covariance') or 'none'}"
    )
    if cuts := result.survey.scale_cuts:
        title += f", scales {' and '.join(cuts)}"
    shapes, meanings = shapes_table(result)
    blocks = [
        [wrapped(title)],
        aligned(rows),
        [*map(wrapped, notes)],
        aligned(shapes),
        [*map(wrapped, meanings)],
    ]
    for quantity in QUANTITIES:
        if budget := budget_table(result, quantity):
            blocks.append([f"Error budget of {quantity.title}, adding in quadrature:", *aligned(budget)])
    sentences = [
        *(limits(result) if budget_table(result) else ()),
        unreached_note(result),
        imaging_note(result),
    ]
    blocks.append([wrapped(sentence) for sentence in sentences if sentence])
    if assumptions := summary.get("assumptions"):
        blocks.append(["Assumptions:", *(wrapped(f"- {sentence}") for sentence in assumptions)])
    findings = [*(("Warning", warning) for warning in summary["warnings"]), *verdict.findings.items()]
    blocks.append([wrapped(f"{topic}: {finding}") for topic, finding in findings])
    if conditions := summary.get("conditions"):
        blocks.append(
            ["The results hang on these conditions:", *(wrapped(f"- {text}") for text in conditions)]
        )
    answer = [f"Trusted: {'yes' if verdict.trusted else 'NO'}", wrapped(verdict.headline)]
    blocks.append(answer if verdict.reliable else ["!" * WIDTH, *answer, "!" * WIDTH])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def aligned(rows: Table) -> list[str]:
    """A table that would be too wide gets its headings on two lines."""
    if len((lines := _in_columns(rows))[0]) <= WIDTH:
        return lines
    upper, _, lower = map(list, zip(*(heading.rpartition(" ") for heading in rows[0]), strict=True))
    return _in_columns([upper, lower, *rows[1:]]) if any(upper) else lines


def _in_columns(rows: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def wrapped(text: str) -> str:
    return textwrap.fill(
        printable(text), WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
