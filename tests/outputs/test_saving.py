import json
import os
import shutil
import subprocess
import sys
from dataclasses import fields

import h5py
import numpy as np
import pytest
import xarray as xr
from made_up import made_up_result

from sczbayes import InputError, Result, Survey
from sczbayes.cli import main
from sczbayes.io.lock import LOCK_FILE
from sczbayes.outputs.folder import save_folder
from sczbayes.outputs.posterior_file import FORMAT_VERSION, write_posterior
from sczbayes.results.record import build_result

FILES = ["means.tex", "nz.csv", "nz.png", "posterior.nc", "report.html", "summary.json"]


def contents(folder):
    return {
        path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name != LOCK_FILE
    }


def by_hand(P, **fields):
    survey = Survey(z_edges=[0, 1, 3], sc=np.ones((2, 2, 3)), **fields)
    settings = {"method": "mu", "probes": "sc", "seed": np.int64(3)}
    summary = {"max_r_hat": np.nan, "chi2": np.float32("inf"), "good_fit": np.False_}
    return build_result(
        survey, np.array([P]), variables={}, groups={}, settings=settings, summary=summary, warnings=[]
    )


def test_redshifts_match_a_calculation_by_hand():
    draws = [[[1, 0], [0, 1]], [[0.6, 0], [0.4, 1]]]
    merged = by_hand(draws, photo_counts=[3, 1], tomography=[[1, 2]])
    np.testing.assert_allclose(merged.posterior["nz"][0, :, :, 0], [[0.75, 0.125], [0.45, 0.275]])
    assert merged.summary["mean_z"] == pytest.approx([1.1])  # the draws give 0.875 and 1.325
    assert merged.summary["mean_z_error"] == pytest.approx([0.225])
    assert merged.summary["e_z"] == pytest.approx([0.225 / 1.875])
    assert merged.summary["e_z_reference"] == "nominal photo-z mean"

    referred = by_hand(draws, reference_P=[[0.8, 0.5], [0.2, 0.5]]).summary
    assert referred["e_z"] == pytest.approx([0, 0.75 / 2.25])
    assert referred["e_z_reference"] == "given"


def test_summary_is_strict_json(tmp_path, no_drawing):
    save_folder(by_hand([np.eye(2)]), tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["max_r_hat"] is None and summary["chi2"] is None and summary["good_fit"] is False
    assert summary["mean_z_error"] == [None, None]  # one draw has no error, rather than an error of zero


@pytest.mark.parametrize("name", ["", "posterior.nc"])
def test_load_gives_back_the_whole_result(result, saved, name):
    assert sorted(os.listdir(saved)) == FILES
    loaded = Result.load(str(saved / name))
    for group, node in result.tree.children.items():
        xr.testing.assert_identical(loaded.tree[group].to_dataset(), node.to_dataset())
    assert loaded.tree["sample_stats"]["diverging"].dtype == bool
    assert (loaded.summary, loaded.settings) == (result.summary, result.settings)
    assert loaded.settings["seed"] == 7 and loaded.versions["numpy"] == np.__version__
    for field in fields(Survey):
        after, before = getattr(loaded.survey, field.name), getattr(result.survey, field.name)
        assert type(after) is type(before), field.name
        np.testing.assert_equal(after, before, err_msg=field.name)
    assert loaded.survey.replace(name="again").notes == result.survey.notes


def test_text_coordinates_survive(result, tmp_path):
    tree = result.tree.copy()
    tree["extra"] = xr.Dataset({"x": ("point", [1.0, 2.0]), "y": 3}, coords={"pair": ("point", ["1×2", "b"])})
    write_posterior(tree, result.survey, tmp_path / "posterior.nc")
    xr.testing.assert_identical(Result.load(tmp_path).tree["extra"].to_dataset(), tree["extra"].to_dataset())


def test_nz_table(result, saved):
    table = np.genfromtxt(saved / "nz.csv", delimiter=",", names=True)
    for index, mean_z in enumerate(result.summary["mean_z"]):
        rows = table[table["tomo_bin"] == index + 1]
        share = rows["nz"] * (rows["z_high"] - rows["z_low"])
        assert share.sum() == pytest.approx(1) and share @ rows["z_mid"] == pytest.approx(mean_z)
        draws = result.posterior["nz"].values[..., index]
        inside = (draws > rows["low68"]) & (draws < rows["high68"])
        np.testing.assert_allclose(inside.mean(axis=(0, 1)), 0.68, atol=0.02)
    assert table["reliable"].all()


def test_a_loaded_result_saves_over_its_own_folder(result, saved, tmp_path, no_drawing):
    folder = shutil.copytree(saved, tmp_path / "fit")
    (folder / "notes.txt").write_text("mine")
    Result.load(folder).save(folder)
    assert sorted(os.listdir(folder)) == sorted(["notes.txt", *FILES])
    xr.testing.assert_identical(Result.load(folder).posterior, result.posterior)


def test_a_newer_format_is_refused(saved, tmp_path):
    with h5py.File(shutil.copy(saved / "posterior.nc", tmp_path), "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(InputError, match="format_version.*upgrade sczbayes"):
        Result.load(tmp_path)


@pytest.mark.parametrize("fault", ["missing", "empty", "text", "cut short", "foreign"])
def test_other_files_are_refused(saved, tmp_path, fault, capsys):
    path, whole = tmp_path / "posterior.nc", (saved / "posterior.nc").read_bytes()
    if fault == "foreign":
        h5py.File(path, "w").close()
    elif fault != "missing":
        path.write_bytes({"empty": b"", "text": b"z,nz\n", "cut short": whole[: len(whole) // 2]}[fault])
    assert main(["report", str(tmp_path)]) == 2
    assert str(path) in capsys.readouterr().err


def test_an_output_path_that_is_a_file_is_refused(result, tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken: cannot write"):
        result.save(tmp_path / "taken")


def test_a_file_held_by_another_program_is_refused(saved, tmp_path, monkeypatch, capsys):
    def held(*_):
        raise PermissionError(13, "Access is denied")

    shutil.copy(saved / "posterior.nc", tmp_path)
    monkeypatch.setattr(os, "replace", held)
    assert main(["report", str(tmp_path)]) == 2
    assert "summary.json: cannot write here" in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["posterior.nc"]


def fail(*_):
    raise RuntimeError("failed on purpose")


@pytest.mark.parametrize("earlier", [False, True])
def test_a_failure_while_drawing_loses_nothing(saved, tmp_path, monkeypatch, no_drawing, earlier):
    folder = shutil.copytree(saved, tmp_path / "fit") if earlier else tmp_path / "fit"
    monkeypatch.setattr("sczbayes.outputs.figures.draw_figures", fail)
    new = made_up_result(draws=9)
    with pytest.raises(RuntimeError) as caught:
        new.save(folder)
    rescued = caught.value.__notes__[0].split("sczbayes report ")[1]
    xr.testing.assert_identical(Result.load(rescued).posterior, new.posterior)
    assert not earlier or contents(folder) == contents(saved)


def test_a_failure_while_writing_leaves_the_earlier_fit(result, saved, tmp_path, monkeypatch):
    folder = shutil.copytree(saved, tmp_path / "fit")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(RuntimeError):
        result.save(folder)
    assert sorted(os.listdir(folder)) == FILES and contents(folder) == contents(saved)


def test_no_moment_of_a_save_mixes_two_fits(saved, tmp_path, monkeypatch, no_drawing):
    folder, old = shutil.copytree(saved, tmp_path / "fit"), contents(saved)
    moments, rename = [], os.replace

    def watch(*paths):
        rename(*paths)
        moments.append(contents(folder))

    monkeypatch.setattr(os, "replace", watch)
    made_up_result(draws=9).save(folder)
    new = contents(folder)
    assert all(new[name] != old[name] for name in FILES) and moments[0] == old
    for files in moments:
        assert "posterior.nc" in files
        assert files.items() <= old.items() or files.items() <= new.items()


def test_a_killed_save_leaves_the_earlier_fit(saved, tmp_path):
    folder = shutil.copytree(saved, tmp_path / "fit")
    script = (
        "import os, sys, sczbayes, sczbayes.outputs.folder as folder\n"
        "folder.write_numbers = lambda *_: os._exit(9)\n"  # no handler runs, as after a kill
        "sczbayes.Result.load(sys.argv[1]).save(sys.argv[1])"
    )
    assert subprocess.run([sys.executable, "-c", script, folder]).returncode == 9
    assert contents(folder) == contents(saved)
    (rescued,) = folder.glob("unfinished-*")
    assert Result.load(rescued).summary == Result.load(saved).summary


def test_report_redraws_the_same_files_without_slow_imports(saved, tmp_path):
    shutil.copy(saved / "posterior.nc", tmp_path)
    script = (
        "import sys, matplotlib, sczbayes.cli\n"
        "matplotlib.rcParams.update({'font.size': 30, 'text.usetex': True, 'savefig.bbox': 'tight'})\n"
        "assert sczbayes.cli.main(['report', sys.argv[1]]) == 0\n"
        "assert matplotlib.rcParams['font.size'] == 30\n"
        "assert not {'arviz', 'jax', 'matplotlib.pyplot'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    assert contents(tmp_path) == contents(saved)
