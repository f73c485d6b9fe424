"""report.html: one page with its figures inside, no script, and nothing to fetch."""

import json
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from ..results.findings import bin_list, imaging_note, limits, spectra_ranges, unreached_note
from ..results.quantities import MEAN, QUANTITIES, Quantity
from ..results.record import FitRecord
from ..results.requirements import requirements
from ..results.verdict import check_title, judge
from . import tables
from .captions import CAPTIONS, WIDE
from .markup import bullets, figure, note, page, paragraph, table

_NO_BIAS = (
    "This fit has no parameters for the bias. To estimate it from fitted amplitudes, give [theory] in the "
    "survey file and, with CZ alone, spec_auto under [cz]."
)
_NO_REFERENCE = "With no reference given, e_z is the shift from the nominal photo-z mean, not an error."


def report_html(result: FitRecord, figures: Mapping[str, bytes]) -> str:
    """The page, from SVG or PNG figures by name."""
    sections = {title: content for title, content in _sections(result, figures).items() if content}
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    links = "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[title]}"><h2>{title}</h2>{content}</section>'
        for title, content in sections.items()
    )
    name = result.survey.name
    header = f"<header><h1>Redshift calibration: {escape(name)}</h1>{paragraph(_overview(result))}</header>"
    return page(f"{name}: redshift calibration", f"{header}\n{_answers(result)}\n<nav>{links}</nav>\n{body}")


def _sections(result: FitRecord, figures: Mapping[str, bytes]) -> dict[str, str]:
    def show(*names: str) -> str:
        drawn = "".join(
            figure(name, figures[name], CAPTIONS[name], name in WIDE) for name in names if name in figures
        )
        return drawn and f'<div class="figures">{drawn}</div>'

    summary, (rows, notes) = result.summary, tables.results_table(result)
    colours, (shapes, meanings) = table(tables.colours_table(result)), tables.shapes_table(result)
    terms = table(tables.terms_table(result))
    against_scale = (f"{probe}_{kind}" for kind in ("data", "residuals", "chi2") for probe in ("cz", "sc"))
    budgets = "".join(
        f"<h3>The error of {quantity.title} from each source, adding in quadrature</h3>{parts}"
        for quantity in QUANTITIES
        if (parts := table(tables.budget_table(result, quantity)))
    )
    sections = {
        "Error budget": show(*(quantity.budget for quantity in QUANTITIES if quantity.budget)) + budgets,
        "Redshift distributions": show("nz", "nz_by_bin") + paragraph(unreached_note(result)),
        "Mean redshifts": table(rows)
        + note(" ".join(notes))
        + _requirements(result, MEAN)
        + paragraph(_NO_REFERENCE if summary["e_z_reference"] == "nominal photo-z mean" else "")
        + (colours and "<h3>Colours against clustering</h3>" + colours)
        + show("mean_z", "e_z", "prior_posterior", "scattering_matrix")
        + f"<details><summary>P in numbers</summary>{table(tables.matrix_table(result))}</details>",
        "Widths and outliers": table([[cell.replace("+-", "±") for cell in row] for row in shapes])
        + note(" ".join(meanings))
        + "".join(_requirements(result, quantity) for quantity in tables.SHAPES),
        "Imaging systematics": paragraph(imaging_note(result).replace("+-", "±")) + show("imaging"),
        "Bias and slopes": show("bias_and_slopes", "bias") or note(_NO_BIAS),
        "Data against model": show("cz_pairs", "sc_pairs", *against_scale, "predictive"),
        "Your terms": terms
        and terms
        + note(f"Entries are numbered from 1. At most {tables.MAX_TERM_ROWS} are listed here.")
        + show("term_trace"),
        "Assumptions": bullets(summary.get("assumptions") or ()),
        "Verdict": _verdict(result),
        "Sampling": show("trace", "rank", "energy"),
        "Settings": table([["setting", "value"], *_settings(result)], "words"),
    }
    in_doubt = summary["warnings"] or not summary["trusted"]
    return {"Verdict": ""} | sections if in_doubt else sections  # then its reasons come first


def _overview(result: FitRecord) -> str:
    survey, settings, sizes = result.survey, result.settings, result.tree["posterior"].sizes
    sampled = "sample_stats" in result.tree.children
    draws = f"{sizes['chain']} × {sizes['draw']}" if sampled else sizes["chain"] * sizes["draw"]
    ranges = ", ".join(f"{low:.3g}–{high:.3g}" for low, high in spectra_ranges(survey))
    facts = [
        f"Method {settings['method']}",
        str(settings["probes"]).upper(),
        f"{survey.n_photo} photo-z bin{'s' * (survey.n_photo > 1)}",
        f"{survey.n_shells} shells",
        ranges and f"spectra at z = {ranges}",
        f"scales {' and '.join(survey.scale_cuts)}" if survey.scale_cuts else "",
        f"covariance: {result.summary.get('covariance') or 'none'}",
        f"{draws} draws",
    ]
    return " · ".join(filter(None, facts))


def _answers(result: FitRecord) -> str:
    """The first screen. The verdict leads, so that no width of window shows the means without it."""
    verdict, summary = judge(result), result.summary
    header, *rows = tables.results_table(result)[0]
    mean = header.index("mean z")
    means = "".join(f"<li><span>{row[0]}</span> {row[mean]} ± {row[mean + 1]}</li>" for row in rows)
    counts = {
        "Verdict": (len(summary["warnings"]), "warning"),
        "Assumptions": (len(summary.get("assumptions") or ()), "assumption"),
    }
    further = " and ".join(
        f'<a href="#{title.lower()}">{count} {noun}{"s" * (count > 1)}</a>'
        for title, (count, noun) in counts.items()
        if count
    )
    conditions = bullets(summary.get("conditions") or ())
    conditions = (
        conditions and f'<div id="conditions"><p>The results hang on these conditions:</p>{conditions}</div>'
    )
    answer = "Yes." if verdict.trusted else "No." if verdict.faults else "Not fully."
    return f"""<div id="answers" class="{"many" if len(rows) > 6 else "few"}">
<section id="trust" class="{verdict.level}"><h2>Can I trust the mean redshifts?</h2>
<p><b>{answer}</b> {escape(verdict.headline)}</p>
{conditions}{further and f"<p>See the {further}.</p>"}</section>
<section id="means"><h2>What are they?</h2><ol>{means}</ol></section>
<section id="limits"><h2>What limits them?</h2>{bullets(limits(result))}</section>
</div>"""


def _verdict(result: FitRecord) -> str:
    verdict, summary = judge(result), result.summary
    findings = {"Trusted": "yes." if verdict.trusted else "no.", **verdict.findings}
    text = "".join(f"<p><b>{topic}:</b> {escape(finding)}</p>" for topic, finding in findings.items())
    if summary["warnings"]:
        text += f"<h3>Warnings</h3>{bullets(summary['warnings'])}"
    outcomes = {True: "passed", False: "FAILED", None: "not run"}
    rows = [
        [check_title(name), outcomes[check.get("passed")], check.get("message", "")]
        for name, check in (summary.get("checks") or {}).items()
    ]
    return text + table([["check", "outcome", "finding"], *rows] if rows else [], "checks")


def _requirements(result: FitRecord, quantity: Quantity) -> str:
    if not (suited := requirements(result.survey, quantity)):
        return ""
    if not judge(result).trusted:
        return paragraph(f"These errors cannot show that a requirement on {quantity.title} is met.")
    summary = result.summary
    precision = np.array(summary[quantity.error], float) / (1 + np.array(summary["mean_z"], float))
    met = "; ".join(f"{name} ({limit}) in {bin_list(precision <= limit)}" for name, limit in suited.items())
    text = f"The error of {quantity.title}, over 1 + z, meets the requirement of {met}."
    if result.survey.sample is None and quantity is MEAN:
        text += ' To see only those that apply, set sample = "lens" or "source" in the survey file.'
    return paragraph(text)


def _settings(result: FitRecord) -> tables.Table:
    survey = result.survey
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    binning = {
        "z_edges": survey.z_edges.round(6).tolist(),
        "photo_edges": None if survey.photo_edges is None else survey.photo_edges.round(6).tolist(),
        "tomography": survey.tomography,
        "reference samples": ", ".join(survey.reference_names or ()) or None,
    }
    settings = result.settings
    recipe = {f"[{section}]": values for section, values in (settings.pop("recipe", None) or {}).items()}
    if details := result.summary.get("covariance_details"):
        settings["covariance used"] = details
    rows = settings | recipe | binning | {"versions": versions}
    return [[key, _plain(value)] for key, value in rows.items() if value is not None]


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_plain(item)}" for key, item in value.items() if item != "")
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
