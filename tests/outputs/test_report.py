import re
import shutil

import numpy as np
import pytest
from made_up import made_up_result
from made_up_general import ASSUMPTIONS, CONDITIONS, GALAXIES, QUASARS, complete_result, general_result

from sczbayes import fit
from sczbayes.outputs.report import report_html
from sczbayes.outputs.terminal import summary_text

ALWAYS = "nz nz_by_bin scattering_matrix"
BAYES = "prior_posterior trace"
GENERAL = f"{BAYES} error_budget sigma_z_budget bias_and_slopes"
SC, CZ = "sc_pairs sc_data", "cz_pairs cz_data"
NO_ANGLES = {"theta": None, "theta_unit": None}
# name -> (what makes the result, its options, its figures besides ALWAYS)
SHAPES = {
    "SC alone, C_ell, one chain, not converged": (
        made_up_result,
        {"probes": "sc", "chains": 1, "ell": np.geomspace(100, 2000, 8), "summary": {"converged": False}}
        | NO_ANGLES,
        f"{BAYES} {SC} mean_z e_z bias rank energy",
    ),
    "CZ alone, 3 x 40, some shells": (
        made_up_result,
        {"z_edges": np.linspace(0, 2, 41), "photo_edges": [0.2, 0.5, 1, 1.5], "probes": "cz", "masked": True}
        | {"shells": list(range(3, 31)), "reference_P": None},
        f"{BAYES} {CZ} mean_z",
    ),
    "point estimate, no errors or angles": (
        made_up_result,
        {"method": "mu", "chains": 1, "draws": 1, "errors": False, "scales": 1, "matter": None, **NO_ANGLES},
        "mean_z e_z sc_pairs cz_pairs",
    ),
    "the ratio estimator": (lambda: fit(general_result().survey, method="ratio"), {}, "mean_z"),
    "one bin without edges, one scale": (
        general_result,
        {"n_photo": 1, "references": (QUASARS,), "sc_scales": None, "edges": False},
        f"{GENERAL} cz_pairs",
    ),
    "no degrees of freedom, so no misfit to show": (
        general_result,
        {"n_photo": 1, "references": (QUASARS,), "sc_scales": None, "summary": {"good_fit": False, "dof": 0}},
        f"{GENERAL} cz_pairs",
    ),
    "two references, multipoles for SC, merged bins without edges, a misfit": (
        general_result,
        {"references": (GALAXIES, QUASARS), "sc_scales": {"ell": [100, 300, 900]}, "edges": False}
        | {"colours": True, "tomography": [[1, 3], [2], [4]], "photo_counts": [1e5] * 4}
        | {"summary": {"good_fit": False}},
        f"{GENERAL} {SC} {CZ} sc_chi2 cz_chi2 sc_residuals cz_residuals",
    ),
}
MARKUP = '<script>document.title = "ran"</script><img src="x"> $\\bad{$ & =1+1'
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize(("make", "options", "figures"), SHAPES.values(), ids=SHAPES)
def test_every_shape_of_survey_gets_its_figures(tmp_path, make, options, figures):
    page = (make(**options).save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert set(re.findall(r'<figure id="(\w+)"', page)) == set(f"{ALWAYS} {figures}".split())
    assert len(page) < 3e6  # small enough to mail
    assert (tmp_path / "nz.png").read_bytes().startswith(b"\x89PNG")


def row_of(page, first_cell):
    return re.findall(r"<td>(.*?)</td>", re.search(f"<tr><td>{re.escape(first_cell)}</td>.*?</tr>", page)[0])


def test_users_sites_are_tabulated_and_a_large_one_hides_no_other():
    level, many = np.random.default_rng(0).normal(3, 0.1, (2, 60)), np.zeros((2, 60, 10, 10)) + np.arange(10)
    page = report_html(general_result(variables={"many": (("a", "b"), many), "level": ((), level)}), {})
    expected = [level.mean(), level.std(), *np.quantile(level, [0.025, 0.5, 0.975])]
    np.testing.assert_allclose(np.array(row_of(page, "level")[1:], float), expected, rtol=1e-3)
    assert row_of(page, "many[1, 8]")[1] == "7"


def test_colours_are_tabulated_against_clustering(general):
    row = row_of(report_html(general, {}).split("Colours against clustering")[1], "2")
    for cell, group in zip(row[1:], ("colours_alone", "clustering_alone", "posterior"), strict=True):
        draws = general.tree[group]["mean_z"].values[..., 1]
        assert [*map(float, cell.split("±"))] == pytest.approx([draws.mean(), draws.std()], abs=5e-5)


def test_the_reasons_for_doubt_come_before_the_evidence(general):
    def sections(result):
        return re.findall(r'<section id="([\w-]+)"', report_html(result, {}))[3:]

    assert sections(general)[0] == "error-budget"
    assert sections(made_up_result(warnings=["Mind this."]))[0] == "verdict"


def test_the_page_and_the_terminal_give_shapes_conditions_and_the_imaging_term():
    result = complete_result({"error_sources": {"noise": {"title": "shot noise", "remedy": "Count more."}}})
    page, text, summary = report_html(result, {}), " ".join(summary_text(result).split()), result.summary
    for shown in (page, text):
        assert all(condition in shown for condition in CONDITIONS)
        assert "No data reach z = 1.4-1.6" in shown and "0.4% of bin 1, 0.5% of bin 2, 1% of bin 3." in shown
        assert "Imaging systematics were detected" in shown and "8.0%" in shown
        assert "is shot noise (53% of the variance). Count more." in shown
    assert page.index(CONDITIONS[0]) < page.index('id="means"')
    row = row_of(page.split('id="widths-and-outliers"')[1], "3")
    for cell, name in zip(row[1:], ("sigma_z", "core_width", "outlier_fraction"), strict=True):
        expected = [summary[name][2], summary[f"{name}_error"][2]]
        assert [*map(float, cell.split("±"))] == pytest.approx(expected, abs=5e-5)
        assert cell.replace("±", "+-") in text


def test_a_budget_of_many_sources_fits_the_terminal():
    budget = {f"imaging_term{n}": [0.001] * 4 for n in range(8)}
    lines = summary_text(general_result(summary={"error_budget": budget})).splitlines()
    assert max(map(len, lines)) <= 100 and any(line.endswith("term7   total") for line in lines)


def test_the_page_holds_the_errors_to_the_requirements_of_the_sample():
    errors = {"mean_z_error": [0.001, 0.003, 0.005, 0.01], "sigma_z_error": [0.004, 0.01, 0.01, 0.1]}
    lens, source = (report_html(general_result(sample=s, summary=errors), {}) for s in ("lens", "source"))
    assert "of Rubin lenses (0.003) in bins 1-3." in lens and "of Rubin lenses (0.03) in bins 1-3." in lens
    assert "of Rubin sources (0.001) in bin 1; Euclid sources (0.002) in bins 1-2." in source
    assert "of Rubin sources (0.003) in bin 1." in source and "lenses" not in source


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    found = [
        path for name in ("chromium", "chromium-browser", "google-chrome") if (path := shutil.which(name))
    ]
    if not found:
        pytest.skip("no Chromium on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found[0], args=OFFLINE)


@pytest.mark.parametrize("n_photo", [4, 20])
def test_the_page_in_a_browser(browser, tmp_path, n_photo):
    result, alone = general_result(n_photo), tmp_path / "report.html"
    shutil.copy(result.save(tmp_path / "fit") / "report.html", alone)
    page, requests, complaints = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(alone.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()] and not complaints
    assert "Yes. The fit converged, and the model fits the data." in page.inner_text("#trust")
    means = [float(item.split()[1]) for item in page.locator("#means li").all_inner_texts()]
    assert means == pytest.approx(result.summary["mean_z"], abs=5e-5)
    assert "is noise" in page.inner_text("#limits")
    assert page.locator("#assumptions li").all_inner_texts() == ASSUMPTIONS
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 12 and min(widths) > 400
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    for width, height in ((1280, 650), (380, 700)):  # a laptop and a phone
        page.set_viewport_size({"width": width, "height": height})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        answers = page.locator("#answers").bounding_box()
        assert answers["y"] + answers["height"] <= height
    assert not page.locator("details table").is_visible()
    page.click("summary")
    assert page.locator("details tr:visible").count() == 1 + result.survey.n_shells


def test_names_stay_text(browser, tmp_path):
    checks = {MARKUP: {"passed": False, "message": MARKUP}}
    summary = {"good_fit": False, "worst_pairs": [MARKUP], "checks": checks, "covariance": MARKUP}
    summary |= {"assumptions": [MARKUP], "conditions": [MARKUP], "error_budget": {MARKUP: [0.001] * 4}}
    references, variables = (
        (GALAXIES | {"name": MARKUP}, QUASARS),
        {MARKUP.replace("/", ""): ((), np.ones((2, 60)))},
    )
    result = general_result(
        name=MARKUP, notes=(MARKUP,), summary=summary, references=references, variables=variables
    )
    page = browser.new_page()
    page.goto((result.save(tmp_path) / "report.html").as_uri())
    assert page.title().startswith(MARKUP) and MARKUP in page.inner_text("h1")
    assert page.inner_text("#verdict li") == page.inner_text("#assumptions li") == MARKUP
    assert page.inner_text("#conditions li") == MARKUP
    assert page.locator("script, img[src=x]").count() == 0
