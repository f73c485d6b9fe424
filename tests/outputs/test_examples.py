"""The example scripts, on one small Bayesian fit."""

import io
import json
import os
import runpy
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from made_up import made_up_result

from sczbayes import Result
from sczbayes.io.survey_file import write_survey

ROOT = Path(__file__).resolve().parents[2]
# ArviZ 0.23 announces 1.0 on import.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:arviz")


def run(script, *words):
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(io.StringIO()) as printed:
        patch.setattr("sys.argv", [script, *map(str, words)])
        runpy.run_path(str(ROOT / script), run_name="__main__")
    return printed.getvalue()


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    survey_file = write_survey(made_up_result().survey, folder)
    printed = run("examples/sample_posterior.py", survey_file, "-o", folder / "fit")
    return folder / "fit", printed


def test_sample_posterior(fitted):
    folder, printed = fitted
    summary = Result.load(folder).summary
    assert summary["converged"] and "Outlier fraction" in printed
    assert np.all(np.abs(summary["e_z"]) < 4 * np.array(summary["e_z_error"]))
    assert json.loads((folder / "delta_z.json").read_text())["sigma"] == pytest.approx(
        summary["mean_z_error"], rel=0.01
    )
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert all(f'<figure id="{name}"' in page for name in ("nz_by_bin", "sc_pairs", "cz_pairs", "trace"))


@pytest.mark.filterwarnings("ignore::matplotlib.MatplotlibDeprecationWarning:arviz")
def test_arviz_diagnostics(fitted):
    folder, _ = fitted
    printed = run("examples/arviz_diagnostics.py", folder)
    means = [float(line.split()[1]) for line in printed.splitlines() if line.startswith("mean_z[")]
    assert means == pytest.approx(Result.load(folder).summary["mean_z"], abs=1e-5)
    assert "elpd_loo" in printed and "Sensitivity of the means to the prior: [0." in printed
    drawn = {path.stem for path in (folder / "arviz").glob("*.png")}
    assert drawn == {"trace", "rank", "energy", "pair", "posterior_predictive"}


def test_arviz_opens_the_file_without_warnings(fitted, recwarn):
    import arviz

    recwarn.clear()
    data = arviz.from_netcdf(fitted[0] / "posterior.nc")
    assert data.posterior["P"].dims == ("chain", "draw", "z", "photo_bin")
    assert data.sample_stats["diverging"].dtype == bool
    assert not recwarn.list


def test_readme_figures(fitted, tmp_path):
    run("docs/figures/make.py", fitted[0], "-o", tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["calibration.png", "nz.png"]
