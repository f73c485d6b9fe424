"""means.tex: the mean redshifts and their errors, as a table that needs no LaTeX package."""

from ..results.record import FitRecord
from ..results.verdict import judge
from .tables import budget_table, results_table

_HEADINGS = {"bin": "Bin", "photo-z": "Photo-$z$", "mean z": r"$\langle z \rangle$", "error": "Error"}
_SYMBOLS = {"\\": "backslash", "^": "asciicircum", "~": "asciitilde", "<": "less", ">": "greater", "|": "bar"}
_ESCAPES = {ord(sign): f"\\{sign}" for sign in "#$%&_{}"} | {
    ord(sign): f"\\text{name}{{}}" for sign, name in _SYMBOLS.items()
}


def means_latex(result: FitRecord) -> str:
    """The caption holds the verdict, so that the numbers cannot travel without it."""
    (header, *rows), verdict = results_table(result)[0], judge(result)
    kept = [index for index, title in enumerate(header) if title in _HEADINGS]
    table = [[_HEADINGS[header[index]] for index in kept]]
    table += [[row[index].replace("-", "--") for index in kept] for row in rows]
    caption = f"Mean redshifts of {result.survey.name}, from sczbayes (method {result.summary['method']})."
    if budget := budget_table(result):
        table = [
            row + [_escape(part.capitalize()) for part in parts[1:-1]]
            for row, parts in zip(table, budget, strict=True)
        ]
        caption += " The columns after the error are its parts, which add in quadrature."
    caption += f" Trusted: {'yes' if verdict.trusted else 'no'}. {verdict.headline}"
    lines = [" & ".join(row) + r" \\" for row in table]
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering" + (r"\footnotesize\setlength{\tabcolsep}{3pt}" if budget else ""),
            rf"\caption{{{_escape(caption)}}}",
            r"\label{tab:mean-redshifts}",
            rf"\begin{{tabular}}{{{'c' * len(table[0])}}}",
            *(r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"),
            r"\end{tabular}",
            "\\end{table*}\n",
        ]
    )


def _escape(text: str) -> str:
    """ASCII that LaTeX prints as it stands; pdfLaTeX stops at most other characters."""
    return "".join(sign if " " <= sign <= "~" else "?" for sign in text).translate(_ESCAPES)
