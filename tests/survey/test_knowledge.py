"""What a survey knows from outside its correlations: slopes, areas, biases and colours."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_cases import noted
from numpy.testing import assert_allclose, assert_array_equal
from published import Z_EDGES, colours, load_document
from scipy import stats

from sczbayes import InputError, Survey, load
from sczbayes.io.survey_file import write_survey

CZ = np.ones((4, 3))
FINE = np.linspace(0, 2, 201)
Z = (FINE[1:] + FINE[:-1]) / 2
CURVES = stats.norm.pdf(Z, [[0.7], [1.0], [1.3]], 0.1)


def survey_of(**keywords):
    return Survey(**{"z_edges": Z_EDGES, "photo_bins": 3, "cz": CZ} | keywords)


def from_file(folder, cz=(), **document):
    return load_document(
        folder, {"z_edges": Z_EDGES, "photo_bins": 3, "cz": {"data": CZ, **dict(cz)}} | document
    )


def test_every_key_reaches_its_field(tmp_path):
    slopes = {"photo_slopes": [0.5, 1, 2], "spec_slopes": np.arange(4.0), "slope_error": 0.2}
    slopes["photo_slope_error"] = [0.1, np.nan, 0.3]
    prior = {"P_samples": colours(), "z_range": [[0, 0.6], [0.3, 0.9], [0.5, np.inf]]}
    prior |= {"bias_slope": 1.0, "bias_slope_error": [0, 0.5, 1]}
    areas = {"area_deg2": 900, "spec_area_deg2": 300}
    for survey in (
        survey_of(**slopes, **prior, **areas),
        from_file(tmp_path, **areas, magnification=slopes, prior=prior),
    ):
        assert (survey.photo_slopes.tolist(), survey.spec_slopes.tolist()) == ([0.5, 1, 2], [0, 1, 2, 3])
        assert_array_equal(
            np.r_[survey.photo_slope_error, survey.spec_slope_error], [0.1, 0.2, 0.3] + [0.2] * 4
        )
        assert (survey.bias_slope.tolist(), survey.bias_slope_error.tolist()) == ([1] * 3, [0, 0.5, 1])
        assert survey.spec_areas.tolist() == [300] * 4 and survey.z_range[2].tolist() == [0.5, 1]
        assert_array_equal(survey.P_samples, colours())
        assert survey.select(spec_bins=[2, 4]).spec_slopes.tolist() == [1, 3] and not survey.notes


def test_what_is_left_out_has_a_stated_default():
    survey = survey_of(area_deg2=900, photo_slopes=1.5)
    assert survey.spec_areas.tolist() == [900] * 4 and survey.photo_slope_error.tolist() == [0.15] * 3
    assert noted(survey, "0.15 is assumed")


@pytest.mark.parametrize(
    "convention, value, error", [("alpha", 2, 0.5), ("alpha-1", 1, 0.5), ("s", 0.8, 0.2), ("C", 2, 1)]
)
@pytest.mark.parametrize("several", [False, True])
def test_slopes_in_other_conventions(convention, value, error, several, tmp_path):
    cz = {"data": CZ, "slopes": value, "slope_error": error}
    magnification = {"convention": convention, "photo_slopes": np.full(3, value), "slope_error": error}
    document = {"z_edges": Z_EDGES, "photo_bins": 3, "magnification": magnification}
    survey = load_document(tmp_path, document | {"cz": [cz, cz] if several else cz})
    assert_allclose(np.r_[survey.photo_slopes, survey.spec_slopes], 2)
    assert_allclose(np.r_[survey.photo_slope_error, survey.spec_slope_error], 0.5)


@pytest.mark.parametrize(
    "section, keys, message",
    [
        ("magnification", {"photo_slopes": [1, 2]}, r"photo_slopes: .*one per photo-z bin \(3\)"),
        ("magnification", {"spec_slopes": [1, 2, 3]}, r"spec_slopes: .*one per row of CZ \(4\)"),
        ("magnification", {"photo_slopes": 1, "slope_error": -1}, "slope_error: expected one number"),
        ("magnification", {"spec_slope_error": 0.1}, "spec_slope_error: there are no spec_slopes"),
        ("prior", {"z_range": [[0.2, 1]] * 2}, r"z_range: expected one \[low, high\]"),
        ("prior", {"z_range": [[0.2, 1], [0.2, 1], [2, 3]]}, "z_range: that of bin 3 lies outside"),
        ("prior", {"z_range": [[1, 0.2]] * 3}, "z_range: .* is no range"),
        ("prior", {"bias_slope": 1}, "bias_slope_error: each value needs"),
        ("prior", {"P_samples": colours()[0]}, "P_samples.*one n.z. does not show its uncertainty"),
        ("prior", {"P_samples": 3 * colours()}, "P_samples.*sums to 3"),
        ("prior", {"P_samples": colours()[:, :2]}, "P_samples.*expected shape"),
        ("prior", {"P_samples": np.nan * colours()}, "P_samples.*NaN"),
        (None, {"area_deg2": 10, "spec_area_deg2": 20}, "spec_area_deg2: 20 is more than area_deg2"),
        (None, {"spec_area_deg2": [1, 2]}, "spec_area_deg2: .*one per reference"),
    ],
)
def test_bad_values_name_their_key(section, keys, message, tmp_path):
    with pytest.raises(InputError, match=f"^{message}"):
        survey_of(**keys)
    with pytest.raises(InputError, match="survey.toml: " + (rf"\[{section}\] " if section else "") + message):
        from_file(tmp_path, **({section: keys} if section else keys))


@pytest.mark.parametrize(
    "change, note",
    [
        (lambda P: P.swapaxes(1, 2), "reordered"),
        (lambda P: np.moveaxis(P, 0, -1), "reordered"),
        (lambda P: P / 0.2, "densities"),
        (lambda P: 0.9 * P, "10% of an n(z)"),
    ],
)
def test_colours_in_other_layouts_and_units(change, note):
    survey = survey_of(P_samples=change(colours()))
    assert_allclose(survey.P_samples, colours())
    assert noted(survey, note)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(0.002, 0.05), st.floats(0, 0.15), st.booleans())
def test_one_curve_scatters_by_its_stated_errors(shift, width, at_points):
    grid = {"z": Z} if at_points else {"z_edges": FINE}
    table = {"nz": 7 * CURVES, **grid, "shift_error": [shift, shift, 2 * shift], "width_error": width}
    P = survey_of(z_edges=FINE, colours=table).P_samples
    means = Z @ P
    log_width = np.log(Z**2 @ P - means**2) / 2
    assert_allclose(means.mean(axis=0), [0.7, 1.0, 1.3], atol=2e-4)
    assert_allclose(np.cov(means.T) / shift**2, np.diag([1, 1, 4]), atol=0.06)
    assert_allclose(log_width.std(axis=0), width, atol=0.005)
    assert_allclose(np.exp(log_width.mean(axis=0)), 0.1, rtol=0.01)


def shifted_curves():
    """(sample, photo, z) Gaussians that move together, and their exact fractions in four shells."""
    centres = np.array([0.55, 0.6, 0.65])[:, None] + np.linspace(-0.03, 0.03, 5)[:, None, None]
    return stats.norm.pdf(Z, centres, 0.08), np.diff(stats.norm.cdf(Z_EDGES, centres, 0.08)).swapaxes(1, 2)


def test_an_ensemble_on_its_own_grid_is_integrated_over_the_shells(tmp_path):
    curves, exact = shifted_curves()
    assert_allclose(from_file(tmp_path, prior={"nz": curves, "z": Z}).P_samples, exact, atol=1e-3)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"nz": CURVES}, "give nz with its grid"),
        ({"nz": shifted_curves()[0][0], "z": Z}, "shift_error: one n.z. does not show"),
        ({"nz": shifted_curves()[0], "z": Z, "shift_error": -0.1}, "shift_error: expected one number"),
        ({"nz": CURVES, "z": Z, "shift_error": 0.01, "width_error": 0}, "nz: 100% of bin 3 lies outside"),
        ({"nz": CURVES, "z_edges": Z}, r"nz: expected shape \(3, 199\)"),
    ],
    ids=range(5),
)
def test_doubtful_colours_are_refused(keys, message, tmp_path):
    with pytest.raises(InputError, match=rf"survey.toml: \[prior\]:? {message}"):
        from_file(tmp_path, prior=keys)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["hist", "interp", "norm"])
def test_colours_from_files_that_qp_wrote(form, tmp_path):
    qp = pytest.importorskip("qp")
    curves, exact = shifted_curves()
    for j in range(3):
        data = {
            "hist": {"bins": FINE, "pdfs": curves[:, j]},
            "interp": {"xvals": Z, "yvals": curves[:, j]},
            "norm": {"loc": curves[:, j] @ Z[:, None] / 100, "scale": np.full((5, 1), 0.08)},
        }[form]
        qp.Ensemble(qp.stats.norm if form == "norm" else getattr(qp, form), data=data).write_to(
            str(tmp_path / f"bin{j}.hdf5")
        )
    survey = from_file(tmp_path, prior={"P_samples": [f"bin{j}.hdf5" for j in range(3)]})
    assert_allclose(survey.P_samples, exact, atol=1e-3)


def test_one_qp_file_needs_its_rows_labelled(tmp_path):
    curves, exact = shifted_curves()
    with h5py.File(tmp_path / "nz.hdf5", "w") as file:
        file.update(
            {"meta/pdf_name": [b"hist"], "meta/bins": FINE[None], "data/pdfs": curves.reshape(15, -1)}
        )
    with pytest.raises(InputError, match=r"\[prior\] P_samples: cannot tell which of the 15 rows"):
        from_file(tmp_path, prior={"P_samples": "nz.hdf5"})
    with h5py.File(tmp_path / "nz.hdf5", "a") as file:
        file["ancil/tomo_bin"] = np.tile([1, 2, 3], 5)
    assert_allclose(from_file(tmp_path, prior={"P_samples": "nz.hdf5"}).P_samples, exact, atol=1e-3)


def test_one_range_serves_all_bins_and_an_open_end_stays_known(tmp_path):
    survey = survey_of(z_range=[0.3, np.inf])
    for same in (survey.replace(name="again"), load(write_survey(survey, tmp_path))):
        assert same.z_range.tolist() == [[0.3, 1]] * 3 and same.z_range_open.all()
    assert survey.replace(z_range=survey.z_range).z_range_open is None


def test_a_bias_without_its_error_gets_five_percent():
    survey = survey_of(spec_bias=[1, 2, np.nan, 4], spec_bias_error=[np.nan, 0, np.nan, 0.5])
    assert_allclose(survey.spec_bias_error, [0.05, 0, np.nan, 0.5])
    assert_allclose(survey_of(spec_bias=2).spec_bias_error, 0.1)


@pytest.mark.parametrize("as_fractions", [False, True])
def test_stated_errors_add_to_an_ensembles_scatter(as_fractions):
    offsets = np.linspace(-0.02, 0.02, 7)
    curves = stats.norm.pdf(Z, np.array([0.7, 1.0, 1.3])[:, None] + offsets[:, None, None], 0.1)
    ensemble = {"P_samples": curves.swapaxes(1, 2) / 100} if as_fractions else {}
    table = {"shift_error": 0.02} | ({} if as_fractions else {"nz": curves, "z": Z})
    survey = survey_of(z_edges=FINE, colours=table, **ensemble)
    assert_allclose(np.cov((Z @ survey.P_samples).T), offsets.var() + 0.02**2 * np.eye(3), atol=5e-6)
    assert noted(survey, "shift_error were added") and not noted(survey, "implausibly")


def test_an_ensemble_that_hardly_scatters_is_named():
    curves = stats.norm.pdf(Z, np.array([[0.7, 1.0, 1.3], [0.7004, 1.02, 1.3004]])[..., None], 0.1)
    assert noted(
        survey_of(z_edges=FINE, colours={"nz": curves, "z": Z}),
        "implausibly narrow: the mean redshifts of photo-z bin 1, 3",
    )
