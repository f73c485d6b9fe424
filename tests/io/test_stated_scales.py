"""Scales that other tools' files state for themselves, or that differ from slice to slice."""

import numpy as np
import pytest
import sacc
from astropy.cosmology import FlatLambdaCDM
from input_cases import THETA, load_from, made_up, noted
from numpy.testing import assert_allclose

from sczbayes import InputError
from sczbayes.theory import ELL, multipole_operator

ARRAYS = made_up()
Z = np.array([0.3, 0.5, 0.7, 0.9])
LENGTHS = np.array([0.5, 1, 2, 4, 8])
UNIVERSE = FlatLambdaCDM(70, 0.3)  # not our own, as it would not be the user's


def through(reader, folder, slice_angles, **document):
    """SC at THETA, and CZ at `slice_angles` (slice, d) in degrees."""
    pairs = [("sc", i, j, THETA) for i, j in zip(*np.triu_indices(3), strict=True)]
    pairs += [("cz", i, j, slice_angles[i]) for i, j in np.ndindex(4, 3)]
    content, lines = sacc.Sacc(), ["probe,i,j,theta_deg,w"]
    for name in ("sc0", "sc1", "sc2", "cz0", "cz1", "cz2", "cz3"):
        content.add_tracer("Misc", name)
    for probe, i, j, theta in pairs:
        w, path = ARRAYS[probe][i, j], folder / f"{probe}{i + 1}_{j + 1}"
        header = "# {'sep_units': 'deg'}\n r_nom xi DD npairs x".replace("\n ", "\n")
        np.savetxt(path, np.c_[theta, w, np.ones((5, 3))], header=header, comments="#")
        lines += [f"{probe},{i + 1},{j + 1},{x},{y}" for x, y in zip(theta, w, strict=True)]
        for x, y in zip(theta, w, strict=True):
            content.add_data_point(
                "galaxy_density_xi", (f"{probe}{i}", f"sc{j}"), y, theta=x, theta_unit="degrees"
            )
    (folder / "w.csv").write_text("\n".join(lines))
    patterns = {"sc": "sc{i}_{j}", "cz": "cz{i}_{j}"}
    tracers = {"photo_tracers": ["sc0", "sc1", "sc2"], "spec_tracers": ["cz0", "cz1", "cz2", "cz3"]}
    if reader == "sacc":
        content.save_fits(str(folder / "w.fits"), overwrite=True)
    table = {"sacc": {"file": "w.fits", **tracers}, "table": {"file": "w.csv"}}.get(reader, patterns)
    return load_from(folder, **document | {reader: table | document.get(reader, {})})


def angles(distance):
    return np.degrees(LENGTHS / distance(Z).value[:, None])


@pytest.mark.parametrize("reader", ["sacc", "table", "treecorr", "cute"])
@pytest.mark.parametrize("kind", ["comoving", "physical"])
def test_angles_that_are_fixed_in_length(reader, kind, tmp_path):
    distance = UNIVERSE.comoving_distance if kind == "comoving" else UNIVERSE.angular_diameter_distance
    survey = through(reader, tmp_path, angles(distance))
    [scales] = survey.cz_scales
    assert scales.kind == kind and not noted(survey, "Masked")
    assert_allclose(scales.centres, LENGTHS, rtol=0.04)
    assert_allclose(survey.sc_scales.centres, THETA)
    assert_allclose(survey.cz, ARRAYS["cz"])


def test_slices_with_unrelated_angles_each_keep_their_own(tmp_path):
    theta = THETA * np.array([[1], [1.3], [0.85], [1.15]])
    survey = through("table", tmp_path, theta)
    assert_allclose([scales.centres for scales in survey.cz_scales], theta)
    assert_allclose(survey.cz, ARRAYS["cz"])
    assert noted(survey, "a reference sample of its own")


def test_the_survey_files_scales_must_be_those_of_the_files(tmp_path):
    theta = angles(UNIVERSE.angular_diameter_distance)
    stated = {"r_edges": (500 * 2 ** np.arange(-0.5, 5)).tolist(), "r_unit": "kpc", "r_kind": "physical"}
    survey = through("table", tmp_path, theta, cz=stated, theta=THETA.tolist(), theta_unit="deg")
    assert_allclose(survey.cz_scales[0].centres, LENGTHS)
    for document in (
        {"cz": stated | {"r_kind": "comoving"}},
        {"cz": {"theta": THETA.tolist(), "theta_unit": "deg"}},
        {"sc": {"theta": THETA.tolist(), "theta_unit": "arcmin"}},
        {"theta": (2 * THETA).tolist(), "theta_unit": "deg"},
    ):
        with pytest.raises(InputError, match=r"differs? from the scales in \[table\]"):
            through("table", tmp_path, theta, **document)


@pytest.mark.parametrize(
    "reader, document",
    [
        ("sacc", {"theta_unit": "arcmin"}),
        ("sacc", {"sacc": {"theta_unit": "rad"}}),
        ("treecorr", {"treecorr": {"theta_unit": "arcmin"}}),
    ],
)
def test_a_unit_that_contradicts_the_files_is_refused(reader, document, tmp_path):
    with pytest.raises(InputError, match="gives its angles in deg, but theta_unit is"):
        through(reader, tmp_path, [THETA] * 4, **document)


def test_one_bin_of_treecorr_spans_its_whole_range(tmp_path):
    header = (
        "## {'min_sep': np.float64(1.0), 'max_sep': 9, 'nbins': 1, 'sep_units': 'arcmin'}\n# r_nom xi DD\n"
    )
    (tmp_path / "1_1").write_text(header + "3 0.1 20\n")
    [scales] = load_from(tmp_path, treecorr={"cz": "{i}_{j}"}).cz_scales
    assert_allclose([scales.low, scales.high], [[1 / 60], [9 / 60]])


def test_a_top_hat_window_is_constant_over_its_multipoles(tmp_path):
    content, edges = sacc.Sacc(), [20, 40, 80, 160]
    content.add_tracer("Misc", "a")
    for low, high in zip(edges, edges[1:], strict=False):
        window = sacc.TopHatWindow(low, high)
        content.add_data_point("galaxy_density_cl", ("a", "a"), 1.0, ell=1.5 * low, window=window)
    content.save_fits(str(tmp_path / "cl.fits"))
    scales = load_from(
        tmp_path, photo_edges=[0.2, 1], sacc={"file": "cl.fits", "photo_tracers": ["a"]}
    ).sc_scales
    found = multipole_operator(scales.low, scales.high, scales.weight_power) @ ELL**-1.2
    assert_allclose(
        found, [np.mean((np.arange(low, 2 * low) + 0.5) ** -1.2) for low in edges[:-1]], rtol=2e-3
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda line: ",".join(line.split()) + ",,",
        lambda line: ";".join(line.split()).replace(".", ","),
        lambda line: "\t".join(line.split()).replace(".", ","),
        lambda line: ",".join(f'"{cell}"' for cell in line.split()).replace(".", ","),
    ],
)
@pytest.mark.parametrize("reader", ["cute", "treecorr"])
def test_a_programs_table_that_went_through_a_spreadsheet(reader, saved, tmp_path):
    lines = ["## {'sep_units': 'deg'}", "# r_nom xi DD RR DR", "0.125 -1.234 1.500 2 3e2", "1.250 0.5 1 2 3"]
    (tmp_path / "1_1").write_bytes("\r\n".join(map(saved, lines)).encode("utf-8-sig"))
    survey = load_from(tmp_path, **{reader: {"cz": "{i}_{j}"}})
    assert (survey.theta.tolist(), survey.cz[0, 0].tolist()) == ([0.125, 1.25], [-1.234, 0.5])
