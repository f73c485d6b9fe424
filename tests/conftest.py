from pathlib import Path

import numpy as np
import pytest
from made_up import made_up_result
from made_up_general import GALAXIES, QUASARS, general_result
from surveys import PAPER_FILE, small_survey

import sczbayes
from sczbayes.cli.demo import SURVEY_FILE

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
SLOW_FIRST = ("test_tutorials", "fitting", "comparisons", "model", "studies", "diagnostics", "sampling")


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have the most tests


def pytest_collection_modifyitems(items):
    """Files that compile and fit go first, so that the workers end together."""
    items.sort(key=lambda item: [*(f"tests/{name}" in item.nodeid for name in SLOW_FIRST), True].index(True))


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def demo():
    return sczbayes.load(SURVEY_FILE)


@pytest.fixture(scope="session")
def demo_fit(demo):
    return sczbayes.fit(demo)


@pytest.fixture(scope="session")
def paper():
    return sczbayes.load(PAPER_FILE)


@pytest.fixture(scope="session")
def paper_model(paper):
    return sczbayes.numpyro_model(paper, model="paper")


@pytest.fixture(scope="session")
def paper_fit(paper):
    return sczbayes.fit(paper, model="paper")


@pytest.fixture(scope="session")
def small():
    return small_survey()


@pytest.fixture(scope="session")
def small_fit(small):
    return sczbayes.fit(small, model="paper")


@pytest.fixture(scope="session")
def result():
    return made_up_result(photo_counts=[1e5, 3e5, 2e5, 1e5], tomography=[[1, 2], [3], [4]], masked=True)


@pytest.fixture(scope="session")
def general():
    """A made-up result with every optional part: two references, colours, a budget and a user's term."""
    variables = {"stray_light": ((), np.random.default_rng(0).normal(3, 0.1, (2, 60)))}
    return general_result(references=(GALAXIES, QUASARS), colours=True, variables=variables)


@pytest.fixture(scope="session")
def saved(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("saved") / "fit")


@pytest.fixture
def no_drawing(monkeypatch):
    """Skip the figures, which take most of a save's time."""
    monkeypatch.setattr("sczbayes.outputs.figures.draw_figures", lambda *_: {})
    monkeypatch.setattr("sczbayes.outputs.figures.write_nz_png", lambda result, path: path.touch())
