"""Running chains side by side in threads, in short chunks that can be stopped and stored."""

from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from . import checkpoint, nuts
from .geometry import Mapper
from .kernels import CHUNK, Draws, Metric, Window
from .likelihood import Quadratic
from .target import Target
from .transforms import Point


class Run(NamedTuple):
    """The outcome of a window. Arrays are (chain, draw, ...)."""

    draws: Draws
    points: Point


@dataclass
class Chains:
    """JAX releases the interpreter while it computes, so threads need no extra devices or settings."""

    seed: int
    mapper: Mapper = map
    bar: tqdm = field(default_factory=lambda: tqdm(disable=True))
    folder: Path | None = None  # for checkpoints
    transition: nuts.Transition = nuts.transition
    stop: Event = field(default_factory=Event)
    windows_run: int = 0
    resumed_draws: int = 0
    quadratic: Quadratic | None = None

    def run(self, target: Target, metric: Metric, starts: np.ndarray, window: Window) -> Run:
        """From whitened starts (chain, size). All windows must share one likelihood."""
        self.windows_run += 1
        self.bar.total = max(self.bar.total or 0, self.bar.n + len(starts) * window.n_draws)
        problem = target.traced.digest, self.transition.__module__, target.constants, target.likelihood.data
        context = checkpoint.digest(problem, metric, *window) if self.folder else ""
        if self.quadratic is None:
            self.quadratic = target.quadratic(metric.centre)
        advance = target.sampler(self.transition, target.whitening(metric, self.quadratic))
        chunk = CHUNK if target.layout.size < 1000 else CHUNK // 2

        def run_chain(chain: int) -> Run:
            start, step_size, chunks = starts[chain], window.step_size, []
            for done in range(0, window.n_draws, chunk):
                if self.stop.is_set():
                    raise InterruptedError
                label = checkpoint.ChunkLabel(
                    self.seed, self.windows_run, chain, done, warm_up=window.gain > 0
                )
                seed = np.random.SeedSequence(label[:4]).generate_state(4)
                key = context[:16] + checkpoint.digest(start, seed)[:16]
                stored = self._stored(target, metric, key)
                part = window._replace(n_draws=min(chunk, window.n_draws - done), step_size=float(step_size))
                draws = stored or advance(start, seed, part)
                points = target.points(metric.position(draws.whitened))
                if self.folder and not stored:
                    checkpoint.write_draws(self.folder, key, draws, points, label)
                start, step_size = draws.whitened[-1], draws.step_size[-1]
                chunks.append(Run(draws, points))
                self.bar.update(len(draws.energy))
            return jax.tree.map(lambda *parts: np.concatenate(parts), *chunks)

        return jax.tree.map(lambda *parts: np.array(parts), *self.mapper(run_chain, range(len(starts))))

    def _stored(self, target: Target, metric: Metric, key: str) -> Draws | None:
        draws = checkpoint.read_draws(self.folder, key) if self.folder else None
        if draws is None:
            return None
        # Another covariance would give these positions another potential.
        potential = target.potential(metric.position(draws.whitened[-1:]))[0]
        if not abs(potential - draws.potential[-1]) < 0.01:
            return None
        self.resumed_draws += len(draws.energy)
        return draws
