import numpy as np
import pytest
import sacc
from input_cases import THETA, load_from, made_up, noted
from numpy.testing import assert_allclose

from sczbayes import InputError, load
from sczbayes.survey.pair_order import joint_vector

N = 12  # so that lens_10 sorts before lens_2
ARRAYS = made_up(n_photo=N, n_spec=2, d=2)
PHOTO, SPEC = [f"lens_{j}" for j in range(N)], ["spec_0", "spec_1"]
PAIRS = [(PHOTO[i], PHOTO[j]) for i in range(N) for j in range(i, N)] + [(s, p) for s in SPEC for p in PHOTO]
VALUES = joint_vector(ARRAYS["sc"], ARRAYS["cz"])


def through_sacc(folder, order, *, save="save_fits", kind="xi", variances=False, **keys):
    content = sacc.Sacc()
    for name in PHOTO + SPEC:
        content.add_tracer("Misc", name)
    for n in order:
        tag = {"theta": 60 * THETA[n % 2]} if kind == "xi" else {"ell": 100 * (1 + n % 2)}
        pair = PAIRS[n // 2][:: -1 if n // 2 % 3 else 1]
        content.add_data_point(f"galaxy_density_{kind}", pair, VALUES[n], **tag)
    content.add_data_point(f"galaxy_density_{kind}", ("spec_1", "spec_0"), 7.0, **tag)
    covariance = np.diag(np.full(len(order) + 1, 0.25))
    covariance[:-1, :-1] = ARRAYS["covariance"][np.ix_(order, order)]
    content.add_covariance(np.diagonal(covariance) if variances else covariance)
    getattr(content, save)(str(folder / "data.fits"))
    table = {"file": "data.fits", "photo_tracers": PHOTO, "spec_tracers": SPEC} | keys
    return load_from(folder, photo_edges=np.linspace(0.2, 1, N + 1).tolist(), sacc=table)


@pytest.mark.parametrize("save", ["save_fits", "save_hdf5"])
def test_any_order_and_either_container(save, tmp_path):
    survey = through_sacc(
        tmp_path, np.random.default_rng(0).permutation(len(VALUES)), save=save, shells=[2, 4]
    )
    for name, expected in ARRAYS.items():
        assert_allclose(getattr(survey, name), expected)
    assert_allclose(survey.theta, THETA[:2])
    assert survey.shells == (2, 4)
    assert (np.nanmax(survey.spec_auto[0, 1]), np.nanmax(survey.spec_auto_error[1, 0])) == (7, 0.5)


@pytest.mark.parametrize("variances", [False, True])
def test_missing_multipoles_are_masked(variances, tmp_path):
    survey = through_sacc(tmp_path, np.delete(np.arange(len(VALUES)), 3), kind="cl", variances=variances)
    assert survey.ell.tolist() == [100, 200] and survey.theta is None
    assert np.argwhere(np.isnan(survey.sc)).tolist() == [[0, 1, 1], [1, 0, 1]]
    assert noted(survey, "Masked 1 of")
    assert_allclose(survey.cz_error, ARRAYS["cz_error"])


def test_the_angle_unit_can_be_stated(tmp_path):
    assert_allclose(through_sacc(tmp_path, np.arange(len(VALUES)), theta_unit="deg").theta, 60 * THETA[:2])


def test_a_misspelt_tracer(tmp_path):
    with pytest.raises(InputError, match="no tracer 'spec1'. Did you mean 'spec_1'"):
        through_sacc(tmp_path, np.arange(4), spec_tracers=["spec1"])


@pytest.mark.parametrize(
    "name, message",
    [
        ("hsc_y1_shear_hikage.sacc", "no clustering data; it holds 60 points of galaxy_shear_cl_ee"),
        ("example-txpipe-sacc1.sacc", "obsolete.*binning"),
        ("estimate.dat", "neither FITS nor HDF5"),
        ("test.hdf5", "SACC|no clustering"),
        ("ngmix_3z.fits", "SACC|no clustering"),
    ],
)
def test_files_without_clustering_say_what_they_hold(name, message, shared, tmp_path):
    with pytest.raises(InputError, match=message):
        load_from(tmp_path, sacc={"file": str(shared / "formats" / name), "photo_tracers": ["a", "b", "c"]})


@pytest.mark.filterwarnings("ignore")
def test_hsc_matches_the_library(shared):
    folder = shared / "real" / "hsc_dr1_cl"
    content = sacc.Sacc.load_fits(str(folder / "clustering_validation_ivw.sacc"))
    ell, cl, covariance = content.get_ell_cl("galaxy_density_cl", "lens_3", "lens_1", return_cov=True)
    survey = load(folder)
    assert_allclose(survey.ell, ell)
    assert_allclose(survey.sc[1, 3], cl)
    assert_allclose(survey.sc_covariance[1, 3], covariance, rtol=1e-4)


ELL = np.arange(2.0, 400)
BANDS = np.stack([(low <= ELL) & (low + 100 > ELL) for low in (50, 150, 250)], axis=1) / 100


def with_windows(folder, last_window):
    """Power-law spectra of three bins, as windows see them. Pairs with the last bin have their own."""
    content = sacc.Sacc()
    for name in PHOTO[:3]:
        content.add_tracer("Misc", name)
    for i, j in zip(*np.triu_indices(3), strict=True):
        weight = last_window if j == 2 else BANDS
        window = sacc.BandpowerWindow(ELL, weight)
        content.add_ell_cl(
            "galaxy_density_cl", PHOTO[i], PHOTO[j], ELL @ BANDS, ELL**-1.2 @ weight, window=window
        )
    content.add_covariance((0.1 * content.mean) ** 2)
    content.save_fits(str(folder / "data.fits"))
    return load_from(folder, sacc={"file": "data.fits", "photo_tracers": PHOTO[:3]})


@pytest.mark.parametrize(
    "window, note",
    [(BANDS, None), (0.6 * BANDS, "divided by the sum"), (np.roll(BANDS, 5, axis=0), "differ in shape")],
)
def test_bandpower_windows_are_divided_out_of_data_and_errors(window, note, tmp_path):
    survey = with_windows(tmp_path, window)
    assert_allclose(survey.sc, np.broadcast_to(survey.sc[0, 0], (3, 3, 3)))
    assert_allclose(survey.sc[0, 0], ELL**-1.2 @ BANDS, rtol=0.04)
    assert_allclose(survey.sc_error, 0.1 * survey.sc)
    assert_allclose(survey.sc_scales.low, [49.5, 149.5, 249.5], atol=3)
    assert noted(survey, note) if note else not survey.notes


def test_windows_over_other_multipoles_are_refused(tmp_path):
    with pytest.raises(InputError, match="bandpower windows of .* cover other scales"):
        with_windows(tmp_path, np.roll(BANDS, 49, axis=0))
