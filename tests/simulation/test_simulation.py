import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy import stats

import sczbayes
from sczbayes import InputError, theory
from sczbayes.cli import main
from sczbayes.simulation import simulate_catalogues
from sczbayes.simulation.ensemble import measure_realisation, stack
from sczbayes.simulation.patch import Patch
from sczbayes.simulation.photo_z import expected_counts
from sczbayes.simulation.poisson import poisson_counts
from sczbayes.simulation.settings import MOCK, PHOTO_Z_FAMILIES, TRIAL, Simulation, centres, resolve_settings
from sczbayes.simulation.sky import Sky

TINY = {
    "preset": "small",
    "pixel_deg": 0.08,
    "theta_edges": [0.3, 0.5, 0.8, 1.2],
    "ell_edges": [100, 250, 500, 1000],
    "n_shells": 4,
    "mocks": 12,
}
DENSE = {"galaxies": 2e6, "spec_fraction": 0.5}
FAMILIES = [name for name in PHOTO_Z_FAMILIES if name != "table"]


def ensemble(count=60, **changes):
    sky = Sky(resolve_settings({**TINY, **changes}))
    return sky, stack(measure_realisation(sky, MOCK, index) for index in range(count))


def pulls(values, expected, tolerance=0.0):
    error = values.std(0, ddof=1) / np.sqrt(len(values))
    return (values.mean(0) - expected) / np.hypot(error, tolerance * expected)


def linear_theory(sky, lensing=0):
    """(sample, sample, d) of galaxies that are linear in the shells, which `lensing` adds to."""
    population = sky.population
    weights = np.vstack(
        [population.P.T * population.b_photo, np.diag(population.b_spec)[population.spec_rows]]
    )
    weights = weights + lensing
    return np.einsum("ak,bl,rkl,dr->abd", weights, weights, sky.matter_power, sky.kernel, optimize=True)


def assert_means(sky, mocks, expected):
    n = sky.n_photo
    for name, block in {
        "sc": expected[:n, :n],
        "cz": expected[n:, :n],
        "spec_auto": expected[n:, n:],
    }.items():
        assert np.abs(pulls(mocks[name], block, 0.01)).max() < 4, name


@pytest.mark.parametrize(
    "changes", [{}, {"statistic": "cl"}, {"outside": True, "n_photo": 3, "spec_z_max": 0.8}]
)
def test_mean_correlations_follow_linear_bias(changes):
    sky, mocks = ensemble(**changes)
    assert_means(sky, mocks, linear_theory(sky))
    assert np.abs(pulls(mocks["sc"], 1.15 * linear_theory(sky)[: sky.n_photo, : sky.n_photo])).max() > 4


@pytest.mark.parametrize("statistic", ["w", "cl"])
def test_the_binned_matter_is_the_theory_at_the_bin_centres(statistic):
    sky = Sky(
        Simulation(statistic=statistic, theta_edges=[0.4, 0.5, 0.6, 0.7], ell_edges=[100, 120, 140, 160])
    )
    scales = {"theta_deg" if statistic == "w" else "ell": centres(sky.settings.scale_edges)}
    expected = theory.matter_correlation(theory.MICE, sky.settings.shell_edges, **scales)
    np.testing.assert_allclose(sky.matter, expected, rtol=0.025)


def test_without_clustering_the_scatter_is_shot_noise():
    sky, mocks = ensemble(150, bias=0.1, bias_slope=0, galaxies=2e4, ell_edges=[1000, 2000], statistic="cl")
    noise = sky.patch.area / sky.population.counts.sum(0)
    n_modes = np.pi * (2000**2 - 1000**2) * sky.patch.area / (2 * np.pi) ** 2
    expected = np.sqrt(np.outer(noise, noise) * (1 + np.eye(4)) / n_modes)
    assert np.mean(mocks["sc"][..., 0].std(0) / expected) == pytest.approx(1, abs=0.06)
    assert np.abs(pulls(mocks["sc"], linear_theory(sky)[:4, :4])).max() < 4


def test_thin_shells_correlate_only_when_asked():
    thin = {"z_range": [0.7, 0.76], "photo_sigma": 0.01, "spec_bias": 2, **DENSE}
    sky, mocks = ensemble(30, correlated_shells=True, **thin)
    assert_means(sky, mocks, linear_theory(sky))
    mean = mocks["spec_auto"].mean(0)
    assert mean[1, 2, 0] > 0.25 * mean[1, 1, 0]
    assert np.abs(pulls(ensemble(30, **thin)[1]["spec_auto"][:, 1, 2], 0)).max() < 4


def test_magnification_correlates_near_and_far_galaxies_by_the_slopes():
    slopes, spec_slopes = np.array([1, 2, 4, 8]), np.array([1, 3, -4, 9])
    sky, mocks = ensemble(slopes=slopes, spec_slopes=spec_slopes, z_range=[0.3, 1.5], **DENSE)
    edges = sky.settings.shell_edges
    lenses = np.r_[np.linspace(0, 0.3, 5), edges[1:]]
    kappa = theory.lensing_weights(theory.MICE, lenses, centres(edges))
    lensing = 2 * (np.r_[slopes, spec_slopes] - 1)[:, None] * np.vstack([sky.population.P.T @ kappa, kappa])
    slabs = theory.shell_spectra(theory.MICE, lenses[:5], sky.patch.ell) / sky.patch.area
    foreground = np.einsum("ak,bk,rkk,dr->abd", lensing[:, :4], lensing[:, :4], slabs, sky.kernel)
    assert_means(sky, mocks, linear_theory(sky, lensing[:, 4:]) + foreground)
    assert pulls(mocks["cz"], linear_theory(sky)[4:, :4])[0, 3, 0] > 8
    assert pulls(mocks["spec_auto"], 0)[0, 2, 0] < -4


@pytest.mark.parametrize("spec_systematic", [0, 0.15])
def test_the_systematic_adds_the_same_term_to_the_samples_that_have_it(spec_systematic):
    sky, mocks = ensemble(20, systematic=0.15, spec_systematic=spec_systematic, **DENSE)
    template, clean = sky.own_truth()["systematic"], linear_theory(sky)
    assert 0.3 * 0.15**2 < template[0] < 0.15**2
    affected = np.r_[np.ones(4), np.full(4, spec_systematic > 0)]
    assert_means(sky, mocks, (1 + clean) * (1 + np.outer(affected, affected)[..., None] * template) - 1)


def test_ring_products_equal_pair_counts_by_brute_force():
    patch, maps = Patch(1, 16), np.random.default_rng(0).poisson(5, (2, 256)).astype(np.float32)
    contrast = maps / maps.mean(1, keepdims=True) - 1
    zero_lag = np.tensordot(patch.n_modes[1:], patch.cross_power(maps)[1:], 1)
    np.testing.assert_allclose(zero_lag, contrast @ contrast.T / 256, atol=1e-6)


@pytest.mark.parametrize("levels", [(0.01, 0.1), (0.3, 5.9), (1, 9), (5, 40)])
def test_counts_are_poisson(levels):
    counts = poisson_counts(np.random.default_rng(1), np.tile(np.float32(levels), 200_000))
    for level, drawn in zip(levels, counts.reshape(-1, 2).T, strict=True):
        k = np.arange(80)
        assert np.abs((drawn[:, None] <= k).mean(0) - stats.poisson.cdf(k, level)).max() < 0.004
        assert drawn.var() == pytest.approx(level, rel=0.07)


def test_gaussian_photo_z_match_galaxies_drawn_one_by_one():
    settings, rng = Simulation(photo_z="gaussian", photo_offset=0.01), np.random.default_rng(2)
    z = rng.normal(0.8, 0.15, 2_000_000)
    photo_z = z + (1 + z) * rng.normal(0.01, 0.025, len(z))
    drawn = np.histogram2d(z, photo_z, [settings.shell_edges] * 2)[0]
    np.testing.assert_allclose(
        expected_counts(settings, settings.shell_edges) / settings.galaxies, drawn / drawn.sum(), atol=6e-4
    )


def test_families_have_their_features_and_differ():
    counts = {name: expected_counts(Simulation(photo_z=name), Simulation().shell_edges) for name in FAMILIES}
    P = {name: values / values.sum(0) for name, values in counts.items()}
    assert P["heavy-tailed"][0, 5] > 100 * P["gaussian"][0, 5]
    assert P["lopsided"][3, 5] > 5 * P["lopsided"][7, 5]
    assert counts["pile-up"].sum(0)[4] > 2 * counts["pile-up"].sum(0)[[3, 5]].max()
    assert P["islands"][1, 7] > 2 * P["islands"][3, 7] and P["islands"][8, 1] > 2 * P["islands"][6, 1]
    assert P["bimodal"][5, 2] > 1.5 * P["bimodal"][4, 2]
    assert np.abs(np.diff(np.log(counts["bumpy"].sum(1)), 2)).max() > 0.5
    for first, second in combinations(FAMILIES, 2):
        assert np.abs(P[first] - P[second]).sum() > 0.3, (first, second)


@hypothesis_settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.sampled_from(FAMILIES), st.integers(2, 30), st.integers(1, 12), st.floats(0.002, 0.2), st.floats(0, 2)
)
def test_merging_photo_z_bins_adds_their_counts(family, n_shells, n_photo, sigma, z_min):
    common = {"photo_z": family, "n_shells": n_shells, "photo_sigma": sigma, "z_range": [z_min, z_min + 1]}
    coarse, fine = (Simulation(n_photo=n, **common) for n in (n_photo, 2 * n_photo))
    counts = expected_counts(fine, fine.shell_edges)
    assert counts.min() >= 0 and counts.sum() == pytest.approx(fine.galaxies)
    merged = counts.reshape(n_shells, n_photo, 2).sum(-1)
    np.testing.assert_allclose(merged, expected_counts(coarse, coarse.shell_edges), rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("normalised", [False, True])
def test_a_users_table_becomes_the_truth(tmp_path, normalised):
    table = np.array([[8.0, 1], [3, 2], [1, 9], [0, 4]])
    np.save(tmp_path / "mine.npy", table / table.sum(0) if normalised else table)
    (tmp_path / "settings.toml").write_text('table = "mine.npy"\nn_photo = 2')
    survey = sczbayes.simulate(tmp_path / "settings.toml", **TINY)
    np.testing.assert_allclose(survey.reference_P, table / table.sum(0))
    assert normalised or survey.photo_counts[0] / survey.photo_counts[1] == pytest.approx(12 / 16, rel=1e-4)


def test_written_files_hold_the_survey_its_stacks_and_its_truth(tmp_path):
    survey = sczbayes.simulate(directory=tmp_path, trials=5, outside=True, spec_z_max=0.8, **TINY)
    loaded = sczbayes.load(tmp_path / "survey.toml")
    mocks, trials, truth = (np.load(tmp_path / f"{name}.npz") for name in ("mocks", "trials", "truth"))
    assert loaded.shells == (1, 2, 3) and loaded.n_realisations == 12 and not loaded.notes
    np.testing.assert_array_equal(loaded.cz, trials["cz"][0])
    np.testing.assert_allclose(loaded.sc_covariance[0, 1], np.cov(mocks["sc"][:, 0, 1].T), rtol=1e-6)
    assert not np.isin(trials["sc"][:, 0, 0, 0], mocks["sc"]).any()
    np.testing.assert_allclose(
        truth["shell_auto"][:, 0], truth["b_photo"] ** 2 * loaded.matter[:, 0], rtol=0.3
    )
    np.testing.assert_allclose(loaded.reference_mean_z, centres(truth["z_edges_all"]) @ truth["P_all"])
    cleaned = loaded.z_mid @ loaded.reference_P
    assert (
        loaded.reference_mean_z[0] < cleaned[0] - 0.005 and loaded.reference_mean_z[-1] > cleaned[-1] + 0.002
    )

    np.testing.assert_array_equal(sczbayes.simulate(tmp_path / "simulation.toml", mocks=9).sc, survey.sc)
    assert not np.allclose(sczbayes.simulate(tmp_path / "simulation.toml", seed=1).sc, survey.sc)


def test_the_command_writes_spectra_without_spectroscopy(tmp_path):
    flags = "--preset small --pixel-deg 0.08 --ell-edges 100 300 900 --spec-fraction 0 --mocks 5"
    assert main(["simulate", *flags.split(), "-o", str(tmp_path)]) == 0
    survey = sczbayes.load(tmp_path / "survey.toml")
    assert survey.cz is None and survey.sc_covariance is None and survey.sc_error.shape == (6, 6, 2)
    assert 200 < survey.ell[0] < 230


def test_catalogues_hold_the_first_trial_and_its_scattering_matrix(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    simulate_catalogues(directory=tmp_path, **TINY)
    photo, spec, randoms = (
        parquet.read_table(tmp_path / f"{n}.parquet") for n in ("photo", "spec", "randoms")
    )
    sky = Sky(resolve_settings(TINY))
    edges, maps = sky.settings.shell_edges, sky.realise(TRIAL, 0).counts
    joint = np.histogram2d(photo["z_true"], photo["z"], [edges, edges])[0]
    np.testing.assert_allclose(joint / joint.sum(0), np.load(tmp_path / "truth.npz")["P"], atol=0.012)
    np.testing.assert_array_equal(np.r_[joint.sum(0), np.histogram(spec["z"], edges)[0]], maps.sum(1))

    def cells(table, keep=slice(None)):
        ra, dec = np.array(table["ra"])[keep], np.array(table["dec"])[keep]
        return np.histogram2d(ra, dec, 20, [[175.1, 184.9], [-4.9, 4.9]])[0].ravel()

    assert cells(randoms).mean() == pytest.approx(len(randoms) * 0.49**2 / 100, rel=0.01)
    assert cells(randoms).var() == pytest.approx(cells(randoms).mean(), rel=0.25)
    # Galaxies of one photo-z bin follow the structures of their own true shell.
    in_bin, shell = np.digitize(photo["z"], edges) == 2, np.digitize(photo["z_true"], edges)
    tracer = cells(spec, np.digitize(spec["z"], edges) == 1)
    assert np.corrcoef(tracer, cells(photo, in_bin & (shell == 1)))[0, 1] > 0.4
    assert abs(np.corrcoef(tracer, cells(photo, in_bin & (shell == 2)))[0, 1]) < 0.25


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"photo_z": "lopsidded"}, "Did you mean 'lopsided'"),
        ({"area": 100}, "unknown key 'area'"),
        ({"galaxies": float("nan")}, "galaxies: must be a number from 100 to 1e.10, not nan"),
        ({"mocks": 10.5}, "whole number"),
        ({"magnification": "yes"}, "true or false"),
        ({"z_range": [1.0, 0.5]}, "rising"),
        ({"z_range": 1.0}, "a list"),
        ({"slopes": [1, 2]}, "Give 1 or 4"),
        ({"photo_z": "table"}, "both or neither"),
        ({"spec_fraction": 1e-5}, "spec_fraction: shell"),
        ({"spec_z_max": 0.1}, "no shell"),
        ({"bias_slope": 15}, "not positive"),
        ({"theta_edges": [0.01, 0.5]}, "lower pixel_deg"),
        ({"statistic": "cl", "ell_edges": [1, 5, 100]}, "Widen or drop"),
        ({"area_deg2": 20000, "pixel_deg": 0.001}, "the limit is"),
        ({"mocks": 100000, "n_shells": 100}, "the limit is"),
        ({"cosmology": {"h": 70}}, r"cosmology\.h"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        sczbayes.simulate(**TINY | changes)


def test_the_command_names_the_file_and_key(tmp_path, capsys):
    (tmp_path / "mine.toml").write_text("n_shels = 4")
    assert main(["simulate", str(tmp_path / "mine.toml"), "-o", str(tmp_path / "out")]) == 2
    assert "mine.toml: simulation: unknown key 'n_shels'. Did you mean 'n_shells'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_simulator_does_not_use_the_fit():
    code = (
        f"import sys, sczbayes; sczbayes.simulate(**{TINY});"
        "assert not {'sczbayes.forward', 'sczbayes.bayes', 'sczbayes.estimators'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_seed_gives_the_truth_and_the_structures_that_the_first_release_gave(tmp_path):
    """Its matter spectrum came from pyccl, hence the tolerance."""
    binning = {"preset": "small", "n_shells": 3, "pixel_deg": 0.08, "theta_edges": [0.2, 0.5], "mocks": 5}
    effects = {"slopes": 1.5, "correlated_shells": True, "outside": True, "photo_z": "islands"}
    survey = sczbayes.simulate(directory=tmp_path, seed=4, **binning, **effects)
    truth = np.load(tmp_path / "truth.npz")
    np.testing.assert_allclose(truth["mean_z"], [0.5411917783, 0.6914031045, 0.8243430219], rtol=1e-9)
    np.testing.assert_allclose(truth["shell_auto"].ravel(), [0.050874, 0.032098, 0.030156], rtol=0.005)
    np.testing.assert_allclose(survey.matter.ravel(), [0.015242, 0.011199, 0.008624], rtol=0.005)
