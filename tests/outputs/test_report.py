import re
import shutil

import numpy as np
import pytest
from made_up import made_up_result

from sczbayes.outputs.report import CAPTIONS

SC, CZ = {"sc_data", "sc_chi2"}, {"cz_data", "cz_chi2"}
BAYES = {"prior_posterior", "trace", "rank", "energy"}
NO_ANGLES = {"theta": None, "theta_unit": None}
# name -> (options of made_up_result, figures that do not apply)
SHAPES = {
    "SC alone, C_ell, one chain": (
        {"probes": "sc", "chains": 1, "ell": np.geomspace(100, 2000, 8), "matter": None, **NO_ANGLES},
        CZ | {"bias"},
    ),
    "CZ alone, 3 x 40, some shells": (
        {"z_edges": np.linspace(0, 2, 41), "photo_edges": [0.2, 0.5, 1, 1.5], "probes": "cz", "masked": True}
        | {"shells": list(range(3, 31)), "reference_P": None},
        SC | {"bias"},
    ),
    "32 x 32": ({"z_edges": np.linspace(0.2, 1.8, 33), "matter": None}, {"bias"}),
    "point estimate, no errors or angles": (
        {"method": "mu", "chains": 1, "draws": 1, "errors": False, "scales": 1, "matter": None, **NO_ANGLES},
        BAYES | {"bias", "sc_chi2", "cz_chi2"},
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
@pytest.mark.parametrize(("options", "absent"), SHAPES.values(), ids=SHAPES)
def test_every_shape_of_survey_gets_its_figures(tmp_path, options, absent):
    page = (made_up_result(**options).save(tmp_path) / "report.html").read_text(encoding="utf-8")
    assert set(re.findall(r'<figure id="(\w+)"', page)) == set(CAPTIONS) - absent
    assert len(page) < 3e6  # small enough to mail
    assert (tmp_path / "nz.png").read_bytes().startswith(b"\x89PNG")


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


def test_the_page_in_a_browser(browser, saved, tmp_path):
    alone = tmp_path / "report.html"
    shutil.copy(saved / "report.html", alone)
    page, requests, complaints = browser.new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(alone.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()] and not complaints
    assert page.locator("h2").first.inner_text().startswith("The fit converged, and the model fits the data.")
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(CAPTIONS) and min(widths) > 400
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    assert not page.locator("details table").is_visible()
    page.click("summary")
    assert page.locator("details tr:visible").count() == 5
    for width in (1400, 380):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_names_stay_text(browser, tmp_path):
    checks = {MARKUP: {"passed": False, "message": MARKUP}}
    summary = {"good_fit": False, "worst_pairs": [MARKUP], "checks": checks, "covariance": MARKUP}
    result = made_up_result(name=MARKUP, warnings=[MARKUP], summary=summary, probes="sc", method="mu")
    page = browser.new_page()
    page.goto((result.save(tmp_path) / "report.html").as_uri())
    assert page.title().startswith(MARKUP) and MARKUP in page.inner_text("h1")
    assert page.inner_text("#verdict li") == MARKUP
    assert page.locator("script, img[src=x]").count() == 0
