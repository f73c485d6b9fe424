"""A fit's result as plain ASCII text, which any terminal or log shows alike."""

import textwrap

from ..result import FitRecord
from ..verdict import judge, results_table

WIDTH = 100


def summary_text(result: FitRecord) -> str:
    """The table of mean redshifts, the warnings and, last so that it stays on screen, the verdict."""
    verdict, summary = judge(result), result.summary
    rows, notes = results_table(result)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    title = (
        f"{result.survey.name}: method {summary['method']}, probes {result.settings['probes']}, "
        f"covariance {summary.get('covariance') or 'none'}"
    )
    lines = [_wrap(title), ""]
    lines += ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
    lines += ["", *map(_wrap, notes), ""]
    lines += [_wrap(f"Warning: {warning}") for warning in summary["warnings"]]
    lines += [_wrap(f"{topic}: {finding}") for topic, finding in verdict.findings.items()]
    if verdict.reliable:
        lines += ["", _wrap(verdict.headline)]
    else:
        lines += ["", "!" * WIDTH, _wrap(verdict.headline), "!" * WIDTH]
    return "\n".join(lines)


def _wrap(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.fill(
        printable, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
