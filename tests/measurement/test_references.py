"""Several reference samples, their own slices and scales, and the area they share with the photometry."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from numpy.testing import assert_allclose, assert_array_equal
from sky_points import CATALOGUES, in_bin, landy_szalay, measured, positions, scattered, where, without

import sczbayes
from sczbayes.theory import FIDUCIAL

PHOTO, SPEC, PHOTO_RANDOMS, SPEC_RANDOMS = CATALOGUES.values()
FILES = {"file": "spec.parquet", "randoms": "spec_randoms.parquet", "weight": "w"}


def test_two_references_with_their_own_slices_and_scales(tmp_path):
    lrg = FILES | {"name": "lrg", "z_edges": [0.1, 0.2, 0.4, 0.6]}
    qso = FILES | {"name": "qso", "z_edges": [0.3, 0.5], "r_edges": [1, 2, 4], "r_unit": "Mpc/h"}
    facts = {"magnification": {"spec_slopes": [1, 2, 3, 4], "slope_error": 0.1}}
    facts["prior"] = {"z_range": [[0.1, 0.5], [0.3, 0.6]]}
    measured(tmp_path, spec=[lrg, qso], z_edges=[0.1, 0.2, 0.4, 0.6], photo_edges=[0.2, 0.4, 0.6], **facts)
    survey = sczbayes.load(tmp_path / "out")
    assert survey.reference_names == ("lrg", "qso") and list(survey.spec_sample) == [0, 0, 1]
    assert_array_equal(survey.spec_edges, [[0.2, 0.4], [0.4, 0.6], [0.3, 0.5]])
    assert list(survey.spec_slopes) == [2, 3, 4]  # the first slice has no spectra
    assert survey.z_range[1, 0] == 0.3
    assert_allclose(survey.cz_scales[0].high * 60, [3, 5, 12])
    assert_allclose(survey.cz_scales[1].low * FIDUCIAL.h, [1, 2])

    distance = FlatLambdaCDM(100, FIDUCIAL.omega_m).comoving_distance(0.4).value  # Mpc / h
    edges = np.degrees(np.array([1, 2, 4]) / distance) * 60
    spec, photo = (where(SPEC, abs(SPEC["z"] - 0.4) < 0.1), SPEC_RANDOMS), (in_bin(PHOTO, 1), PHOTO_RANDOMS)
    assert_allclose(survey.cz[2, 1], [*landy_szalay(*spec, *photo, edges=edges), np.nan], atol=2e-3)
    assert_allclose(survey.spec_auto[2, 2, :2], landy_szalay(*spec, *spec, edges=edges), atol=2e-3)
    assert_allclose(survey.cz[1, 1], landy_szalay(in_bin(SPEC, 1), SPEC_RANDOMS, *photo), atol=1e-4)


def test_slopes_and_colours_are_passed_on_as_the_survey_file_takes_them(tmp_path):
    np.save(tmp_path / "colours.npy", [[3.0, 1.0], [1.0, 3.0]])
    slopes = {"convention": "C", "photo_slopes": [0, 2], "spec_slopes": [-2, 4], "slope_error": 0.2}
    measured(
        tmp_path,
        magnification=slopes,
        prior={"nz": "colours.npy", "z_edges": [0.2, 0.4, 0.6], "shift_error": 0.002, "width_error": 0.02},
    )
    survey = sczbayes.load(tmp_path / "out")
    assert_allclose([survey.photo_slopes, survey.spec_slopes], [[1, 2], [0, 3]])  # alpha = 1 + C / 2
    assert_allclose(survey.spec_slope_error, 0.1)
    assert_allclose(survey.P_samples.mean(axis=0), [[0.75, 0.25], [0.25, 0.75]], atol=0.03)


def test_comoving_scales_alone_give_cz_alone(tmp_path):
    survey = measured(tmp_path, theta_edges=None, r_edges=[1.5, 6], r_unit="Mpc")
    assert survey.probes == "cz" and survey.theta is None and survey.cz_scales[0].kind == "comoving"


@pytest.mark.parametrize("lacking", [None, "spec_randoms", "photo_randoms"])
def test_the_area_that_spectra_share_with_the_photometry(lacking, tmp_path):
    catalogues = {
        "photo": scattered(4000, 1),
        "spec": scattered(4000, 2, width=0.5),
        "photo_randoms": positions(scattered(12_000, 3)),
        "spec_randoms": positions(scattered(12_000, 4, width=0.5)),
    }
    survey = measured(tmp_path, {name: catalogues[name] for name in without(lacking)}, theta_edges=[0.5, 1])
    assert (survey.area_deg2, survey.spec_area_deg2) == pytest.approx((1, 0.5), rel=0.08)


def test_spectra_beyond_the_photometry_are_not_counted_as_shared(tmp_path):
    catalogues = {"photo": scattered(4000, 1, width=0.5), "spec": scattered(2000, 2)}
    catalogues |= {"photo_randoms": scattered(12_000, 3, width=0.5), "spec_randoms": scattered(8000, 4)}
    survey = measured(tmp_path, catalogues, spec_keys={"weight": None}, theta_edges=[0.5, 1])
    assert (survey.spec_area_deg2, survey.spec_counts.sum()) == pytest.approx((0.5, 1000), rel=0.08)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"spec": [FILES, FILES]}, "name"),
        ({"spec": [FILES | {"name": "a"}] * 2}, "two samples are called 'a'"),
        ({"spec_keys": {"z_edges": [0.2, 0.9]}}, "reach beyond the shells"),
        ({"spec_keys": {"r_edges": [1, 2]}}, r"\[spec\] r_unit"),
        ({"spec_keys": {"theta_unit": "deg"}}, "no theta_edges beside it"),
        ({"magnification": {"convention": "beta"}}, "convention"),
        ({"photo_bins": 2}, "need labels"),
        ({"magnification": {"photo_slopes": [1, 2, 3]}}, "photo_slopes"),
    ],
)
def test_bad_references_are_named(keys, message, tmp_path):
    with pytest.raises(sczbayes.InputError, match=message):
        measured(tmp_path, **keys)


def test_physical_kiloparsecs_and_the_kind_of_sample_reach_the_survey(tmp_path):
    one_slice = {"spec_keys": {"z_edges": [0.4, 0.6]}, "theta_edges": None}
    comoving = measured(tmp_path, r_edges=[1.5, 6], r_unit="Mpc", **one_slice)
    measured(tmp_path, r_edges=[1000, 4000], r_unit="kpc", r_kind="physical", sample="source", **one_slice)
    survey = sczbayes.load(tmp_path / "out")
    assert (survey.sample, survey.cz_scales[0].kind) == ("source", "physical")
    assert_allclose([survey.cz_scales[0].low, survey.cz_scales[0].high], [[1], [4]])
    assert_allclose(survey.cz, comoving.cz)
