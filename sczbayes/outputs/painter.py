"""A second process that draws the report's figures beside the one that fits.

It loads matplotlib while the other loads JAX, and sleeps through the fit. Then it draws from the first
figure on, and `draw_figures` from the last back, until they meet. Nothing ever waits for it: if it is slow,
or dies, the other process draws what is missing.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from threading import Thread
from typing import IO, TYPE_CHECKING, Self

from ..startup import tune_process

if TYPE_CHECKING:
    from ..result import Result

MAX_BYTES = 2e8  # of a result; copies of a larger one could exhaust memory before it is saved


class Painter:
    """A context manager, good for one result. A new interpreter, since JAX's threads forbid a fork."""

    def __init__(self, start: bool = True) -> None:
        self.drawn: dict[str, str | None] = {}  # by name, what `draw_figure` gave so far
        self._process = _launch() if start else None
        self._talk: Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None:
            self._process.kill()
            if self._talk is not None and self._talk.is_alive():
                self._talk.join()
            with suppress(OSError), self._process:  # closes the pipes, and reaps it
                pass

    def begin(self, result: "Result") -> None:
        """Return at once; `drawn` fills as the figures arrive."""
        if self._process is not None and result.tree.nbytes < MAX_BYTES:
            pipes = self._process.stdin, self._process.stdout
            self._talk = Thread(target=self._collect, args=(pickle.dumps(result, 5), *pipes), daemon=True)
            self._talk.start()

    def _collect(self, request: bytes, to_process: IO[bytes], from_process: IO[bytes]) -> None:
        with suppress(Exception):  # it has finished, or died
            with to_process:
                to_process.write(request)
            while True:
                name, svg = pickle.load(from_process)
                self.drawn[name] = svg


def _launch() -> subprocess.Popen[bytes] | None:
    environment = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # an error recurs, and shows, when `draw_figures` gets to it
            env=os.environ | environment,
        )
    except OSError:
        return None


def _serve() -> None:
    tune_process()
    from .figures import draw_figure, figure_names, warm_up

    warm_up()
    result = pickle.load(sys.stdin.buffer)  # fails, and so ends this process, if the other is killed
    for name in figure_names(result):
        pickle.dump((name, draw_figure(result, name)), sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
