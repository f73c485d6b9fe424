"""report.html: one page with its figures inside, no script, and nothing to fetch."""

import json
from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from ..results.findings import bin_list, limits, spectra_ranges
from ..results.record import FitRecord
from ..results.verdict import REQUIREMENTS, check_title, judge
from . import tables
from .captions import CAPTIONS, WIDE

_NO_BIAS = (
    "This fit has no parameters for the bias. To estimate it from fitted amplitudes, give [theory] in the "
    "survey file and, with CZ alone, spec_auto under [cz]."
)
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(result: FitRecord, figures: Mapping[str, bytes]) -> str:
    """The page, from SVG or PNG figures by name. All text passes through `escape`."""
    sections = {title: content for title, content in _sections(result, figures).items() if content}
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    links = "".join(f'<a href="#{anchor}">{title}</a>' for title, anchor in anchors.items())
    body = "\n".join(
        f'<section id="{anchors[title]}"><h2>{title}</h2>{content}</section>'
        for title, content in sections.items()
    )
    name = escape(result.survey.name)
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{name}: redshift calibration</title>
<style>{files(__package__).joinpath("report.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header><h1>Redshift calibration: {name}</h1><p>{escape(_overview(result))}</p></header>
{_answers(result)}
<nav>{links}</nav>
{body}
<p class="note">Made with sczbayes, after the method of Zheng et al., arXiv:2409.12009.</p>
</body>
</html>
"""
    return page.encode("utf-8", "replace").decode()  # a name from a path need not be valid Unicode


def _sections(result: FitRecord, figures: Mapping[str, bytes]) -> dict[str, str]:
    def show(*names: str, beside: str = "") -> str:
        drawn = "".join(_figure(name, figures[name]) for name in names if name in figures) + beside
        return drawn and f'<div class="figures">{drawn}</div>'

    summary, (rows, notes) = result.summary, tables.results_table(result)
    budget, colours = _table(tables.budget_table(result)), _table(tables.colours_table(result))
    terms = _table(tables.terms_table(result))
    against_scale = (f"{probe}_{kind}" for kind in ("data", "residuals", "chi2") for probe in ("cz", "sc"))
    budget_note = _note("Each source's error of mean z. They add in quadrature.")
    sections = {
        "Error budget": budget and show("error_budget", beside=f"<div>{budget}{budget_note}</div>"),
        "Redshift distributions": show("nz", "nz_by_bin"),
        "Mean redshifts": _table(rows)
        + _note(" ".join(notes))
        + _requirements(result)
        + (colours and "<h3>Colours against clustering</h3>" + colours)
        + show("mean_z", "e_z", "prior_posterior", "scattering_matrix")
        + f"<details><summary>P in numbers</summary>{_table(tables.matrix_table(result))}</details>",
        "Bias and slopes": show("bias_and_slopes", "bias") or _note(_NO_BIAS),
        "Data against model": show("cz_pairs", "sc_pairs", *against_scale),
        "Your terms": terms
        and terms
        + _note(f"Entries are numbered from 1. At most {tables.MAX_TERM_ROWS} are listed here.")
        + show("term_trace"),
        "Assumptions": _list(summary.get("assumptions") or ()),
        "Verdict": _verdict(result),
        "Sampling": show("trace", "rank", "energy"),
        "Settings": _table([["setting", "value"], *_settings(result)], "words"),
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
    answer = "Yes." if verdict.trusted else "No." if verdict.faults else "Not fully."
    return f"""<div id="answers" class="{"many" if len(rows) > 6 else "few"}">
<section id="trust" class="{verdict.level}"><h2>Can I trust the mean redshifts?</h2>
<p><b>{answer}</b> {escape(verdict.headline)}</p>{further and f"<p>See the {further}.</p>"}</section>
<section id="means"><h2>What are they?</h2><ol>{means}</ol></section>
<section id="limits"><h2>What limits them?</h2>{_list(limits(result))}</section>
</div>"""


def _verdict(result: FitRecord) -> str:
    verdict, summary = judge(result), result.summary
    findings = {"Trusted": "yes." if verdict.trusted else "no.", **verdict.findings}
    text = "".join(f"<p><b>{topic}:</b> {escape(finding)}</p>" for topic, finding in findings.items())
    if summary["warnings"]:
        text += f"<h3>Warnings</h3>{_list(summary['warnings'])}"
    outcomes = {True: "passed", False: "FAILED", None: "not run"}
    rows = [
        [check_title(name), outcomes[check.get("passed")], check.get("message", "")]
        for name, check in (summary.get("checks") or {}).items()
    ]
    return text + _table([["check", "outcome", "finding"], *rows] if rows else [], "checks")


def _requirements(result: FitRecord) -> str:
    if not judge(result).trusted:
        return "<p>These errors cannot show that the Euclid or Rubin requirement is met.</p>"
    summary = result.summary
    precision = np.array(summary["mean_z_error"], float) / (1 + np.array(summary["mean_z"], float))
    met = " and ".join(
        f"{name}'s {limit} in {bin_list(precision <= limit)}" for name, limit in REQUIREMENTS.items()
    )
    text = f"The error of mean z, over 1 + z, is within {met}."
    if summary["e_z_reference"] != "given" and result.survey.photo_edges is not None:
        text += " With no reference given, e_z is the shift from the nominal photo-z mean, not an error."
    return f"<p>{escape(text)}</p>"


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


def _figure(name: str, image: bytes) -> str:
    kind, caption = "png" if image.startswith(b"\x89PNG") else "svg+xml", escape(CAPTIONS[name])
    return (
        f'<figure id="{name}" class="{"wide" if name in WIDE else "half"}"><div class="scroll">'
        f'<img alt="{caption}" src="data:image/{kind};base64,{b64encode(image).decode()}"></div>'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(rows: tables.Table, kind: str = "numbers") -> str:
    if not rows:
        return ""
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows[1:])
    return f'<div class="scroll"><table class="{kind}"><tr>{head}</tr>{body}</table></div>'


def _list(sentences: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return items and f"<ul>{items}</ul>"


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
