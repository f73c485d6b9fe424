"""Running chains side by side in threads, in short stretches that can be stopped and stored."""

from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from . import checkpoint
from .kernels import CHUNK, Draws, Metric
from .problem import Mapper
from .target import Target, to_device


class Leg(NamedTuple):
    """What to run."""

    n_draws: int
    step_size: float
    gain: float  # how fast the step size adapts; 0 holds it
    target_accept: float
    max_depth: int


@dataclass
class Chains:
    """JAX releases the interpreter while it computes, so threads need no extra devices or settings."""

    seed: int
    mapper: Mapper
    bar: Any  # a tqdm progress bar
    folder: Path | None  # for checkpoints
    stop: Event = field(default_factory=Event)
    legs_run: int = 0
    resumed_draws: int = 0

    def run(self, target: Target, metric: Metric, starts: np.ndarray, leg: Leg) -> Draws:
        """Draws (chain, draw, ...) from whitened starts (chain, size)."""
        self.legs_run += 1
        self.bar.total = max(self.bar.total or 0, self.bar.n + len(starts) * leg.n_draws)
        context = checkpoint.digest(target.chart, metric, target.likelihood.data, *leg) if self.folder else ""
        on_device = to_device(metric)
        stretch = CHUNK if target.layout.size < 600 else CHUNK // 5

        def run_chain(chain: int) -> Draws:
            start, step_size, stretches = starts[chain], leg.step_size, []
            for done in range(0, leg.n_draws, stretch):
                if self.stop.is_set():
                    raise InterruptedError
                seed = np.random.SeedSequence([self.seed, self.legs_run, chain, done]).generate_state(4)
                key = context[:16] + checkpoint.digest(start, seed)[:16]
                draws = self._stored(target, metric, key)
                if draws is None:
                    n_draws = min(stretch, leg.n_draws - done)
                    draws = target.advance(on_device, start, seed, n_draws, float(step_size), *leg[2:])
                    if self.folder:
                        checkpoint.write_draws(self.folder, key, draws)
                start, step_size = draws.whitened[-1], draws.step_size[-1]
                stretches.append(draws)
                self.bar.update(len(draws.energy))
            return Draws(*map(np.concatenate, zip(*stretches, strict=True)))

        return Draws(*map(np.array, zip(*self.mapper(run_chain, range(len(starts))), strict=True)))

    def _stored(self, target: Target, metric: Metric, key: str) -> Draws | None:
        draws = checkpoint.read_draws(self.folder, key) if self.folder else None
        if draws is None:
            return None
        # A release that changed the model would give these positions another potential.
        energy = target.describe(metric.centre + draws.whitened[-1:] @ metric.factor.T)[0]
        if not abs(energy[0] - draws.potential[-1]) < 1e-6:
            return None
        self.resumed_draws += len(draws.energy)
        return draws
