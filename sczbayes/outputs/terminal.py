"""A fit's result as plain ASCII text, which any terminal or log shows alike."""

import textwrap

from ..results.findings import limits
from ..results.record import FitRecord
from ..results.verdict import judge, printable
from .tables import Table, budget_table, results_table

WIDTH = 100


def summary_text(result: FitRecord) -> str:
    """The means, their error budget, the assumptions and the warnings. The verdict comes last."""
    verdict, summary = judge(result), result.summary
    rows, notes = results_table(result)
    title = (
        f"{result.survey.name}: method {summary['method']}, probes {result.settings['probes']}, "
        f"covariance {summary.get('covariance') or 'none'}"
    )
    blocks = [[_wrap(title)], _aligned(rows), [*map(_wrap, notes)]]
    if budget := budget_table(result):
        blocks.append(["Error budget of mean z, adding in quadrature:", *_aligned(budget)])
        blocks.append([*map(_wrap, limits(result))])
    if assumptions := summary.get("assumptions"):
        blocks.append(["Assumptions:", *(_wrap(f"- {sentence}") for sentence in assumptions)])
    findings = [*(("Warning", warning) for warning in summary["warnings"]), *verdict.findings.items()]
    blocks.append([_wrap(f"{topic}: {finding}") for topic, finding in findings])
    answer = [f"Trusted: {'yes' if verdict.trusted else 'NO'}", _wrap(verdict.headline)]
    blocks.append(answer if verdict.reliable else ["!" * WIDTH, *answer, "!" * WIDTH])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def _aligned(rows: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def _wrap(text: str) -> str:
    return textwrap.fill(
        printable(text), WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
