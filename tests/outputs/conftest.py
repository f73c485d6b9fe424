import pytest
from made_up import made_up_result


@pytest.fixture(scope="session")
def result():
    return made_up_result(photo_counts=[1e5, 3e5, 2e5, 1e5], tomography=[[1, 2], [3], [4]], masked=True)


@pytest.fixture(scope="session")
def saved(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("saved") / "fit")


@pytest.fixture
def no_drawing(monkeypatch):
    """Skip the figures, which take most of a save's time."""
    monkeypatch.setattr("sczbayes.outputs.figures.draw_figures", lambda *_: {})
    monkeypatch.setattr("sczbayes.outputs.figures.write_nz_png", lambda result, path: path.touch())
