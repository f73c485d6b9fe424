import runpy
from pathlib import Path

import numpy as np

from sczbayes.io.survey_file import write_survey


def test_a_program_written_for_commit_a70f513(small, small_fit, tmp_path, monkeypatch, no_drawing):
    program = Path(__file__).with_name("program_a70f513.py")
    monkeypatch.setattr("sys.argv", [str(program), str(write_survey(small, tmp_path)), str(tmp_path / "out")])
    found = runpy.run_path(str(program))
    assert found["summary"]["trusted"] and "z_edges" in found["refusal"]
    np.testing.assert_allclose(found["summary"]["mean_z"], small_fit.summary["mean_z"], atol=1e-3)
    for name in ("point", "ratio", "centred"):
        np.testing.assert_allclose(found[name].summary["mean_z"], small_fit.summary["mean_z"], atol=0.03)
