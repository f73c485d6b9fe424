"""Files from earlier releases must keep opening. Never regenerate one; add a file for each new format."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from published import assert_same_survey

from sczbayes import Result, export
from sczbayes.cli import main
from sczbayes.sampling.checkpoint import read_draws

FORMAT_1 = Path(__file__).with_name("format_1.nc")  # a Bayesian fit of 3 bins, stopped after 2 x 16 draws
FORMAT_2 = FORMAT_1.with_name("format_2.nc")  # the ratio estimator, with two references and colours
FORMAT_3 = FORMAT_1.with_name("format_3.nc")  # a point estimate of a lens sample, with a cut of scales
MEAN_Z = [0.72735581, 0.81862809]


def test_format_1_loads():
    result = Result.load(FORMAT_1)
    assert result.posterior["P"].sizes == {"chain": 2, "draw": 16, "z": 3, "photo_bin": 3}
    assert result.summary["mean_z"] == pytest.approx(MEAN_Z)
    np.testing.assert_allclose(result.posterior["mean_z"].mean(("chain", "draw")), MEAN_Z)
    assert result.settings["seed"] == 0 and result.versions["sczbayes"] == "0.1.0"
    survey = result.survey
    assert (survey.name, survey.tomography, survey.shells) == ("tiny", ((1, 2), (3,)), (1, 2, 3))
    assert np.isnan(survey.sc).sum() == 5 and survey.cz_covariance.shape == (3, 3, 4, 4)
    assert survey.select("cz").probes == "cz"


def test_format_1_still_reports_and_exports(tmp_path, capsys):
    shutil.copy(FORMAT_1, tmp_path / "posterior.nc")
    assert main(["report", str(tmp_path)]) == 0
    assert "NOT CONVERGED" in capsys.readouterr().out
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(f'<figure id="{name}"' in page for name in ("nz_by_bin", "sc_pairs", "cz_data", "rank"))
    with pytest.warns(UserWarning, match="did not converge"):
        rows = np.loadtxt(export(tmp_path, "csv", tmp_path / "draws.csv"), delimiter=",", skiprows=1)
    np.testing.assert_allclose(0.1 * rows[:, 2] @ rows[:, 4:6] / 32, MEAN_Z)


def test_format_1_has_the_fields_that_came_later():
    survey = Result.load(FORMAT_1).survey
    assert_same_survey(survey, survey.replace(realisation_kind=survey.realisation_kind))
    assert survey.spec_labels == ("spec 1", "spec 2", "spec 3") and survey.shared_scales


def test_format_2_loads_reports_and_exports(tmp_path):
    result = Result.load(FORMAT_2)
    assert result.summary["mean_z"] == pytest.approx([0.62335362, 0.71163755])
    survey = result.survey
    assert survey.reference_names == ("lrg", "qso") and survey.spec_edges[2].tolist() == [0.5, 0.6]
    assert [scales.kind for scales in (survey.sc_scales, *survey.cz_scales)] == ["ell", "theta", "comoving"]
    assert survey.P_samples.shape == (6, 4, 3) and survey.photo_edges is None and survey.cosmology.h == 0.7
    assert_same_survey(survey, survey.replace(realisation_kind=survey.realisation_kind))
    shutil.copy(FORMAT_2, tmp_path / "posterior.nc")
    assert main(["report", str(tmp_path)]) == 0
    assert main(["export", str(tmp_path), "--format", "csv", "-o", str(tmp_path / "draws.csv")]) == 0


def test_format_3_loads():
    result = Result.load(FORMAT_3)
    assert result.summary["mean_z"] == pytest.approx([0.43321319, 0.56730776])
    survey = result.survey
    assert (survey.sample, survey.scale_cuts, survey.cz_cut.sum()) == ("lens", ("3- comoving Mpc",), 2)
    assert_same_survey(survey, survey.replace(realisation_kind=survey.realisation_kind))


def test_a_stretch_of_checkpoint_format_2_loads():
    draws = read_draws(FORMAT_1.parent, "format_2")
    assert draws.whitened.shape == draws.gradient.shape == (8, 128)
    assert draws.potential.mean() == pytest.approx(129.06883) and draws.n_steps.sum() == 155
