"""The matter table against CCL, and its CPU time: `OMP_NUM_THREADS=1 python benchmarks/matter_table.py`."""

import time

import numpy as np
import pyccl as ccl
from scipy.interpolate import CubicSpline
from scipy.special import legendre_p_all

from sczbayes import theory
from sczbayes.theory.power import matter_power

OURS = theory.Cosmology.of(theory.MICE)
THEIRS = ccl.Cosmology(
    Omega_c=0.206, Omega_b=0.044, h=0.7, n_s=0.95, sigma8=0.8, transfer_function="eisenstein_hu"
)
# Gaussian samples, since CCL's integrators need smooth ones: centre, bias, magnification slope.
SAMPLES, WIDTH = [(0.5, 1.2, 2.0), (0.58, 1.6, 0.4), (1.05, 2.0, 2.5)], 0.04
PAIRS = {"auto, z = 0.5": (0, 0), "auto, z = 1.05": (2, 2), "0.5 x 0.58": (0, 1), "0.5 x 1.05": (0, 2)}
MULTIPOLES, ANGLES = np.array([10, 30, 100, 300, 1000]), np.array([0.1, 0.3, 1, 3])


def density(z, centre):
    return np.exp(-0.5 * ((z - centre) / WIDTH) ** 2)


def our_spectra():
    """(ELL, sample, sample)."""
    edges = np.linspace(0.3, 1.3, 101)
    shares = [density(edges[:-1] + 0.005, centre) for centre, _, _ in SAMPLES]
    loadings = [
        np.outer([b, 1, 2 * (s - 1)], n / n.sum()) for n, (_, b, s) in zip(shares, SAMPLES, strict=True)
    ]
    table = theory.field_spectra(OURS, np.c_[edges[:-1], edges[1:]])
    return np.einsum("afk,lfkgm,bgm->lab", loadings, table, loadings, optimize=True)


def their_spectrum(pair):
    """At every multipole up to 30000."""
    z = np.linspace(0.01, 1.5, 1000)
    tracers = [
        ccl.NumberCountsTracer(
            THEIRS, has_rsd=True, dndz=(z, density(z, centre)), bias=(z, bias + 0 * z),
            mag_bias=(z, 0.4 * slope + 0 * z), n_samples=1000,
        )
        for centre, bias, slope in (SAMPLES[index] for index in pair)
    ]  # fmt: skip
    ell = np.unique(np.geomspace(2, 30_000, 220).round())
    values = ccl.angular_cl(
        THEIRS, *tracers, ell, l_limber=1500, fkem_Nchi=2000, limber_integration_method="spline"
    )
    return CubicSpline(np.log(ell), values)(np.log(np.arange(30_001).clip(2)))


def shells(low, high, count):
    edges = np.linspace(low, high, count + 1)
    return np.c_[edges[:-1], edges[1:]]


if __name__ == "__main__":
    np.set_printoptions(precision=1, suppress=True, sign="+")
    z, k = np.array([0, 0.5, 1.5, 3, 6]), np.geomspace(1e-3, 30, 200)
    worst = np.abs(matter_power(OURS, z, k) / THEIRS.nonlin_matter_power(k, 1 / (1 + z)) - 1).max()
    print(f"P(k): {100 * worst:.2f}% at worst. Below, per cent at l = {MULTIPOLES} and {ANGLES} deg")
    ours, ell = our_spectra(), np.arange(30_001)
    to_angles = legendre_p_all(30_000, np.cos(np.radians(ANGLES)))[0].T * (2 * ell + 1) / (4 * np.pi)
    to_angles *= np.exp(-((ell / 15_000) ** 4))
    for name, (a, b) in PAIRS.items():
        theirs = their_spectrum((a, b))
        spectrum = theory.multipole_operator(MULTIPOLES, MULTIPOLES) @ ours[:, a, b] / theirs[MULTIPOLES]
        theirs[:2] = theory.multipole_operator([0, 1], [0, 1]) @ ours[:, a, b]  # CCL's integrator starts at 2
        correlation = theory.angle_operator(ANGLES, ANGLES) @ ours[:, a, b] / (to_angles @ theirs)
        print(f"{name:16}", 100 * (spectrum - 1), 100 * (correlation - 1))
    for windows in shells(0, 2, 40), np.r_[shells(0, 3, 60), shells(0.1, 1.5, 70)]:
        start = time.process_time()
        theory.field_spectra(OURS, windows)
        print(f"{len(windows)} windows: {time.process_time() - start:.2f} CPU seconds")
