"""The exported curves, and the few parameters that stand for their uncertainty."""

import json

import h5py
import numpy as np
import pytest
import sacc
from astropy.io import fits
from made_up import made_up_result
from scipy.stats import norm

from sczbayes import export
from sczbayes.exporters.shape import Ensemble
from sczbayes.results.curves import middles
from sczbayes.results.record import build_result

SHELLS = np.linspace(0.2, 1.2, 21)
MEANS, WIDTHS = np.array([0.5, 0.8]), np.array([0.05, 0.07])


def planted(count=400):
    """Correlated (draw, tomo) shifts and stretches."""
    normals = np.random.default_rng(0).standard_normal((2, count, 2))
    return 0.004 * (normals[0] + normals[0, :, :1]), np.exp(0.03 * (normals[1] - normals[0]))


def gaussian_bins(edges, shift=0.0, stretch=1.0):
    """(..., tomo, cell) densities."""
    below = norm.cdf(edges, (MEANS + shift)[..., None], (WIDTHS * stretch)[..., None])
    return np.diff(below) / np.diff(edges)


@pytest.fixture(scope="module")
def fit():
    P = (gaussian_bins(SHELLS, *planted()) * np.diff(SHELLS)).swapaxes(1, 2)[None]
    like = made_up_result(SHELLS, [0.4, 0.6, 0.9], draws=2, sample="lens")
    summary = {key: like.summary[key] for key in ("converged", "good_fit", "chi2", "dof")}
    P /= P.sum(axis=2, keepdims=True)
    groups = {"sample_stats": like.tree["sample_stats"].to_dataset()}
    return build_result(
        like.survey, P, variables={}, groups=groups, settings=like.settings, summary=summary, warnings=[]
    )


@pytest.fixture(scope="module")
def data(fit, tmp_path_factory):
    return sacc.Sacc.load(str(export(fit, "sacc", tmp_path_factory.mktemp("sacc") / "nz.sacc", name="lens")))


def test_the_exports_hold_the_curve_and_not_its_steps(fit, data, tmp_path):
    table = fits.getdata(export(fit, "cosmosis", tmp_path / "nz.fits", draws=4))
    with h5py.File(export(fit, "qp", tmp_path / "qp", draws=4) / "mean.hdf5") as file:
        histogram = middles(file["meta/bins"][0]), file["data/pdfs"][0]
    tracer, truth = data.tracers["lens_0"], gaussian_bins(edges := np.linspace(0, 2, 2001), *planted())[:, 0]
    for z, nz in (histogram, (table["Z_MID"], table["BIN1"]), (tracer.z, tracer.nz)):
        # Steps would miss by 2.3.
        np.testing.assert_allclose(nz, np.interp(z, middles(edges), truth.mean(axis=0)), atol=0.15)
    assert tracer.quantity == "galaxy_density"


@pytest.mark.parametrize("is_source", [False, True])
def test_planted_shifts_and_stretches_come_back(is_source):
    edges, (shift, stretch) = np.linspace(0, 1.4, 281), planted()
    ensemble = Ensemble(edges, gaussian_bins(edges), gaussian_bins(edges, shift, stretch), is_source)
    found, truth = ensemble.shifts_and_stretches().entries(), np.dstack([shift, stretch]).reshape(-1, 4)
    np.testing.assert_allclose((found["mean"] - truth.mean(axis=0)) / found["sigma"], 0, atol=0.03)
    scale = np.outer(found["sigma"], found["sigma"])
    np.testing.assert_allclose(found["covariance"] / scale, np.cov(truth.T) / scale, atol=0.03)


def test_changing_tails_do_not_pass_for_a_changing_width():
    edges, tail = np.linspace(0, 2, 401), np.random.default_rng(0).uniform(0, 0.02, (200, 2, 1))
    nz = (1 - tail) * gaussian_bins(edges) + tail * gaussian_bins(edges, 0.8)
    sigma = Ensemble(edges, nz.mean(axis=0), nz, False).shifts_and_stretches().entries()["sigma"]
    assert (sigma[1::2] < 0.03).all()  # the standard deviations scatter by over 15%


def test_the_modes_keep_the_scatter_of_the_means_and_of_the_clustering(fit, data, tmp_path):
    with np.load(export(fit, "modes", tmp_path / "modes.npz")) as file:
        z, central, U = file["z"], file["nz"], file["U"]
        assert not file["perbin"] and len(U) in (4, 6, 8)
    draws = np.stack([list(tracer.extra_columns.values()) for tracer in data.tracers.values()], axis=1)
    np.testing.assert_allclose(U.sum(axis=2), 0, atol=1e-9)
    np.testing.assert_allclose((U @ z).T @ (U @ z), np.cov((draws @ z).T, ddof=0), rtol=1e-6)
    scatter = np.linalg.norm(2 * (U * central).sum(axis=2), axis=0)
    np.testing.assert_allclose(scatter, (draws**2).sum(axis=2).std(axis=0), rtol=0.1)
    assert (U.cumsum(axis=2) ** 2).sum() > 0.9 * draws.cumsum(axis=2).var(axis=0).sum()

    in_sacc = data.tracer_uncertainties["lens_modes"]
    np.testing.assert_allclose(np.split(in_sacc.linear_transformation[:, 1], 2), U[1], atol=1e-12)
    assert in_sacc.nparams * 2 == len(U)
    np.testing.assert_allclose(json.loads(export(fit, "modes", tmp_path / "m.json").read_text())["U"], U)


def test_shift_stretch_is_the_same_in_both_files(fit, data, tmp_path):
    prior = json.loads(export(fit, "shift-stretch", tmp_path / "prior.json").read_text())
    assert prior["parameters"] == ["shift_1", "stretch_1", "shift_2", "stretch_2"]
    for tracer, stretch in zip(data.tracers.values(), prior["mean"][1::2], strict=True):
        powers = np.square(list(tracer.extra_columns.values())).sum(axis=1)  # above that of their mean
        assert stretch == pytest.approx(np.mean(np.square(tracer.nz).sum() / powers), abs=1e-3)
    np.testing.assert_allclose(prior["sigma"][::2], fit.summary["mean_z_error"], rtol=1e-6)
    np.testing.assert_allclose(prior["sigma"][1::2], planted()[1].std(axis=0), rtol=0.1)
    in_sacc = data.tracer_uncertainties["lens_shift_stretch"]
    np.testing.assert_allclose(in_sacc.mean, prior["mean"])
    np.testing.assert_allclose(in_sacc.linear_transformation, prior["cholesky"])


def test_draws_that_are_all_alike_have_no_uncertainty():
    nz = gaussian_bins(edges := np.linspace(0, 1.4, 281))
    ensemble = Ensemble(edges, nz, np.stack(5 * [nz]), False)
    assert ensemble.modes().shape == (2, 2, 280) and not ensemble.modes().any()
    np.testing.assert_allclose(ensemble.shifts_and_stretches().cholesky, 0, atol=1e-9)
