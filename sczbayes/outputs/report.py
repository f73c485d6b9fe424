"""report.html: one page with its figures inside, no script, and nothing to fetch."""

import json
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from ..result import FitRecord, flat_draws
from ..verdict import REQUIREMENTS, check_title, judge, results_table

_DATA_CAPTION = (
    "{} data (points) and best model (lines) for the strongest and the worst-fitting pairs. "
    "Below, their residuals, on the range of all pairs in grey. Neighbouring scales are correlated."
)
_CHI2_CAPTION = (
    "χ² per point of each {} pair; near 1 is good, and strong pairs fall below it as they set the "
    "amplitudes. Crosses mark pairs that fail. Grey cells were not measured, or repeat another."
)
CAPTIONS = {
    "nz": "n(z) of each tomographic bin, labelled by its photo-z range: the mean, with 68% and 95% bands.",
    "e_z": "e_z with 68% (thick) and 95% (thin) intervals, on the Euclid and Rubin requirements.",
    "mean_z": "How well each mean redshift is known. Points below a line meet that requirement.",
    "scattering_matrix": "The fraction of each photo-z bin in each true-z shell. Columns sum to 1.",
    "scattering_errors": "The error of each entry: half the width of its 68% interval.",
    "sc_data": _DATA_CAPTION.format("Self-calibration (SC)"),
    "sc_chi2": _CHI2_CAPTION.format("SC"),
    "cz_data": _DATA_CAPTION.format("Clustering-redshift (CZ)"),
    "cz_chi2": _CHI2_CAPTION.format("CZ"),
    "bias": "The linear bias of the photometric galaxies in each shell, with 68% intervals.",
    "prior_posterior": "Mean z before and after the data, with 68% and 95% intervals. "
    "Labels give the factor by which the error shrank. Near 1, the prior sets the answer.",
    "trace": "Trace, one colour a chain. Chains that mix overlap without trends. Red ticks are divergences.",
    "rank": "Ranks of the mean z that mixes worst. Chains that agree stay near the dashed line.",
    "energy": "Energy. Transitions far narrower than the marginal, or a BFMI under 0.3, mean poor mixing.",
}
_WIDE = ("nz", "bias", "prior_posterior", "trace")
_NO_BIAS = "The bias needs [theory] in the survey file and, with CZ alone, spec_auto under [cz]."
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(result: FitRecord, figures: Mapping[str, str]) -> str:
    """The page, from SVG figures by name. All text passes through `escape`."""

    def show(*names: str, otherwise: str = "") -> str:
        drawn = "".join(_figure(name, figures[name]) for name in names if name in figures)
        return f'<div class="figures">{drawn}</div>' if drawn else _note(otherwise)

    rows, notes = results_table(result)
    sections = {
        "Redshift distributions": show("nz"),
        "Mean redshifts": _table(rows, "numbers")
        + _note(" ".join(notes))
        + _requirements(result)
        + show("e_z", "mean_z"),
        "Scattering matrix": show("scattering_matrix", "scattering_errors") + _matrix_table(result),
        "Data against model": show("sc_data", "sc_chi2", "cz_data", "cz_chi2") + _checks(result.summary),
        "Galaxy bias": show("bias", otherwise=_NO_BIAS),
        "Prior against posterior": show("prior_posterior", otherwise="This result holds no prior draws."),
        "Sampling": show("trace", "rank", "energy", otherwise="This method samples no chains."),
        "Settings": _table([["setting", "value"], *_settings(result)]),
    }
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
{_verdict(result)}
<nav>{links}</nav>
{body}
<p class="note">Made with sczbayes, after the method of Zheng et al., arXiv:2409.12009.</p>
</body>
</html>
"""
    return page.encode("utf-8", "replace").decode()  # a name from a path need not be valid Unicode


def _overview(result: FitRecord) -> str:
    survey, settings, sizes = result.survey, result.settings, result.tree["posterior"].sizes
    sampled = "sample_stats" in result.tree.children
    draws = f"{sizes['chain']} × {sizes['draw']}" if sampled else sizes["chain"] * sizes["draw"]
    return (
        f"Method {settings['method']} · {str(settings['probes']).upper()} · {survey.n_photo} photo-z bins, "
        f"{survey.n_shells} shells, {survey.n_scales} scales · "
        f"covariance: {result.summary.get('covariance') or 'none'} · {draws} draws"
    )


def _verdict(result: FitRecord) -> str:
    verdict = judge(result)
    findings = "".join(f"<p><b>{topic}:</b> {escape(text)}</p>" for topic, text in verdict.findings.items())
    if warnings := "".join(f"<li>{escape(warning)}</li>" for warning in result.summary["warnings"]):
        findings += f"<p><b>Warnings:</b></p><ul>{warnings}</ul>"
    headline = f"<h2>{escape(verdict.headline)}</h2>"
    return f'<section id="verdict" class="{verdict.level}">{headline}{findings}</section>'


def _requirements(result: FitRecord) -> str:
    if not judge(result).reliable:
        return "<p>These errors cannot show that the Euclid or Rubin requirement is met.</p>"
    summary = result.summary
    precision = np.array(summary["mean_z_error"], float) / (1 + np.array(summary["mean_z"], float))
    met = " and ".join(
        f"{name}'s {limit} in {(precision <= limit).sum()} of {len(precision)} bins"
        for name, limit in REQUIREMENTS.items()
    )
    text = f"The error of mean z, over 1 + z, is within {met}."
    if summary["e_z_reference"] != "given":
        text += " With no reference given, e_z is the shift from the nominal photo-z mean, not an error."
    return f"<p>{escape(text)}</p>"


def _matrix_table(result: FitRecord) -> str:
    low, median, high = np.quantile(flat_draws(result, "P"), (0.16, 0.5, 0.84), axis=0)
    edges = result.survey.z_edges
    rows = [["shell \\ photo-z bin", *(str(j + 1) for j in range(median.shape[1]))]]
    for k, (values, errors) in enumerate(zip(median, (high - low) / 2, strict=True)):
        cells = (f"{value:.3f}±{error:.3f}" for value, error in zip(values, errors, strict=True))
        rows.append([f"{k + 1}: {edges[k]:.4g}-{edges[k + 1]:.4g}", *cells])
    return f"<details><summary>P in numbers</summary>{_table(rows, 'numbers')}</details>"


def _checks(summary: Mapping[str, Any]) -> str:
    outcomes = {True: "passed", False: "FAILED", None: "not run"}
    rows = [
        [check_title(name), outcomes[check.get("passed")], check.get("message", "")]
        for name, check in (summary.get("checks") or {}).items()
    ]
    return _table([["check", "outcome", "finding"], *rows], "checks") if rows else ""


def _settings(result: FitRecord) -> list[list[str]]:
    survey = result.survey
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    binning = {
        "z_edges": survey.z_edges.round(6).tolist(),
        "photo_edges": survey.photo_edges.round(6).tolist(),
        "tomography": survey.tomography,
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


def _figure(name: str, svg: str) -> str:
    source, caption = b64encode(svg.encode()).decode(), escape(CAPTIONS[name])
    return (
        f'<figure id="{name}" class="{"wide" if name in _WIDE else "half"}">'
        f'<img alt="{caption}" src="data:image/svg+xml;base64,{source}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(rows: Sequence[Sequence[str]], kind: str = "words") -> str:
    head = "".join(f"<th>{escape(cell)}</th>" for cell in rows[0])
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows[1:])
    return f'<div class="scroll"><table class="{kind}"><tr>{head}</tr>{body}</table></div>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
