"""comparison.html. The verdict leads, so that no width of window shows the shifts without it."""

from html import escape

from ..outputs import markup
from ..results.quantities import QUANTITIES
from .figure import CAPTION, MOST_BINS
from .summary import Summary
from .tables import SHIFTS_NOTE, shifts_table, values_table

_ERRORS = (
    "Fits that share data share their noise, so the error of a shift is not the two errors in quadrature. "
    "It is the rms shift that is expected if the base fit is right."
)


def comparison_html(summary: Summary, name: str, image: bytes) -> str:
    """`name` is the survey's, and `image` the figure."""
    fits, warnings = summary["fits"], summary["warnings"]
    sure = fits[0]["trusted"] and len(fits) > 1 and not any(fit["no_shift_error"] for fit in fits)
    level, answer = ("good", "Yes.") if sure else ("caution", "As far as can be told.")
    if not summary["consistent"]:
        level, answer = "bad", "No."
    values = "".join(
        f"<details{' open' * (number == 1)}><summary>{one.title.capitalize()}: {one.meaning}</summary>"
        f"{markup.table(values_table(summary, one), 'numbers named')}</details>"
        for number, one in enumerate(QUANTITIES)
    )
    described = [
        [
            fit["name"],
            fit["description"],
            "Yes" if fit["trusted"] else f"No. {fit['verdict']}",
        ]
        for fit in fits
    ]
    skipped = markup.bullets(f"{variant}: {reason}" for variant, reason in summary["skipped"].items())
    caption = CAPTION + f" It shows the first {MOST_BINS} bins." * (len(fits[0]["mean_z"]) > MOST_BINS)
    body = f"""<header><h1>Comparison of fits: {escape(name)}</h1>
<p>{len(fits)} fits. Shifts are taken from the first.</p></header>
<div id="answers"><section id="trust" class="{level}"><h2>Do the mean redshifts agree?</h2>
<p><b>{answer}</b> {escape(summary["verdict"])}</p>{markup.bullets(warnings)}</section></div>
<h2>Shifts of the mean redshifts</h2>
{markup.table(shifts_table(summary), "numbers named")}{markup.note(f"{SHIFTS_NOTE} {_ERRORS}")}
<div class="figures">{markup.figure("comparison", image, caption, wide=True)}</div>
<h2>Each fit's own values</h2>{values}
<h2>The fits</h2>{markup.table([["fit", "what it is", "trusted"], *described], "words")}
{skipped and "<h3>Skipped</h3>" + skipped}"""
    return markup.page(f"{name}: comparison of fits", body)
