"""One posterior, evaluated through the compiled programs with NumPy in and out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from . import kernels
from .chart import Chart, Layout, Likelihood, Point, position
from .compiled import program
from .density import Design
from .gaussian import Fitted
from .kernels import BATCH, Draws, Metric


def to_device(tree: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_put(
            jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.Array) else np.asarray(leaf), tree)
        )


@dataclass(frozen=True)
class Target:
    layout: Layout
    design: Design
    chart: Chart
    likelihood: Likelihood

    def changed(self, **changes: Any) -> "Target":
        return replace(self, **changes)

    def describe(self, x: np.ndarray) -> tuple[np.ndarray, Point]:
        """The potential (n,) and what follows from each position x (n, size)."""
        padded = np.resize(x, (-(-len(x) // BATCH), BATCH, x.shape[1]))
        batches = [self._call(kernels.describe, batch) for batch in padded]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *batches)

    def curvature(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._call(kernels.curvature, x)

    def advance(
        self, metric: Metric, start: np.ndarray, seed: np.ndarray, n_draws: int, *tuning: float
    ) -> Draws:
        """`tuning` is the step size, gain, target acceptance and depth limit of `kernels.advance`."""
        draws = self._call(kernels.advance, metric, start, seed, *map(np.asarray, (n_draws, *tuning)))
        return Draws(*(column[:n_draws] for column in draws))

    def compile_sampler(self) -> None:
        """Compile NUTS ahead of its first use, so that another core can do it meanwhile."""
        x = np.zeros(self.layout.size)
        tuning = map(np.asarray, (1, 0.1, 0.0, 0.8, 1))
        self._program(kernels.advance, Metric(x, np.eye(len(x))), x, np.zeros(4, np.uint32), *tuning)

    def position(self, point: Point) -> np.ndarray:
        """Where the points of any chart lie in this one."""
        return position(self.layout, self.chart, point.weights, point.latents, point.alpha)

    def fitted(self, x: np.ndarray) -> Fitted:
        point = self.describe(x[None])[1]
        weights, C = point.weights[0], point.amplitudes
        bias = 1.0
        if "photo_bias" in point.latents:
            bias = self.design["amplitudes"]["photo_bias"] * np.exp(0.5 * point.latents["photo_bias"].mean())
        C_cross = bias * self.design["pick_spec"] @ C.cross[0] if "pick_spec" in self.design else None
        return Fitted(weights / weights.sum(axis=0), bias**2 * C.photo[0], C_cross)

    @cached_property
    def _constants(self) -> tuple[Design, Chart, Likelihood]:
        return to_device((self.design, self.chart, self.likelihood))

    @cached_property
    def _programs(self) -> dict[Callable[..., Any], Callable[..., Any]]:
        return {}

    def _program(self, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        if function not in self._programs:
            one_kernel = function is kernels.advance
            self._programs[function] = program(
                function, self.layout, *self._constants, *arguments, one_kernel=one_kernel
            )
        return self._programs[function]

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, self._program(function, *arguments)(*self._constants, *arguments))
