import gc
import signal
import sys
import time

import pytest

from sczbayes.cli import main
from sczbayes.cli.fit import repeated_interrupt
from sczbayes.io.survey_file import write_survey


@pytest.mark.parametrize("command", ["demo", "fit", "measure", "robustness", "simulate", "study"])
def test_every_command_with_progress_takes_quiet(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "--quiet" in capsys.readouterr().out


@pytest.mark.parametrize("command", ["fit", "demo"])
@pytest.mark.parametrize("flags", [[], ["--quiet"]])
def test_quiet_turns_progress_off(result, tmp_path, monkeypatch, command, flags):
    def stop(survey, *, progress, **_):
        assert progress == (not flags)
        raise KeyboardInterrupt

    monkeypatch.setattr("sczbayes.fitting.fit", stop)
    survey = [str(write_survey(result.survey, tmp_path))] if command == "fit" else []
    assert main([command, *survey, "-o", str(tmp_path), *flags]) == 1


def test_a_closed_pipe_does_not_cost_the_fit(result, tmp_path, monkeypatch, no_drawing):
    def closed(*_, **__):
        raise BrokenPipeError

    monkeypatch.setattr("sczbayes.fitting.fit", lambda *_, **__: result)
    monkeypatch.setattr("builtins.print", closed)
    with pytest.raises(BrokenPipeError):
        main(["fit", str(write_survey(result.survey, tmp_path)), "-o", str(tmp_path / "fit")])
    assert (tmp_path / "fit" / "report.html").exists()


def test_an_interrupt_during_a_collection_is_not_lost(monkeypatch):
    def press(*_):
        gc.callbacks.remove(press)
        signal.raise_signal(signal.SIGINT)

    ignored = []
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), repeated_interrupt():
        gc.callbacks.append(press)
        gc.collect(0)
        time.sleep(60)
    assert len(ignored) == 1
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
