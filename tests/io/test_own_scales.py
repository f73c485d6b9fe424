"""SC and CZ at different scales keep their own, also where a file lays them out on the union."""

import numpy as np
import pytest
from input_cases import ANGLES, THETA, blocks_of, load_from, made_up, noted
from numpy.testing import assert_allclose

from sczbayes.survey.pair_order import joint_vector

ARRAYS = made_up()


def padded_by_hand(folder, columns, form):
    used = {p: np.broadcast_to(np.isin(range(5), columns[p]), ARRAYS[p].shape) for p in columns}
    document = {probe: {"data": np.where(used[probe], ARRAYS[probe], np.nan)} for probe in columns}
    for probe in columns if form != "matrix" else ():
        error = ARRAYS[f"{probe}_error"]
        document[probe][form] = error if form == "error" else blocks_of(error)
    if form == "matrix":
        document["covariance"] = {"matrix": ARRAYS["covariance"]}
    document["cz"]["spec_auto"] = ARRAYS["cz"][:, 0]
    return load_from(folder, **ANGLES, **document), joint_vector(used["sc"], used["cz"])


@pytest.mark.parametrize("form", ["error", "covariance", "matrix"])
@pytest.mark.parametrize("sc, cz", [([0, 2, 4], [1, 3]), ([3, 4], [0, 1, 2]), ([0, 2, 4], [1, 2])])
def test_disjoint_or_interleaved_scales_are_taken_apart(sc, cz, form, tmp_path):
    survey, used = padded_by_hand(tmp_path, {"sc": sc, "cz": cz}, form)
    assert not noted(survey, "Masked") and not survey.shared_scales
    for probe, columns in (("sc", sc), ("cz", cz)):
        alone = survey.select(probe)
        assert_allclose(alone.theta, THETA[columns])
        for name in (probe, f"{probe}_error"):
            assert_allclose(getattr(alone, name), ARRAYS[name][..., columns])
    assert_allclose(alone.spec_auto[1, 1], ARRAYS["cz"][1, 0, cz])
    if form == "matrix":
        real = joint_vector(survey.real_points("sc"), survey.real_points("cz"))
        assert_allclose(survey.covariance[np.ix_(real, real)], ARRAYS["covariance"][np.ix_(used, used)])


@pytest.mark.parametrize("sc, cz", [([1, 2, 3, 4], [0, 1, 2]), ([0, 1, 2, 3, 4], [0, 2])])
def test_cuts_of_one_range_stay_masks(sc, cz, tmp_path):
    survey, _ = padded_by_hand(tmp_path, {"sc": sc, "cz": cz}, "error")
    assert_allclose(survey.theta, THETA)
    assert noted(survey, "Masked")


@pytest.mark.parametrize("cz_angles", [[1.5, 4, 10, 25], [50, 80]])
def test_a_table_with_other_angles_for_cz(cz_angles, tmp_path):
    angles = {"sc": [3, 5, 8, 13, 21, 34], "cz": cz_angles}
    rows = [
        f"{probe},{i},{j},{theta},{1 / theta},0.01"
        for probe in angles
        for i, j in np.ndindex(4, 4)
        for theta in angles[probe]
        if 0 < i <= j or (probe == "cz" and i * j)
    ]
    (tmp_path / "w.csv").write_text("\n".join(["probe,i,j,theta,w,error", *rows]))
    survey = load_from(tmp_path, theta_unit="arcmin", table={"file": "w.csv"})
    for probe in angles:
        alone = survey.select(probe)
        assert_allclose(alone.theta * 60, angles[probe])
        assert_allclose(getattr(alone, probe)[0, 1], 1 / np.array(angles[probe]))
    assert not survey.notes
