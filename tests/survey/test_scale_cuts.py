"""`select(scales=...)`, physical separations and the kind of sample."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from input_cases import BINS, THETA, blocks_of, load_from, made_up, noted, survey_of
from numpy.testing import assert_allclose, assert_array_equal
from published import COSMOLOGY, N_PHOTO, Z_EDGES, assert_same_survey, everything, reference
from surveys import small_survey

import sczbayes
from sczbayes import InputError, Survey
from sczbayes.io.survey_file import write_survey
from sczbayes.survey.pair_order import joint_vector
from sczbayes.theory import Cosmology

ALL = ("sc", "cz", "sc_error", "cz_error", "covariance")
UNIVERSE = FlatLambdaCDM(70, 0.3)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("12-48 arcmin", [1, 2, 3]),
        ("0.3- deg", [2, 3, 4]),
        ("-0.2 deg", [0, 1]),
        ("200-600 ell", [2, 3]),
        (" 1e-2 – 2e-2RAD", [3]),
    ],
)
def test_a_cut_in_angle_is_the_survey_of_those_angles(text, kept):
    arrays = made_up()
    inside = np.isin(np.arange(5), kept)
    points = joint_vector(*(np.broadcast_to(inside, arrays[probe].shape) for probe in ("sc", "cz")))
    by_hand = {name: arrays[name][..., kept] for name in ALL[:4]}
    expected = Survey(
        **BINS, **by_hand, theta=THETA[kept], covariance=arrays["covariance"][points][:, points]
    )
    found = survey_of(*ALL).select(scales=text)
    for name in (*ALL, "theta", "sc_covariance", "cz_covariance"):
        assert_allclose(getattr(found, name), getattr(expected, name), err_msg=name)
    assert_allclose(found.sc_scales.low, THETA[kept] / 2**0.5)
    assert found.notes == ()


@pytest.mark.parametrize(
    ("text", "distance", "unit"),
    [
        ("6-40 Mpc", UNIVERSE.comoving_distance, 1),
        ("6-40 Mpc/h", UNIVERSE.comoving_distance, 1 / 0.7),
        ("6000-40000 physical kpc", UNIVERSE.angular_diameter_distance, 1),
    ],
)
def test_a_cut_in_length_follows_each_pairs_redshift(text, distance, unit):
    whole = survey_of(*ALL, cosmology=COSMOLOGY, spec_auto=np.ones((4, 5)))
    found = whole.select(scales=text)
    nearer = np.minimum.outer(whole.photo_mid, whole.photo_mid)
    for data, z in ((found.sc, nearer), (found.cz, np.tile(whole.z_mid[:, None], 3))):
        r = distance(z).value[..., None] * np.radians(THETA) / unit
        expected = (r >= 6) & (r <= 40)
        assert_array_equal(np.isfinite(data), expected[..., np.isin(THETA, found.theta)])
        assert np.isfinite(data).sum() == expected.sum() < data.size
    assert_array_equal(np.isfinite(np.einsum("ssd->sd", found.spec_auto)), np.isfinite(found.cz[:, 0]))
    assert found.notes == ()


def test_missing_points_are_counted_only_inside_the_cut():
    cz = made_up()["cz"]
    cz[0, 0, [0, 3]] = np.nan
    found = survey_of("cz_error", cz=cz).select(scales="6- Mpc")
    assert noted(found, f"Masked 1 of {np.isfinite(found.cz).sum() + 1} CZ points")


def test_each_probe_and_reference_is_cut_at_its_own_scales():
    whole = Survey(**everything())
    found = whole.select(scales="2-100 arcmin")
    assert_allclose(found.sc_scales.centres, [125, 175, 225])
    assert_allclose(found.cz_scales[0].low * 60, [2, 4])
    assert_array_equal(found.sc, whole.sc[..., 1:])
    assert_array_equal(found.cz[:2, :, :2], whole.cz[:2, :, 1:3])
    assert_array_equal(found.cz[2:, :, 0], whole.cz[2:, :, 0])
    assert_allclose(
        np.diagonal(found.covariance), np.nan_to_num(joint_vector(found.sc_error, found.cz_error)) ** 2
    )
    assert not noted(found, "Masked")


def test_data_with_nothing_inside_are_left_out_and_named():
    found = Survey(**everything()).select(scales="-3 arcmin")
    assert found.probes == "cz" and found.reference_names == ("lrg",)
    assert noted(found, "No scale of SC") and noted(found, "qso 5") and not noted(found, "Masked")


@pytest.mark.parametrize("text", ["6-40 Mpc", "12- arcmin"])
def test_a_cut_survives_its_file_and_later_changes(text, tmp_path):
    found = survey_of(*ALL, sample="source").select(scales=text)
    assert_same_survey(sczbayes.load(write_survey(found, tmp_path)), found)
    for later in (found.select("cz", spec_bins=[2, 3]), found.replace(cz=np.ones(found.cz.shape))):
        assert later.notes == () and later.scale_cuts == found.scale_cuts
    assert_array_equal(np.isnan(later.cz), np.isnan(found.cz))


def test_the_file_may_state_a_cut(tmp_path):
    arrays = made_up()
    cz = {"data": arrays["cz"], "error": arrays["cz_error"]}
    found = load_from(tmp_path, theta=THETA.tolist(), theta_unit="deg", scales="0.3- deg", cz=cz)
    assert_array_equal(found.cz, arrays["cz"][..., 2:])


@pytest.mark.parametrize("method", ["mu", "mu-r", "old-nmf", "ratio"])
def test_no_point_estimator_sees_what_was_cut(method):
    whole = small_survey().replace(cosmology=COSMOLOGY, spec_bias=1.4, spec_bias_error=0.1)
    cut = whole.select(scales="7- Mpc")
    spoiled = {p: getattr(whole, p).copy() for p in ("sc", "cz")}
    for probe, data in spoiled.items():
        data[..., : -cut.n_scales] *= 3
        data[..., -cut.n_scales :][np.isnan(getattr(cut, probe))] *= 3
    options = {} if method == "ratio" else {"iterations": 20}
    first, second = (
        sczbayes.fit(survey, method=method, draws=4, **options).summary
        for survey in (cut, whole.replace(**spoiled).select(scales="7- Mpc"))
    )
    assert np.isnan(cut.cz).any() and np.isfinite(first["mean_z"]).all()
    assert first["mean_z"] == second["mean_z"] and "Masked" not in str(first["warnings"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("4-32", "cannot read"),
        ("4 arcmin", "cannot read"),
        ((4, 32), "cannot read"),
        ("4-32 arcmins", "Did you mean 'arcmin'"),
        ("32-4 arcmin", "smaller number first"),
        ("1-2 arcmin", "run from 6 to 96 arcmin"),
    ],
)
def test_a_bad_cut_is_refused(text, words):
    with pytest.raises(InputError, match=f"scales: .*{words}"):
        survey_of(*ALL).select(scales=text)


def test_unstated_scales_cannot_be_cut():
    with pytest.raises(InputError, match="does not state its scales"):
        Survey(**BINS, cz=made_up()["cz"]).select(scales="4- arcmin")


def test_physical_separations(tmp_path):
    table = reference("lrg", 4, 2, r_edges=[100, 400, 1600], r_unit="kpc", r_kind="physical")
    table["covariance"] = blocks_of(table.pop("error"))
    survey = Survey(z_edges=Z_EDGES, photo_bins=N_PHOTO, references=[table], cosmology=COSMOLOGY)
    angles = survey.cz_scales[0].angular(0.7, Cosmology.of(COSMOLOGY))
    assert_allclose(np.radians(angles.low), [0.1, 0.4] / UNIVERSE.angular_diameter_distance(0.7).value, 1e-5)
    assert sczbayes.load(write_survey(survey, tmp_path)).cz_scales == survey.cz_scales
    assert_allclose(survey.select(scales="0.7- Mpc").cz_scales[0].centres, [0.8])
    assert len(survey.select(scales="0.25- comoving Mpc").cz_scales[0]) == 2


def test_an_unknown_kind_of_sample_is_refused():
    with pytest.raises(InputError, match="sample: 'lenses' is not known. Did you mean 'lens'"):
        survey_of("cz", sample="lenses")
