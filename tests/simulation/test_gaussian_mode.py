from pathlib import Path

import numpy as np
import pytest

import sczbayes
from sczbayes import InputError, theory
from sczbayes.cli import main
from sczbayes.simulation import simulate_catalogues
from sczbayes.simulation.ensemble import make_sky, measure_realisation, stack
from sczbayes.simulation.knowledge import outside_knowledge
from sczbayes.simulation.photo_z import expected_counts
from sczbayes.simulation.population import build_population
from sczbayes.simulation.settings import MOCK, centres, resolve_settings
from sczbayes.survey.pair_order import joint_vector

MICE = theory.Cosmology.of(theory.MICE)
BASE = {"preset": "small", "mode": "gaussian", "n_shells": 4, "n_photo": 2, "theta_edges": [0.1, 0.2, 0.5]}
EDGES = np.linspace(0.4, 1.0, 5)
SHELLS = np.c_[EDGES[:-1], EDGES[1:]]
REFERENCES = [
    {"name": "near", "z_range": [0.4, 0.8], "n_slices": 2, "area_deg2": 20, "galaxies": 4000, "slopes": 0.5},
    {"name": "far", "z_range": [0.65, 1.0], "area_deg2": 60, "bias": 3},
]
EXAMPLES = sorted((Path(__file__).parents[2] / "examples" / "simulations").glob("*.toml"))


def sky_of(**changes):
    return make_sky(resolve_settings(BASE | changes))


def predicted(windows, share, bias, distortions=0, slopes=1):
    """(sample, sample, d) from `share` and `bias` (sample, window)."""
    table = np.tensordot(
        theory.angle_operator([0.1, 0.2], [0.2, 0.5]), theory.field_spectra(MICE, windows), 1
    )
    loadings = np.stack([share * bias, share * distortions, share * 2 * (np.c_[np.ravel(slopes)] - 1)], 1)
    return np.einsum("afk,dfkgl,bgl->abd", loadings, table, loadings, optimize=True)


@pytest.mark.parametrize(
    "switches",
    [
        {},
        {"distortions": True},
        {"slopes": [0.2, 3], "spec_slopes": [1, 2, 3, 4]},
        {"bin_bias": [0.8, 1.3], "bin_bias_slope": [1, -2]},
        {"spec_jump_z": [0.55, 0.85], "spec_jump": [1.5, 0.4]},
    ],
)
def test_each_switch_changes_the_prediction_as_theory_says(switches):
    sky, z = sky_of(correlated_shells=True, **switches), centres(EDGES)
    P = sky.population.P.T
    evolution = ((1 + z) / (1 + P @ z)[:, None]) ** np.c_[switches.get("bin_bias_slope", [0, 0])]
    photo = (1.9 + 0.6 * (z - 0.7)) * np.c_[switches.get("bin_bias", [1, 1])] * evolution
    spec = (3 + (z - 0.7)) * np.array([1, 1.5, 1.5, 0.6] if "spec_jump" in switches else 1)
    slopes = switches["slopes"] + switches["spec_slopes"] if "slopes" in switches else 1
    expected = predicted(
        SHELLS, np.r_[P, np.eye(4)], np.r_[photo, np.diag(spec)], "distortions" in switches, slopes
    )
    np.testing.assert_allclose(sky.expected, expected, rtol=1e-6, atol=1e-12)


def test_the_spectra_of_broad_bins_agree_with_pyccl():
    ccl = pytest.importorskip("pyccl")
    bins = {"z_range": [0, 1.6], "n_shells": 16, "photo_edges": [0.3, 0.6, 0.9, 1.3], "n_photo": None}
    effects = {"slopes": [0.5, 2, 3], "bin_bias": [0.8, 1, 1.3], "bin_bias_slope": [1, 0, -1]}
    switches = dict.fromkeys(("smooth_shells", "correlated_shells", "distortions"), True)
    band = {"statistic": "cl", "ell_edges": [499, 501]}
    sky = sky_of(**bins, **effects, **switches, **band, photo_z="gaussian", spec_fraction=0)
    truth = sky.own_truth()
    cosmology = ccl.Cosmology(
        Omega_c=0.206, Omega_b=0.044, h=0.7, n_s=0.95, sigma8=0.8, transfer_function="eisenstein_hu"
    )
    z = truth["z"]
    tracers = [
        ccl.NumberCountsTracer(
            cosmology, has_rsd=True, dndz=(z, nz), bias=(z, bias), mag_bias=(z, 0.4 * slope + 0 * z)
        )
        for nz, bias, slope in zip(truth["nz"].T, truth["bias"].T, effects["slopes"], strict=True)
    ]
    expected = [[ccl.angular_cl(cosmology, a, b, 500.0) for a in tracers] for b in tracers]
    np.testing.assert_allclose(truth["expected_sc"][..., 0], expected, rtol=0.015)


def test_shells_are_independent_unless_asked():
    sky = sky_of()
    expected = np.einsum("kl,k,kd->kld", np.eye(4), sky.population.b_spec**2, sky.matter)
    np.testing.assert_allclose(sky.expected[2:, 2:], expected, atol=1e-12)


def test_scale_dependent_bias_follows_its_formula():
    bands = {"statistic": "cl", "ell_edges": [500, 505, 3000, 3010]}
    scaled, plain = sky_of(scale_bias=0.5, spec_scale_bias=-0.3, **bands), sky_of(**bands)
    ratio = scaled.expected[2, 0] / plain.expected[2, 0]
    k = np.array([503, 3005]) / MICE.distance(0.475)
    np.testing.assert_allclose(ratio[::2], (1 + 0.5 * k / (1 + k)) * (1 - 0.3 * k / (1 + k)), rtol=2e-3)


def test_references_have_their_own_slices_bias_and_slopes():
    sky = sky_of(references=REFERENCES, correlated_shells=True, magnification=True)
    windows = np.r_[SHELLS, [(0.4, 0.6), (0.6, 0.8), (0.65, 1.0)]]
    share = np.r_[np.pad(sky.population.P.T, ((0, 0), (0, 3))), np.eye(7)[4:]]
    expected = predicted(windows, share, np.r_[sky.population.b_photo, 2, 2, 3], 0, [2, 2, 0.5, 0.5, 2.5])
    np.testing.assert_allclose(sky.expected, expected, rtol=1e-6)


def test_smooth_shells_keep_the_matrix_and_know_the_mean_within_shells():
    sky = sky_of(smooth_shells=True)
    fine = np.linspace(0.4, 1, 601)
    counts = expected_counts(sky.settings, fine)
    np.testing.assert_allclose(sky.mean_z, centres(fine) @ counts / counts.sum(0), atol=1e-4)
    np.testing.assert_allclose(
        np.histogram(centres(sky.edges), EDGES, weights=sky.P[:, 0])[0], sky.population.P[:, 0], atol=1e-4
    )


def test_without_clustering_the_variance_is_that_of_the_pair_counts_in_the_overlap():
    sky = sky_of(bias=0.1, bias_slope=0, spec_bias=0.1, spec_bias_slope=0, galaxies=5e3, spec_area_deg2=25)
    annulus = np.pi * np.diff(sky.settings.scale_edges**2)
    pairs = sky.population.spec_counts[1] * sky.population.counts[:, 0].sum() / 100 * annulus
    np.testing.assert_allclose(
        sky.noise.per_pair()[3, 0] * np.sqrt(np.outer(pairs, pairs)), np.eye(2), atol=0.01
    )


@pytest.mark.parametrize("scales", [{}, {"statistic": "cl", "ell_edges": [100, 200, 600]}])
def test_draws_scatter_by_the_joint_covariance(scales):
    changes = {"references": REFERENCES, "joint_covariance": True, "correlated_shells": True, **scales}
    sky, survey = sky_of(**changes), sczbayes.simulate(**BASE | changes)
    draws = [sky.measure(MOCK, index) - sky.expected for index in range(300)]
    vectors = np.array([joint_vector(draw[:2, :2], draw[2:, :2]) for draw in draws])
    white = np.linalg.solve(np.linalg.cholesky(survey.covariance), vectors.T)
    assert np.mean(white**2) == pytest.approx(1, abs=0.06)
    assert np.abs(white @ white.T / 300 - np.eye(len(white))).max() < 0.3
    np.testing.assert_allclose(survey.covariance[-2:, -2:], sky.noise.per_pair()[4, 1])


@pytest.mark.parametrize(
    "scales", [{"theta_edges": [0.2, 0.35, 0.6]}, {"statistic": "cl", "ell_edges": [150, 400, 900]}]
)
def test_the_two_modes_agree_on_the_mean_and_the_errors(scales):
    shared = {"pixel_deg": 0.08, "bias": 1, "spec_bias": 1.2, **scales}
    maps, sky = sky_of(mode="maps", **shared), sky_of(**shared)
    cz = stack(measure_realisation(maps, MOCK, index) for index in range(100))["cz"]
    error = np.sqrt(np.einsum("abdd->abd", sky.noise.per_pair()))[2:, :2]
    assert np.abs((cz.mean(0) - sky.expected[2:, :2]) / error).max() < 0.4
    assert np.mean(cz.std(0) / error) == pytest.approx(1, abs=0.1)


def test_the_imaging_pattern_adds_its_variance_at_small_angles():
    scales = {"theta_edges": [0.001, 0.002]}
    added = sky_of(systematic=0.1, spec_systematic=0.2, **scales).expected - sky_of(**scales).expected
    np.testing.assert_allclose(added[[0, 3, 4], [1, 0, 5], 0], [0.01, 0.02, 0.04], rtol=0.01)


def test_a_second_peak_holds_its_share_and_the_parent_shapes_the_counts():
    changes = {
        "z_range": [0, 3],
        "n_shells": 60,
        "photo_edges": [2, 2.4, 2.8],
        "photo_z": "gaussian",
        "spec_fraction": 0,
    }
    settings = resolve_settings(changes | {"peak_fraction": [0, 0.2], "peak_z": 0.5})
    P, z = build_population(settings).P, centres(settings.shell_edges)
    np.testing.assert_allclose(P[z < 1].sum(0), [0, 0.2], atol=1e-6)
    assert z[z < 1] @ P[z < 1, 1] / 0.2 == pytest.approx(0.5, abs=1e-4)
    settings = resolve_settings(changes | {"photo_edges": [0, 6], "parent_nz": [0.5, 2, 1]})
    parent = (z**2 * np.exp(-z / 0.5))[4:]
    counts = expected_counts(settings, settings.shell_edges)[4:, 0]
    np.testing.assert_allclose(counts / counts.sum(), parent / parent.sum(), rtol=0.01)


def test_outside_knowledge_is_wrong_by_as_much_as_it_says():
    settings = resolve_settings(
        {"z_range": [0.2, 1.4], "n_shells": 24, "n_photo": 4, "slope_error": 0.2, "colour_samples": 20}
    )
    population, z = build_population(settings), centres(settings.shell_edges)
    known = [outside_knowledge(settings, population, index) for index in range(40)]
    means = np.array([z @ one["P_samples"] for one in known])
    off = means.mean(1) - z @ population.P
    assert np.sqrt(np.mean(off**2) / means.var(1, ddof=1).mean()) == pytest.approx(1, abs=0.2)
    assert np.mean(means.std(1) / (1 + means.mean(1))) == pytest.approx(0.01, rel=0.25)
    assert np.std([one["spec_slopes"] - 2.5 for one in known]) == pytest.approx(0.2, rel=0.1)


def test_the_written_survey_says_all_that_a_team_would_know(tmp_path):
    changes = {"references": REFERENCES, "slope_error": 0.1, "colour_samples": 6, "trials": 2}
    survey = sczbayes.simulate(directory=tmp_path, **BASE | changes)
    loaded = sczbayes.load(tmp_path / "survey.toml")
    assert loaded.reference_names == ("near", "far") and loaded.spec_areas.tolist() == [20, 20, 60]
    np.testing.assert_allclose(loaded.spec_edges, [(0.4, 0.6), (0.6, 0.8), (0.65, 1)])
    assert np.isfinite(loaded.spec_auto_error[0, 1]).all() and np.isnan(loaded.spec_auto[0, 2]).all()
    assert 0 < np.abs(loaded.spec_slopes - [0.5, 0.5, 2.5]).max() < 0.4
    assert loaded.P_samples.shape == (6, 4, 2) and loaded.n_realisations is None
    np.testing.assert_allclose(loaded.cz_scales[1].high, [0.2, 0.5])
    np.testing.assert_array_equal(sczbayes.simulate(tmp_path / "simulation.toml").cz, survey.cz)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_scatter_about_their_prediction_by_their_errors(path, tmp_path):
    survey = sczbayes.simulate(path, tmp_path)
    pulls = (survey.cz - np.load(tmp_path / "truth.npz")["expected_cz"]) / survey.cz_error
    assert pulls.std() == pytest.approx(1, abs=0.15) and not survey.notes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mode": "maps", "distortions": True}, "distortions: maps"),
        ({"spec_area_deg2": 200}, "only the overlap"),
        ({"references": REFERENCES, "spec_bias": 2}, "spec_bias: "),
        ({"references": REFERENCES, "spec_fraction": 0.1}, "spec_fraction: "),
        ({"references": REFERENCES[0]}, "Head each"),
        ({"references": REFERENCES[:1] * 2}, "repeated"),
        ({"references": [{"zrange": [0.5, 0.6]}]}, "Did you mean 'z_range'"),
        ({"references": [{"name": "a"}]}, "reference 1: z_range"),
        ({"references": [{"z_range": [0.5, 2]}]}, "beyond the shells"),
        ({"references": [REFERENCES[0] | {"density": 5}]}, "Keep one of the two"),
        ({"references": [{"z_range": [0.5, 1], "density": 0.1}]}, "density: a slice of reference1"),
        ({"bin_bias": [1, 2, 3]}, "Give 1 or 2"),
        ({"peak_fraction": 0.1, "peak_z": 3}, "outside the shells"),
        ({"peak_z": 0.5}, "no effect without peak_fraction"),
        ({"spec_jump": 2}, "no effect without spec_jump_z"),
        ({"z_edges": [0.4, 0.4001, 0.6]}, "z_edges: shells must be at least"),
        ({"parent_nz": [1, 2]}, "z0, a and b"),
        ({"joint_covariance": True, "n_shells": 100, "n_photo": 50}, "the limit is"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        sczbayes.simulate(**BASE | changes)


def test_catalogues_need_maps(tmp_path):
    with pytest.raises(InputError, match="draws no galaxies"):
        simulate_catalogues(directory=tmp_path, preset="small", distortions=True)


def test_a_noise_free_survey_is_the_expectation_with_the_usual_errors(tmp_path):
    known = {"slope_error": 0.2, "colour_samples": 200, "sample": "source"}
    noisy = sczbayes.simulate(directory=tmp_path, **BASE | known)
    command = ["simulate", str(tmp_path / "simulation.toml"), "--mode", "maps", "--noise-free"]
    assert main([*command, "-o", str(tmp_path / "forecast")]) == 0
    survey, truth = sczbayes.load(tmp_path / "forecast/survey.toml"), np.load(tmp_path / "truth.npz")
    np.testing.assert_allclose(survey.sc, truth["expected_sc"], rtol=1e-6)
    np.testing.assert_allclose(survey.cz, truth["expected_cz"], rtol=1e-6)
    np.testing.assert_array_equal(survey.cz_covariance, noisy.cz_covariance)
    assert survey.photo_slopes.tolist() == [2, 2] and survey.slope_error == 0.2 and survey.sample == "source"
    means = survey.z_mid @ survey.P_samples
    assert np.all(np.abs(means.mean(0) - truth["mean_z"]) < 0.25 * means.std(0))


def test_z_range_is_stated_only_where_the_galaxies_end_with_the_shells():
    assert sczbayes.simulate(**BASE).z_range.tolist() == [[0.4, 1.0]] * 2
    assert sczbayes.simulate(**BASE, outside=True).z_range is None
    fallen_off = {"z_range": [0.2, 1.2], "n_shells": 10, "photo_edges": [0.6, 0.8], "photo_z": "gaussian"}
    assert sczbayes.simulate(**BASE | fallen_off, spec_fraction=0).z_range is None


def test_python_values_mean_what_a_file_does_and_are_left_alone():
    cosmology, reference = {"h": 0.6}, {"z_range": np.array([0.7, 1]), "n_slices": np.int64(2)}
    given = {"z_edges": np.linspace(0.5, 1, 3), "bias": np.float32(2), "slopes": (1, 2)}
    typed = {"z_edges": [0.5, 0.75, 1], "bias": [2], "slopes": [1, 2], "cosmology": {"h": 0.6}}
    assert resolve_settings(given | {"cosmology": cosmology, "references": (reference,)}) == resolve_settings(
        typed | {"references": [{"z_range": [0.7, 1], "n_slices": 2}]}
    )
    assert cosmology == {"h": 0.6}


@pytest.mark.parametrize(("area", "galaxies"), [({}, 3000), ({"area_deg2": 20}, 600)])
def test_a_density_counts_over_the_references_own_area(area, galaxies):
    references = [{"z_range": [0.4, 1], "n_slices": 3, "density": 30, **area}]
    assert sky_of(references=references).population.slices.counts.tolist() == [galaxies / 3] * 3
