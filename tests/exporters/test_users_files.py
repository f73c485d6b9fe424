"""An export never costs a user's data, and `into` puts the n(z) beside them."""

import shutil

import h5py
import numpy as np
import pytest
import sacc
from astropy.io import fits
from made_up import made_up_result

from sczbayes import InputError, export
from sczbayes.cli import main
from sczbayes.exporters import FORMATS

LENSES, SOURCES = ["lens_0", "lens_1", "lens_2"], ["src0", "src1", "src2"]


def three_bins(**fields):
    return made_up_result([0.6, 0.7, 0.8, 0.9], draws=2, **fields)


@pytest.fixture(scope="module")
def fit():
    return three_bins()


@pytest.fixture
def measured(tmp_path):
    data, z = sacc.Sacc(), np.linspace(0, 1, 5)
    for name in LENSES:
        data.add_tracer("NZ", name, z, np.ones(5), quantity="galaxy_density")
    for name in [*SOURCES, "spec_0"]:
        data.add_tracer("NZ", name, z, np.ones(5))
    for index, name in enumerate(LENSES):
        data.add_ell_cl("galaxy_density_cl", name, "spec_0", 100, 1.0 + index)
    data.add_covariance(np.eye(3) + 0.1)
    data.metadata["creator"] = "TXPipe"
    data.save_fits(str(tmp_path / "data.sacc"))
    return tmp_path / "data.sacc"


def assert_kept(fit, format, path, target=None):
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"{path.name}: this file holds more than an earlier export"):
        export(fit, format, target or path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("format", FORMATS)
def test_no_format_replaces_a_file_of_data(fit, measured, format):
    assert_kept(fit, format, measured)


def test_no_kind_of_file_is_replaced(fit, saved, tmp_path):
    (tmp_path / "table.csv").write_text("draw,z_low\n1,2\n")
    (tmp_path / "nz.csv.json").write_text('{"creator": "me"}')
    np.savez(tmp_path / "arrays.npz", sc=[1])
    fits.writeto(tmp_path / "map.fits", np.ones(3))
    shutil.copy(saved / "posterior.nc", tmp_path / "bin_2.hdf5")
    for path in (files := sorted(tmp_path.iterdir())):
        assert_kept(fit, "delta-z", path)
    assert_kept(fit, "csv", tmp_path / "nz.csv.json", tmp_path / "nz.csv")
    assert_kept(fit, "qp", tmp_path / "bin_2.hdf5", tmp_path)
    assert sorted(tmp_path.iterdir()) == files


def test_an_earlier_export_or_an_empty_file_is_replaced(fit, tmp_path):
    (path := tmp_path / "nz.hdf5").touch()
    for format in [*FORMATS, "sacc"]:
        before = path.read_bytes()
        assert export(fit, format, path).read_bytes() != before


def test_an_export_that_has_gained_data_is_kept(fit, tmp_path):
    data = sacc.Sacc.load(str(path := export(fit, "sacc", tmp_path / "nz.sacc")))
    export(fit, "sacc", path)
    data.add_ell_cl("galaxy_density_cl", "source_0", "source_0", 100, 1.0)
    data.save_fits(str(path), overwrite=True)
    assert_kept(fit, "sacc", path)
    export(fit, "cosmosis", path := export(fit, "cosmosis", tmp_path / "nz.fits"))
    fits.append(path, np.eye(2), fits.Header({"EXTNAME": "COVMAT"}))
    assert_kept(fit, "cosmosis", path)
    with h5py.File(path := export(fit, "txpipe", tmp_path / "nz.hdf5"), "r+") as file:
        file["mine"] = [1]
    assert_kept(fit, "txpipe", path)


def test_into_updates_one_sample_at_a_time_in_a_copy(measured, tmp_path):
    before, first, second = measured.read_bytes(), tmp_path / "first.sacc", tmp_path / "second.hdf5"
    lenses, sources = three_bins(sample="lens"), three_bins(sample="source", summary={"converged": False})
    for _ in range(2):
        export(lenses, "sacc", first, into=measured)
    np.testing.assert_array_equal(sacc.Sacc.load(str(first)).tracers["src0"].nz, 1)
    with pytest.warns(UserWarning, match="DO NOT TRUST"), pytest.warns(UserWarning, match="Took src0, src1"):
        data = sacc.Sacc.load(str(export(sources, "sacc", second, into=first)))
    assert measured.read_bytes() == before and data.mean.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(data.covariance.dense, np.eye(3) + 0.1)
    np.testing.assert_array_equal(data.tracers["spec_0"].nz, 1)
    for name, names, quantity in (("lens", LENSES, "galaxy_density"), ("src", SOURCES, "galaxy_shear")):
        tracers = [data.tracers[tracer] for tracer in names]
        assert [np.average(t.z, weights=t.nz) for t in tracers] == pytest.approx(lenses.summary["mean_z"])
        assert {tracer.quantity for tracer in tracers} == {quantity}
        assert data.tracer_uncertainties[f"{name}_modes"].tracer_names == names
    assert data.metadata["lens_trusted"] and not data.metadata["src_trusted"]
    assert data.metadata["creator"] == "TXPipe"


def test_into_refuses_to_guess_or_to_lose_data(fit, measured, tmp_path):
    out, other = tmp_path / "out.sacc", shutil.copy(measured, tmp_path / "other.sacc")
    for result, path, name, message in (
        (fit, out, None, "more than one sample of 3 bins.*'lens' with 3, 'src' with 3, 'spec' with 1"),
        (fit, out, "spec", "no sample 'spec' of 3 bins"),
        (three_bins(sample="source"), out, "lens", "no source sample 'lens'"),
        (fit, measured, "lens", "never the file itself"),
        (fit, other, "lens", "holds more than an earlier export"),
    ):
        with pytest.raises(InputError, match=message):
            export(result, "sacc", path, into=measured, name=name)
    assert not out.exists() and other.read_bytes() == measured.read_bytes()


def test_the_file_that_was_fitted_takes_the_result(shared, tmp_path, no_drawing, monkeypatch):
    for path in (shared.parent / "inputs" / "export-into-sacc").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    for command, status in (
        ("fit survey.toml -o out --method mu --draws 4 --iterations 50", 0),
        ("export out --format sacc --name lens -o clustering.sacc", 2),
        ("export out --format sacc --into clustering.sacc -o calibrated.sacc", 0),
    ):
        assert main(command.split()) == status
    before, after = sacc.Sacc.load("clustering.sacc"), sacc.Sacc.load("calibrated.sacc")
    assert len(after) == 120 and after.mean.tolist() == before.mean.tolist()
    np.testing.assert_array_equal(after.covariance.dense, before.covariance.dense)
    assert list(after.tracers) == list(before.tracers)
    assert [name for name, tracer in after.tracers.items() if tracer.extra_columns] == LENSES
    assert after.tracers["lens_0"].quantity == "galaxy_density"
