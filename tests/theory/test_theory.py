import numpy as np
import pytest

from sczbayes import InputError, theory
from sczbayes.theory.power import matter_power

ccl = pytest.importorskip("pyccl")

EDGES = np.linspace(0.6, 1.1, 11)


@pytest.fixture(scope="module")
def cosmo():
    return ccl.Cosmology(
        Omega_c=0.206, Omega_b=0.044, h=0.7, n_s=0.95, sigma8=0.8, transfer_function="eisenstein_hu"
    )


def top_hat(low, high):
    z = np.linspace(max(low - 0.02, 0), high + 0.02, 2001)
    return z, ((z >= low) & (z <= high)).astype(float)


def counts_tracer(cosmo, low, high):
    z, n = top_hat(low, high)
    return ccl.NumberCountsTracer(
        cosmo, has_rsd=False, dndz=(z, n), bias=(z, np.ones_like(z)), n_samples=2001
    )


@pytest.mark.parametrize("shell", [(0.1, 0.4), (0.8, 1.4)])
def test_thick_shells_agree_with_the_limber_spectra_of_pyccl(cosmo, shell):
    ell, tracer = np.array([200.0, 600, 2000]), counts_tracer(cosmo, *shell)
    expected = ccl.angular_cl(cosmo, tracer, tracer, ell, limber_integration_method="spline")
    np.testing.assert_allclose(
        theory.matter_correlation(theory.MICE, shell, ell=ell)[0], expected, rtol=0.025
    )


def test_thin_shells_agree_with_the_three_dimensional_correlation_averaged_over_pairs(cosmo):
    theta, edges = np.array([0.1, 0.3, 1.0]), [0.8, 0.82, 0.84]
    chi = cosmo.comoving_radial_distance(1 / (1.8 + 0.04 * (np.arange(200) + 0.5) / 200))
    r = np.sqrt((chi[:, None] - chi) ** 2 + np.outer(chi, chi) * np.radians(theta)[:, None, None] ** 2)
    grid = np.geomspace(1, 300, 400)
    own, between = (
        np.interp(r, grid, ccl.correlation_3d(cosmo, a=1 / (1 + z), r=grid)) for z in (0.81, 0.82)
    )
    np.testing.assert_allclose(
        theory.matter_correlation(theory.MICE, edges, theta)[0], own[:, :100, :100].mean((1, 2)), rtol=0.02
    )
    np.testing.assert_allclose(
        theory.neighbour_correlation(theory.MICE, edges, theta)[0],
        between[:, :100, 100:].mean((1, 2)),
        rtol=0.02,
    )


def test_lensing_weights_give_the_galaxy_convergence_spectrum_of_pyccl(cosmo):
    z = np.linspace(0.9, 1.2, 301)
    source = ccl.WeakLensingTracer(cosmo, dndz=(z, np.exp(-0.5 * ((z - 1.05) / 0.01) ** 2)))
    expected = ccl.angular_cl(
        cosmo, counts_tracer(cosmo, 0.5, 0.7), source, 800, limber_integration_method="spline"
    )
    weights = theory.lensing_weights(theory.MICE, [0.5, 0.7], [1.05, 0.4])
    matter = theory.matter_correlation(theory.MICE, [0.5, 0.7], ell=[800])
    assert weights[0, 0] * matter[0, 0] == pytest.approx(expected, rel=0.03)
    assert weights[1, 0] == 0


def test_matter_is_close_to_that_of_an_independent_generator(shared):
    theirs = np.einsum("kkd->kd", np.load(shared / "mocks/baseline/matter.npz")["cii_m"])[:, :4]
    np.testing.assert_allclose(
        theory.matter_correlation(theory.MICE, EDGES, [0.3, 0.5, 0.7, 0.9]), theirs, rtol=0.1
    )


def test_a_shell_may_start_at_redshift_zero_and_have_no_neighbour():
    w = theory.matter_correlation(theory.MICE, [0, 0.2], [0.01, 0.1, 1])[0]
    assert w[0] > w[1] > w[2] > 0
    assert theory.neighbour_correlation(theory.MICE, [0, 0.2], [0.1]).shape == (0, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cosmology": {**theory.MICE, "sigma_8": 0.8}}, "Did you mean 'sigma8'"),
        ({"cosmology": {"omega_m": 0.3}}, "'omega_b' is missing"),
        ({"cosmology": {**theory.MICE, "h": 70}}, r"cosmology\.h: found 70"),
        ({"cosmology": {**theory.MICE, "h": float("nan")}}, r"cosmology\.h"),
        ({"theta_deg": None}, "theta or ell"),
        ({"theta_deg": [100]}, "theta: the theory covers"),
        ({"z_edges": [0.5, 0.5001]}, "z_edges"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        theory.matter_correlation(**{"cosmology": theory.MICE, "z_edges": EDGES, "theta_deg": [1], **changes})


@pytest.mark.parametrize(
    "changes", [{}, {"omega_m": 0.4, "omega_b": 0.06, "h": 0.6, "n_s": 1.0, "sigma8": 0.7}]
)
def test_background_and_power_spectrum_agree_with_pyccl(changes):
    ours = theory.Cosmology.of(theory.MICE | changes)
    theirs = ccl.Cosmology(
        Omega_c=ours.omega_m - ours.omega_b, Omega_b=ours.omega_b, h=ours.h, n_s=ours.n_s,
        sigma8=ours.sigma8, transfer_function="eisenstein_hu",
    )  # fmt: skip
    z, k = np.array([0.01, 0.5, 1.5, 3, 6]), np.geomspace(1e-3, 30, 60)
    a = 1 / (1 + z)
    np.testing.assert_allclose(ours.distance(z), theirs.comoving_radial_distance(a), rtol=1e-3)
    np.testing.assert_allclose(ours.growth(z), theirs.growth_factor(a), rtol=2e-3)
    np.testing.assert_allclose(ours.growth_rate(z), theirs.growth_rate(a), rtol=2e-3)
    np.testing.assert_allclose(matter_power(ours, z, k), theirs.nonlin_matter_power(k, a), rtol=0.01)


def test_number_counts_with_distortions_and_magnification_agree_with_pyccl_beyond_limber(cosmo):
    """Smooth samples, which pyccl's integrators need, built here from thin top-hats."""
    edges, z = np.linspace(0.3, 1.3, 101), np.linspace(0.01, 1.5, 1000)
    samples = [(0.5, 1.2, 2.0), (0.58, 1.6, 0.4), (1.05, 2.0, 2.5)]  # centre, bias, slope

    def density(z, centre):
        return np.exp(-0.5 * ((z - centre) / 0.04) ** 2)

    tracers, loadings = [], []
    for centre, bias, slope in samples:
        flat, share = np.ones_like(z), density(edges[:-1] + 0.005, centre)
        tracers.append(
            ccl.NumberCountsTracer(
                cosmo, has_rsd=True, dndz=(z, density(z, centre)), bias=(z, bias * flat),
                mag_bias=(z, 0.4 * slope * flat), n_samples=1000,
            )
        )  # fmt: skip
        loadings.append(np.outer([bias, 1, 2 * (slope - 1)], share / share.sum()))
    ell = np.array([30.0, 60, 150, 400])
    table = theory.field_spectra(theory.Cosmology.of(theory.MICE), np.c_[edges[:-1], edges[1:]])
    table = np.tensordot(theory.multipole_operator(ell, ell), table, 1)
    ours = np.einsum("afk,lfkgm,bgm->abl", loadings, table, loadings, optimize=True)
    for a, b, tolerance in [(0, 0, 0.02), (2, 2, 0.02), (0, 1, 0.03), (0, 2, 0.04)]:
        expected = ccl.angular_cl(cosmo, tracers[a], tracers[b], ell, l_limber=1000, fkem_Nchi=2000)
        np.testing.assert_allclose(ours[a, b], expected, rtol=tolerance)
