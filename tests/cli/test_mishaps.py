"""A full disk, a closed pipe and two commands in one folder."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from sczbayes import InputError, Result
from sczbayes.cli import main
from sczbayes.exporters import FORMATS
from sczbayes.io.lock import LOCK_FILE, locked_folder
from sczbayes.io.survey_file import write_survey

resource = pytest.importorskip("resource")


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def fit_command(result, tmp_path, monkeypatch, no_drawing):
    """The words of a fit into tmp_path/fit, which leaves a checkpoint and gives the made-up result."""

    def fit(survey, *, checkpoint, **_):
        checkpoint.mkdir(exist_ok=True)
        (checkpoint / "draws-1.npz").touch()
        print("progress", file=sys.stderr, flush=True)
        return result

    monkeypatch.setattr("sczbayes.fitting.fit", fit)
    return ["fit", str(write_survey(result.survey, tmp_path)), "-o", str(tmp_path / "fit")]


def assert_one_message(capsys, path):
    (line,) = capsys.readouterr().err.removeprefix("progress\n").splitlines()
    assert line.startswith(f"sczbayes: error: {path}") and "the same command" in line and "resumes" in line
    return line


def test_a_fit_that_cannot_be_saved_keeps_its_checkpoints(fit_command, tmp_path, capsys):
    with files_limited_to(20_000):
        assert main(fit_command) == 1
    assert "ulimit -f" in assert_one_message(capsys, tmp_path / "fit" / "posterior.nc")
    assert sorted(path.name for path in (tmp_path / "fit").rglob("*")) == ["checkpoint", "draws-1.npz"]
    assert main(fit_command) == 0 and not (tmp_path / "fit" / "checkpoint").exists()


@pytest.mark.parametrize("form, name", [(form, "nz") for form in FORMATS] + [("sacc", "nz.hdf5")])
def test_an_export_that_is_too_large_gives_one_message(saved, tmp_path, capsys, form, name):
    with files_limited_to(300):
        assert main(["export", str(saved), "--format", form, "-o", str(tmp_path / name), "--draws", "4"]) == 1
    assert_one_message(capsys, tmp_path / name)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_full_disk_is_found_behind_another_error(tmp_path, monkeypatch, capsys):
    def run(_):
        try:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(tmp_path))
        except OSError:
            raise InputError("Choose another.") from None

    monkeypatch.setattr("sczbayes.cli.measure.run", run)
    assert main(["measure", "catalogues.toml", "-o", str(tmp_path)]) == 1
    assert "Free some space" in assert_one_message(capsys, tmp_path)


def test_a_fit_goes_on_quietly_when_nobody_reads_it(fit_command, tmp_path, monkeypatch):
    pipes = [os.pipe(), os.pipe()]
    for reader, _ in pipes:
        os.close(reader)
    with open(pipes[0][1], "w") as output, open(pipes[1][1], "w") as errors, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", output)
        patch.setattr(sys, "stderr", errors)
        assert main(fit_command) == 0
    assert (tmp_path / "fit" / "report.html").exists() and not (tmp_path / "fit" / "checkpoint").exists()


def test_a_running_fit_keeps_others_out_of_its_folder(
    fit_command, result, saved, tmp_path, monkeypatch, capsys
):
    folder = shutil.copytree(saved, tmp_path / "fit")

    def fit(*_, **__):
        with ThreadPoolExecutor(1) as other:
            assert list(other.map(main, [fit_command, ["report", str(folder)]])) == [2, 2]
            assert isinstance(other.submit(result.save, folder).exception(), InputError)
        return result

    monkeypatch.setattr("sczbayes.fitting.fit", fit)
    assert main(fit_command) == 0
    assert capsys.readouterr().err.count(f"{folder}: another sczbayes command is still running") == 2
    assert sorted(os.listdir(folder)) == sorted(os.listdir(saved))


def test_a_killed_fit_does_not_keep_its_folder(fit_command, tmp_path):
    script = (
        "import pathlib, sys, sczbayes.io.lock\n"
        "with sczbayes.io.lock.locked_folder(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "fit"], **pipes) as first:
        first.stdout.readline()
        assert main(fit_command) == 2
        first.kill()
    assert (tmp_path / "fit" / LOCK_FILE).exists()
    assert main(fit_command) == 0 and Result.load(tmp_path / "fit").settings["seed"] == 7


def test_a_refused_fit_leaves_no_empty_folder(tmp_path):
    with pytest.raises(InputError), locked_folder(tmp_path / "new" / "fit"):
        raise InputError
    assert not os.listdir(tmp_path)
