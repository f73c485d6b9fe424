import json
import os
import re
from configparser import ConfigParser
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import sacc
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import made_up_result
from scipy.interpolate import Akima1DInterpolator, interp1d

from sczbayes import InputError, export
from sczbayes.cli import main
from sczbayes.estimators.random_runs import fit_point
from sczbayes.exporters import FORMATS
from sczbayes.exporters.cosmosis_file import grid_count
from sczbayes.exporters.gaussian import Gaussian
from sczbayes.exporters.grid import empty_first_cell, pipeline_grid, with_means
from sczbayes.exporters.sample import Sample
from sczbayes.results.curves import middles
from sczbayes.results.record import build_result, flat_draws

BINNINGS = {
    "equal": [0.6, 0.7, 0.8, 0.9, 1.0],
    "coarse from zero": [0, 0.2, 0.4, 0.6, 0.8, 1.0],
    "unequal": [0.1537, 0.5, 0.531, 1.0, 2.7183],
    "twelve bins": np.linspace(0.2, 0.6, 13),
}


@pytest.fixture(scope="module", params=BINNINGS.values(), ids=BINNINGS)
def fit(request):
    return made_up_result(request.param, draws=8)


def curve_moments(z, nz):
    return np.trapezoid(nz, z), np.trapezoid(z * nz, z)


def assert_faithful(nz, moments, expected_mean):
    """Every row is distinct, non-negative and normalised, and has the fit's mean."""
    rows = np.reshape(nz, (-1, np.shape(nz)[-1]))
    assert len(np.unique(rows, axis=0)) == len(rows) and rows.min() >= 0
    np.testing.assert_allclose(moments[0], 1, atol=1e-8)
    np.testing.assert_allclose(moments[1], expected_mean, atol=1e-8)


@pytest.mark.parametrize("suffix", [".sacc", ".hdf5"])
def test_sacc(fit, tmp_path, suffix):
    data = sacc.Sacc.load(str(export(fit, "sacc", tmp_path / f"nz{suffix}", name="lens")))
    mean_z = flat_draws(fit, "mean_z")
    names = [f"lens_{index}" for index in range(mean_z.shape[1])]
    tracers = [data.tracers[name] for name in names]
    z, nz = np.array(tracers[0].z), np.array([tracer.nz for tracer in tracers])
    assert_faithful(nz, curve_moments(z, nz), fit.summary["mean_z"])
    draws = np.array([[tracer.extra_columns[f"draw_{n}"] for tracer in tracers] for n in range(len(mean_z))])
    assert_faithful(draws, curve_moments(z, draws), mean_z)

    shift = data.tracer_uncertainties["lens_shift"]
    factor = shift.linear_transformation
    assert shift.tracer_names == names and not shift.mean.any() and not np.triu(factor, 1).any()
    np.testing.assert_allclose(factor @ factor.T, np.cov(mean_z.T, ddof=0), atol=1e-14)
    assert data.metadata["reliable"]


def test_qp(fit, tmp_path):
    qp = pytest.importorskip("qp")

    def check(path, expected):
        ensemble = qp.read(str(path))
        nz, bins = ensemble.objdata["pdfs"], ensemble.metadata["bins"]
        assert_faithful(nz, (nz @ np.diff(bins), ensemble.mean().ravel()), expected)
        return ensemble.ancil

    mean_z, folder = flat_draws(fit, "mean_z"), export(fit, "qp", tmp_path / "qp")
    check(folder / "mean.hdf5", fit.summary["mean_z"])
    for index, expected in enumerate(mean_z.T):
        assert set(check(folder / f"bin_{index + 1}.hdf5", expected)["tomo_bin"]) == {index + 1}
    rows = check(export(fit, "qp", tmp_path / "all.hdf5"), mean_z.T.ravel())
    np.testing.assert_array_equal(mean_z[rows["draw"], rows["tomo_bin"] - 1], mean_z.T.ravel())


def test_qp_folder_drops_the_bins_of_an_earlier_export(result, tmp_path):
    export(made_up_result(), "qp", tmp_path)
    (tmp_path / "bin_9.hdf5").write_text("mine")
    export(result, "qp", tmp_path)
    assert sorted(os.listdir(tmp_path)) == [f"bin_{n}.hdf5" for n in (1, 2, 3, 9)] + ["mean.hdf5"]


def test_txpipe(tmp_path):
    qp = pytest.importorskip("qp")
    result = made_up_result(photo_counts=[1, 2, 4, 1], tomography=[[1, 2], [3], [4]], draws=8)
    with h5py.File(export(result, "txpipe", tmp_path / "lens_photoz_stack.hdf5")) as file:
        tables = {name: {key: item[()] for key, item in group.items()} for name, group in file["qp"].items()}
    z = np.linspace(0, 3, 301)  # as TXPipe's QPNOfZFile reads it
    *bins, whole = nz = qp.from_tables(tables).pdf(z)
    total, moment = curve_moments(z, nz[:-1])
    np.testing.assert_allclose(total, 1, atol=1e-3)
    np.testing.assert_allclose(moment / total, result.summary["mean_z"], atol=2e-4)
    np.testing.assert_allclose(whole, np.average(bins, axis=0, weights=[3, 4, 1]), atol=1e-9)
    with pytest.warns(UserWarning, match="only up to z = 3"):
        export(made_up_result([2.8, 3, 3.2], draws=2), "txpipe", tmp_path / "lens_photoz_stack.hdf5")


def test_cosmosis(fit, tmp_path):
    mean_z = flat_draws(fit, "mean_z")
    with fits.open(export(fit, "cosmosis", tmp_path / "nz.fits", name="lens")) as file:
        file.verify("exception")
        names = [table.header["EXTNAME"] for table in file[1:]]
        assert names == ["NZ_LENS", *(f"nz_lens_realisation_{n}" for n in range(16))]
        assert all(table.header["NZDATA"] is True for table in file[1:])
        nz = np.array([[table.data[f"BIN{b + 1}"] for b in range(mean_z.shape[1])] for table in file[1:]])
        low, z, high = (np.array(file["NZ_LENS"].data[name]) for name in ("Z_LOW", "Z_MID", "Z_HIGH"))
    expected = np.vstack([fit.summary["mean_z"], mean_z])
    assert_faithful(nz, (nz @ (high - low), nz @ (z * (high - low))), expected)  # as a histogram
    assert_faithful(nz, curve_moments(z, nz), expected)  # as multirank ranks it
    from_zero = np.insert(nz, 0, 0, axis=-1)  # as load_nz_fits reads it
    assert_faithful(from_zero, curve_moments(np.insert(z, 0, 0), from_zero), expected)


def shifted_by_cosmosis(z, nz, bias):
    """As `photoz_bias` does in additive mode: a cubic spline, read at z - bias on the same grid."""
    return interp1d(z, nz, "cubic", bounds_error=False, fill_value=0)(z - bias)


def shifted_by_firecrown(z, nz, delta_z):
    """As `PhotoZShift` does: a modified Akima spline, read at z + delta_z and cut at zero."""
    return np.nan_to_num(Akima1DInterpolator(z, nz, method="makima", axis=-1)(z + delta_z)).clip(0)


@pytest.mark.parametrize("shift", [0.03, -0.03, 0.0312, -0.0288, 0.15])
@pytest.mark.parametrize("binning", ["equal", "unequal", "coarse from zero"])
def test_a_pipeline_s_shift_arrives(binning, shift, tmp_path):
    result = made_up_result(BINNINGS[binning], draws=2)
    table = fits.getdata(export(result, "cosmosis", tmp_path / "nz.fits"), "NZ_SOURCE")
    tracers = list(sacc.Sacc.load(str(export(result, "sacc", tmp_path / "nz.sacc"))).tracers.values())
    columns = [table[name] for name in table.names[3:]]
    for z, nz in (
        (table["Z_MID"], shifted_by_cosmosis(table["Z_MID"], columns, shift)),
        (tracers[0].z, shifted_by_firecrown(tracers[0].z, [tracer.nz for tracer in tracers], -shift)),
    ):
        total, moment = curve_moments(np.array(z), nz)
        arrived = (moment / total - result.summary["mean_z"]) / shift
        # Between the grid's points, an Akima spline misplaces a step by a fraction of a cell.
        slack = 1e-6 if shift in (0.03, -0.03, 0.15) else 0.03
        if binning == "coarse from zero" and shift < 0:  # the nearest galaxies have nowhere to go
            assert arrived[0] < 0.9 and (arrived < 1 + slack).all()
        else:
            np.testing.assert_allclose(arrived, 1, atol=slack)


@pytest.mark.filterwarnings("ignore:Use with care")
def test_the_manual_s_priors_move_each_pipeline_s_bins_the_right_way(tmp_path, monkeypatch, capsys):
    quoted = np.array(made_up_result().summary["mean_z"])
    result = made_up_result(method="mu", summary={"mean_z": quoted - 0.001})  # so the shifts' mean is 0.001
    export(result, "delta-z", tmp_path / "prior.json")
    table = fits.getdata(export(result, "cosmosis", tmp_path / "nz.fits", draws=4))
    manual = (Path(__file__).parents[2] / "docs" / "export.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(import json.*?)```", manual, re.DOTALL)[1], {})
    priors = ConfigParser()
    priors.read_string(capsys.readouterr().out)
    z = np.array(table["Z_MID"])
    for shifted, prior in (
        (shifted_by_cosmosis, priors["lens_photoz_errors"]["bias_2"]),
        (shifted_by_firecrown, priors["firecrown_two_point"]["lens_1_delta_z"]),
    ):
        total, moment = curve_moments(z, shifted(z, table["BIN2"], float(prior.split()[1])))
        assert moment / total == pytest.approx(quoted[1], abs=6e-4)


def test_multirank_counts_make_a_grid():
    assert [grid_count(n) for n in (4, 5, 7, 97, 101, 202, 500, 1000)] == [4, 4, 6, 96, 100, 200, 500, 1000]


def test_csv(fit, tmp_path):
    table, mean_z = pd.read_csv(export(fit, "csv", tmp_path / "nz.csv")), flat_draws(fit, "mean_z")
    nz = np.array([rows.filter(like="bin_").T for _, rows in table.groupby("draw")])
    shells = table[table["draw"] == 0]
    widths = (shells["z_high"] - shells["z_low"]).values
    assert_faithful(nz, (nz @ widths, nz @ (widths * shells["z_mid"].values)), mean_z)


def test_delta_z(fit, tmp_path):
    prior = json.loads(export(fit, "delta-z", tmp_path / "prior.json").read_text())
    np.testing.assert_allclose(prior["covariance"], np.cov(flat_draws(fit, "mean_z").T, ddof=0), atol=1e-14)
    np.testing.assert_allclose(prior["sigma"], fit.summary["mean_z_error"])
    np.testing.assert_allclose(prior["mean_z"], fit.summary["mean_z"])
    assert not any(prior["mean"])


def test_a_point_estimate_exports_the_mean_redshifts_that_it_quotes(tmp_path):
    result = fit_point(made_up_result().survey, "mu", draws=12, seed=0)
    average, quoted = flat_draws(result, "mean_z").mean(axis=0), result.summary["mean_z"]
    assert np.abs(average - quoted).max() > 1e-4  # it quotes medians
    with pytest.warns(UserWarning, match="random runs"):
        data = sacc.Sacc.load(str(export(result, "sacc", tmp_path / "nz.sacc")))
    nz = np.array([tracer.nz for tracer in data.tracers.values()])
    assert_faithful(nz, curve_moments(data.tracers["source_0"].z, nz), quoted)
    np.testing.assert_allclose(data.tracer_uncertainties["source_shift"].mean + quoted, average)


def test_a_singular_shift_covariance_still_has_a_factor():
    mean_z = flat_draws(made_up_result(np.linspace(0.2, 1, 9), chains=1, draws=4), "mean_z")
    factor = Gaussian.of(mean_z).cholesky
    np.testing.assert_allclose(factor @ factor.T, np.cov(mean_z.T, ddof=0), atol=1e-14)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.floats(0, 0.02) | st.floats(0, 2), st.lists(st.floats(0.01, 0.8), min_size=1, max_size=6))
def test_the_fine_grid_keeps_each_shell(start, widths):
    z_edges = start + np.cumsum([0, *widths])
    try:
        edges = pipeline_grid(z_edges)
    except InputError:
        assert start < 0.005 and z_edges[-1] + 0.2 > 200 * widths[0]
        return
    overlap = np.minimum(z_edges[1:, None], edges[1:]) - np.maximum(z_edges[:-1, None], edges[:-1])
    nz = overlap.clip(0) / np.outer(widths, np.diff(edges))  # each shell alone
    empty_first_cell(nz, edges, z_edges)
    nz = with_means(nz, edges, middles(z_edges))
    assert_faithful(nz, curve_moments(middles(edges), nz), middles(z_edges))
    outside = (edges[1:] <= z_edges[:-1, None]) | (edges[:-1] >= z_edges[1:, None])
    assert not nz[outside].any() and (nz.max(axis=1) * widths).max() < 1.6


@pytest.mark.parametrize("count", [100, 500])
def test_fewer_draws_keep_the_mean_the_spread_and_the_correlations(count):
    covariance = 0.02**2 * 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))  # errors of a weak survey
    mean_z = np.random.default_rng(1).multivariate_normal(np.ones(5), covariance, 2000)
    chosen = Sample(None, "source", mean_z, "good", {}).choose(count)
    assert len(set(chosen)) == count
    np.testing.assert_allclose(mean_z[chosen].mean(axis=0), mean_z.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(mean_z[chosen].std(axis=0), mean_z.std(axis=0), rtol=0.03)
    np.testing.assert_allclose(np.corrcoef(mean_z[chosen].T), np.corrcoef(mean_z.T), atol=2 / count**0.5)


@pytest.mark.parametrize("fault", [{"converged": False}, {"good_fit": False}])
@pytest.mark.parametrize("format", ["sacc", "qp", "cosmosis", "csv", "delta-z"])
def test_a_doubtful_fit_warns_and_marks_the_file(tmp_path, fault, format):
    result = made_up_result(draws=2, summary=fault, warnings=["χ² isn't\nsmall " * 40])
    path = tmp_path / ("nz.hdf5" if format == "qp" else "nz")
    with pytest.warns(UserWarning, match="DO NOT TRUST") as caught:
        export(result, format, path)
    assert len(caught) == 1
    if format == "csv":
        assert not pd.read_csv(path)["reliable"].any()
        return
    if format == "qp":
        assert not pytest.importorskip("qp").read(str(path)).ancil["reliable"].any()
        return
    readers = {
        "sacc": lambda: sacc.Sacc.load(str(path)).metadata,
        "cosmosis": lambda: fits.getheader(path),
        "delta-z": lambda: json.loads(path.read_text()),
    }
    record = readers[format]()
    assert not record["reliable"] and "DO NOT TRUST" in record["verdict"]
    assert record["warnings"].count("isn't small") == 40


def read_about(format, path):
    """`trusted`, the conditions, the assumptions and the error budget, by each format's own reader."""
    keys = ("trusted", "conditions", "assumptions", "error_budget")
    if format in ("csv", "delta-z", "shift-stretch"):
        about = json.loads(path.with_name(path.name + ".json" * (format == "csv")).read_text())
        return tuple(about[key] for key in keys)
    if format == "cosmosis":
        values = [fits.getval(path, key) for key in ("TRUSTED", "ONLY_IF", "ASSUMES", "BUDGET")]
    elif format == "sacc":
        values = list(map(sacc.Sacc.load(str(path)).metadata.get, keys))
    else:
        with np.load(path) if format == "modes" else h5py.File(path) as file:
            values = [file[key].item() if format == "modes" else file.attrs[key] for key in keys]
    trusted, conditions, assumptions, budget = values
    return trusted, conditions.split(" | "), assumptions.split(" | "), json.loads(budget)


@pytest.mark.filterwarnings("ignore:DO NOT TRUST")
@pytest.mark.parametrize("trusted", [True, False])
@pytest.mark.parametrize("format, name", [("sacc", "a"), *((format, "a.hdf5") for format in FORMATS)])
def test_every_format_carries_the_verdict_the_assumptions_and_the_budget(format, name, trusted, tmp_path):
    assumptions = [f"Bin {n}'s bias evolves smoothly, as the reference sample's does." for n in range(9)]
    budget = {source: [0.001234567, 0.002, 0.003, None] for source in ("noise", "bias_evolution", "tails")}
    summary = {"converged": trusted, "assumptions": assumptions, "error_budget": budget}
    summary["conditions"] = conditions = [
        "If under 0.4% of bin 1 lies above z = 1.44.",
        "If it isn't biased.",
    ]
    path = export(made_up_result(draws=2, summary=summary), format, tmp_path / name)
    assert read_about(format, path) == (trusted, conditions, assumptions, budget)
    if format == "csv":
        assert (pd.read_csv(path)["trusted"] == trusted).all()


def test_the_error_from_the_width_of_the_shells_is_in_the_draws():
    """Even for a fit of version 0.1, which has it only in its summary."""
    made_up, widths = made_up_result(BINNINGS["unequal"], [0.4, 0.6, 0.8]), np.array([0.004, 0.002])
    plain, P = flat_draws(made_up, "mean_z"), made_up.posterior["P"].values
    summary = {"error_budget": {"shell_width": widths}, "mean_z_error": np.hypot(plain.std(axis=0), widths)}
    settings = {"method": "bayes"}
    result = build_result(
        made_up.survey, P, variables={}, groups={}, settings=settings, summary=summary, warnings=[]
    )
    sample = Sample.of(result, "source")
    nz, shifts = sample.curves(np.arange(len(plain))), sample.shifts()
    assert_faithful(nz, curve_moments(middles(sample.edges), nz), sample.mean_z)
    np.testing.assert_allclose(shifts.mean, 0, atol=1e-9)
    covariance = shifts.entries()["covariance"]
    np.testing.assert_allclose(covariance, np.cov(plain.T, bias=True) + np.diag(widths**2), atol=1e-12)


def test_names_never_reach_a_csv_cell(tmp_path, no_drawing):
    result = made_up_result(name="=1+1", warnings=["=1+1"])
    for path in (result.save(tmp_path) / "nz.csv", export(result, "csv", tmp_path / "draws.csv")):
        assert "=" not in path.read_text()
        assert np.isfinite(np.loadtxt(path, delimiter=",", skiprows=1)).all()


def test_a_failed_export_leaves_the_earlier_file(result, tmp_path, monkeypatch):
    def fail(self, file):
        file.write(b"half")
        raise OSError("disk full")

    earlier = export(result, "cosmosis", tmp_path / "nz.fits", draws=6).read_bytes()
    monkeypatch.setattr(fits.HDUList, "writeto", fail)
    with pytest.raises(OSError, match="disk full"):
        export(result, "cosmosis", tmp_path / "nz.fits", draws=4)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]


@pytest.mark.filterwarnings("ignore")  # as on clusters that set PYTHONWARNINGS
def test_command(saved, tmp_path, capsys, no_drawing):
    path = tmp_path / "new" / "nz.csv"
    assert main(["export", str(saved), "--format", "csv", "-o", str(path), "--draws", "10"]) == 0
    assert pd.read_csv(path)["draw"].nunique() == 10 and not capsys.readouterr().err
    doubtful = made_up_result(summary={"converged": False}).save(tmp_path / "fit")
    assert main(["export", str(doubtful), "--format", "csv", "-o", str(path)]) == 0
    assert capsys.readouterr().err.startswith("sczbayes: warning: DO NOT TRUST")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--format cosmosys -o {tmp}/a", "Did you mean 'cosmosis'"),
        ("--format csv -o {tmp}/a --draws 0", "draws: 0"),
        ("--format sacc -o {tmp}/a --name =1+1", "cannot name a sample"),
        ("--format qp -o {tmp}/a.h5", "End the name in .hdf5"),
        ("--format qp -o {tmp}/a --into data.sacc", "only a SACC file"),
        ("--format sacc -o {tmp}/a --into {tmp}/absent.sacc", "absent.sacc"),
        ("--format csv -o {tmp}", "cannot write here"),
        ("--format csv -o {fit}/posterior.nc", "a fit's own files"),
    ],
)
def test_bad_requests_are_refused(saved, tmp_path, capsys, words, message):
    arguments = [word.format(tmp=tmp_path, fit=saved) for word in words.split()]
    assert main(["export", str(saved), *arguments]) == 2
    assert message in capsys.readouterr().err and not os.listdir(tmp_path)
