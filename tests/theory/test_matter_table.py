import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import eval_legendre

from sczbayes import InputError, theory
from sczbayes.theory.power import matter_power

MICE = theory.Cosmology.of(theory.MICE)
WINDOWS = [(0.0, 0.1), (0.3, 0.35), (0.35, 0.4), (0.32, 0.322), (0.2, 0.7), (1.0, 1.1)]


def at(table, ell):
    return np.tensordot(theory.multipole_operator(ell, ell), table, 1)


def slow_table(windows, ell):
    """(3, n, 3, n): the line-of-sight integral, summed over fine steps in redshift and wavenumber."""
    edges = np.linspace(0, 1.1, 1101)
    z, depth = (edges[1:] + edges[:-1]) / 2, np.diff(MICE.distance(edges))
    chi, k_par = MICE.distance(z), np.arange(3e-4, 2.4, 6e-4)
    grid = np.geomspace(1e-4, 1e4, 900)
    k = np.hypot(k_par, (ell + 0.5) / chi[:, None])
    root = np.sqrt(
        [np.interp(*pair) for pair in zip(k, [grid] * len(z), matter_power(MICE, z, grid), strict=True)]
    )
    mode = (
        root * np.exp(1j * np.outer(chi, k_par)) * np.sinc(np.outer(depth, k_par) / 2 / np.pi) / chi[:, None]
    )
    hats = np.array([(z > low) & (z < high) for low, high in windows], float)
    hats /= hats.sum(1, keepdims=True)
    strength = 1.5 * MICE.omega_m / MICE.hubble_distance**2
    kernels = hats @ (1 - chi / chi[:, None]).clip(0) * strength * chi * (1 + z) * depth
    fields = np.r_[hats @ mode, hats * MICE.growth_rate(z) @ (mode * (k_par / k) ** 2), kernels @ mode]
    return (fields @ fields.conj().T).real.reshape(3, len(hats), 3, -1) * 6e-4 / np.pi


@pytest.mark.parametrize("ell", [30, 300])
def test_every_field_agrees_with_the_slow_integral(ell):
    found, expected = at(theory.field_spectra(MICE, WINDOWS), [ell])[0], slow_table(WINDOWS, ell)
    # The distortion's own spectrum in a window from z = 0 is tiny, and is only right against its density.
    assert abs(found[1, 0, 1, 0] - expected[1, 0, 1, 0]) < 0.002 * expected[0, 0, 0, 0]
    found[1, 0, 1, 0] = expected[1, 0, 1, 0]
    rms = np.sqrt(np.einsum("fafa->fa", expected))
    scale = np.multiply.outer(rms, rms)
    assert np.abs((found - expected) / scale).max() < 0.02
    matters = np.abs(expected) > 0.05 * scale
    np.testing.assert_allclose(found[matters], expected[matters], rtol=0.05)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0, 5.5), st.floats(0.002, 0.5)), min_size=1, max_size=6))
def test_the_table_is_positive_semidefinite_and_halves_average_to_their_window(drawn):
    windows = [(low, low + width) for low, width in drawn]
    low, high = windows[0]
    windows += [(low, (low + high) / 2), ((low + high) / 2, high)]
    table = theory.field_spectra(MICE, windows)
    flat = table.reshape(len(table), 3 * len(windows), -1)
    rms = np.sqrt(np.einsum("laa->la", flat))
    assert np.linalg.eigvalsh(flat / rms[:, :, None] / rms[:, None]).min() > -1e-8
    np.testing.assert_allclose(
        table[:, :, -2:, :, -2:].mean((2, 4))[:, 0, 0], table[:, 0, 0, 0, 0], rtol=1e-5
    )


@pytest.mark.parametrize("scale", [0.001, 0.1, 3.0])
def test_angle_operator_gives_the_transform_of_a_closed_form(scale):
    """C = exp(-a ell) has w = a / (2 pi (a^2 + theta^2)^1.5)."""
    a, theta = np.radians(scale), scale * np.array([1.0, 2, 4])
    found = theory.angle_operator(theta, theta) @ np.exp(-a * theory.ELL)
    np.testing.assert_allclose(found, a / (2 * np.pi * (a**2 + np.radians(theta) ** 2) ** 1.5), rtol=0.02)


def test_angle_operator_agrees_with_the_legendre_sum():
    spectrum, ell = (1 + theory.ELL / 30) ** -3.5, np.arange(20_000)
    theta = np.array([0.5, 5, 30])
    legendre = np.array([eval_legendre(ell[:4000], np.cos(angle)) for angle in np.radians(theta)])
    terms = (2 * ell + 1) / (4 * np.pi) * (1 + (ell + 0.5) / 30) ** -3.5 * np.exp(-((ell / 2500) ** 6))
    np.testing.assert_allclose(
        theory.angle_operator(theta, theta) @ spectrum, legendre @ terms[:4000], rtol=0.03
    )


@pytest.mark.parametrize("power", [-1, 0, 1])
def test_a_bin_is_the_weighted_mean_of_its_points(power):
    spectrum, theta = (1 + theory.ELL / 30) ** -1.2, np.linspace(0.1, 2, 2001)
    points = theory.angle_operator(theta, theta) @ spectrum
    expected = np.trapezoid(points * theta**power) / np.trapezoid(theta**power)
    assert theory.angle_operator([0.1], [2], power) @ spectrum == pytest.approx(expected, rel=1e-3)


def test_a_band_counts_each_mode_once():
    ell = np.arange(100, 400) + 0.5
    expected = np.average((ell + 0.5) ** -1.5, weights=2 * ell + 1)
    assert theory.multipole_operator([100], [400]) @ theory.ELL**-1.5 == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("windows", [[], [0.1, 0.2], [(0.3, 0.3)], [(-0.1, 0.2)], [(5, 7)], [(0.1, np.nan)]])
def test_bad_windows_are_refused(windows):
    with pytest.raises(InputError):
        theory.field_spectra(MICE, windows)
