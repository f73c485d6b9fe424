import os
import signal
import subprocess
import sys

import pytest

from sczbayes.io.survey_file import write_survey
from sczbayes.outputs import figures
from sczbayes.outputs.folder import save_folder
from sczbayes.outputs.painter import Painter


def same_report(result, saved, folder, painter):
    save_folder(result, folder, painter.drawn)
    return (folder / "report.html").read_bytes() == (saved / "report.html").read_bytes()


def test_the_painter_draws_the_same_report(result, saved, tmp_path, monkeypatch):
    with Painter() as painter:
        painter.begin(result)
        painter._talk.join()
        monkeypatch.setattr(figures, "draw_figure", lambda *_: pytest.fail("drawn twice"))
        assert same_report(result, saved, tmp_path, painter)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("fault", ["SIGKILL", "SIGSTOP"])
def test_a_dead_or_stuck_painter_costs_only_time(result, saved, tmp_path, fault):
    with Painter() as painter:
        painter._process.send_signal(getattr(signal, fault))
        painter.begin(result)
        assert same_report(result, saved, tmp_path, painter) and not painter.drawn
    assert painter._process.returncode == -signal.SIGKILL


def test_an_interrupt_ends_the_painter():
    with pytest.raises(KeyboardInterrupt), Painter() as painter:
        raise KeyboardInterrupt
    assert painter._process.returncode is not None


def test_a_painter_whose_parent_is_gone_ends_itself():
    with Painter() as painter:
        painter._process.stdin.close()
        assert painter._process.stdout.read() == b"" and painter._process.wait() == 1


@pytest.mark.parametrize("own_process", [True, False])
def test_only_the_program_itself_tunes_its_process(result, tmp_path, own_process):
    script = (
        "import gc, sys, sczbayes.cli\n"
        "before = gc.get_threshold()\n"
        f"assert sczbayes.cli.main({None if own_process else 'sys.argv[1:]'}) == 0\n"
        "import importlib.util\n"
        "print(gc.get_threshold() != before, not ('dask' in sys.modules or importlib.util.find_spec('dask')))"
    )
    pytest.importorskip("dask")
    words = ["fit", write_survey(result.survey, tmp_path), "-o", tmp_path, "--method", "mu", "--draws", "5"]
    run = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, check=True)
    assert run.stdout.endswith(f"{own_process} {own_process}\n") and (tmp_path / "report.html").exists()


def test_an_interrupt_during_a_collection_is_not_lost():
    script = (
        "import gc, signal, time, sczbayes.startup\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sczbayes.startup.tune_process()\n"
        "gc.callbacks.append(lambda phase, _: phase == 'stop' and signal.raise_signal(signal.SIGINT))\n"
        "try:\n"
        "    gc.collect()\n"
        "    for _ in range(3000): time.sleep(0.01)\n"
        "except KeyboardInterrupt:\n"
        "    gc.callbacks.clear()\n"
        "    print('interrupted')"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("interrupted\n", "")
