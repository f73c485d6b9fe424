"""The names of stored fits and simulations."""

import numpy as np
import pytest

from sczbayes import Survey
from sczbayes.studies.keys import survey_key
from sczbayes.studies.plan import plan_study

ARRAYS = {"sc": np.eye(2)[..., None] * np.ones(2), "cz": np.ones((2, 2, 2)), "P": np.eye(2)}
SURVEY_FILE = """
z_edges = [0.25, 0.5, 0.75]
ell = [100, 200]
sc.data = "data.npz:sc"
cz.data = "data.npz:cz"
reference.P = "data.npz:P"
"""


def source_keys(folder, **surveys):
    return [
        case.source.key(0) for case in plan_study({"surveys": surveys, "methods": {"mu": {}}}, folder, folder)
    ]


def test_the_names_that_the_first_release_stored_are_kept(tmp_path):
    np.savez(tmp_path / "data.npz", **ARRAYS)
    (tmp_path / "survey.toml").write_text(SURVEY_FILE)
    keys = source_keys(tmp_path, simulated={"preset": "small"}, stored={"file": "survey.toml"})
    assert keys == ["0c0315c277cb0d1ac9dd", "caa2a2b0d7b77e42c520"]


def test_every_later_setting_of_a_simulation_counts(tmp_path):
    reference = {"z_range": [0.5, 0.9]}
    changes = [
        *({}, {"distortions": True}, {"bin_bias": [1.2]}, {"colour_samples": 5}, {"mode": "maps"}),
        *({"references": [reference]}, {"references": [reference | {"bias": 3}]}),
    ]
    surveys = {f"s{n}": {"preset": "small", "mode": "gaussian"} | change for n, change in enumerate(changes)}
    assert len({*source_keys(tmp_path, **surveys)}) == len(changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"photo_slopes": [1, 2]},
        {"spec_edges": [0.25, 0.4, 0.75]},
        {"spec_normalised": True},
        {"cz_scales": {"ell": [100, 200], "ell_edges": [90, 110, 300]}},
    ],
)
def test_every_later_field_of_a_survey_counts(changes):
    survey = Survey(z_edges=[0.25, 0.5, 0.75], ell=[100, 200], sc=ARRAYS["sc"], cz=ARRAYS["cz"])
    assert survey_key(survey.replace(**changes)) != survey_key(survey) == survey_key(survey.replace(name="a"))
