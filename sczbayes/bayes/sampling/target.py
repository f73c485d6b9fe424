"""One posterior, evaluated through the compiled programs with NumPy in and out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from ...data.gaussian import Fitted
from ..density import Design, photo_bin_bias
from . import kernels
from .chart import Chart, Layout, Point, position
from .compiled import program
from .kernels import BATCH, CHUNK, Draws, Leg, Metric
from .likelihood import Likelihood, Quadratic
from .nuts import Noise
from .triangular import Triangular

Advance = Callable[[np.ndarray, np.ndarray, Leg], Draws]  # from a whitened start and a seed


class Curvature(NamedTuple):
    gradient: np.ndarray  # (size,) of the potential
    prior: np.ndarray  # (size, size) the prior's Hessian
    data: np.ndarray  # (size, size) the likelihood's, in the Gauss-Newton approximation

    @property
    def hessian(self) -> np.ndarray:
        return self.prior + self.data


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

    def points(self, x: np.ndarray) -> Point:
        """What follows from each position x (n, size)."""
        return self._describe(x)[1]

    def potential(self, x: np.ndarray) -> np.ndarray:
        """(n, size) -> (n,) minus the log posterior density, up to a constant."""
        prior, points = self._describe(x)
        return prior + self.likelihood.chi2(points.prediction) / 2

    def curvature(self, x: np.ndarray) -> Curvature:
        gradient, hessian, prediction, jacobian = self._call(kernels.linearise, x)
        whitened, residual = map(self.likelihood.whiten, (jacobian, prediction[None] - self.likelihood.data))
        return Curvature(gradient + whitened @ residual[0], hessian, whitened @ whitened.T)

    def sampler(self, quadratic: Quadratic, metric: Metric) -> Advance:
        """At most CHUNK draws of NUTS at a time."""
        constants = *self._constants, *to_device((quadratic, metric.centre, Triangular.of(metric.factor)))

        def arguments(start: np.ndarray, seed: Any, leg: Leg) -> tuple[Any, ...]:
            noise = Noise.draw(np.random.default_rng(seed), CHUNK, len(start))
            return *constants, start, noise, Leg._make(map(np.asarray, leg))  # type: ignore[arg-type]

        example = arguments(metric.centre, 0, Leg(1, 0.1, 0.0, 0.8, 1))
        compiled = program(kernels.advance, self.layout, *example, one_kernel=True)

        def advance(start: np.ndarray, seed: np.ndarray, leg: Leg) -> Draws:
            with jax.enable_x64(True):
                draws = compiled(*arguments(start, seed, leg))
            return Draws(*(np.asarray(column)[: leg.n_draws] for column in draws))

        return advance

    def compile_sampler(self) -> None:
        """Compile NUTS ahead of its first use, so that another core can do it meanwhile."""
        x = np.zeros(self.layout.size)
        self.sampler(Quadratic.of(self.likelihood, self.likelihood.data), Metric(x, np.eye(len(x))))

    def position(self, point: Point) -> np.ndarray:
        """Where the points of any chart lie in this one."""
        return position(self.layout, self.chart, point.weights, point.latents, point.alpha)

    def fitted(self, x: np.ndarray) -> Fitted:
        point = self.points(x[None])
        C, bias = point.amplitudes, 1.0
        if "photo_bias" in point.latents:
            bias = photo_bin_bias({"photo_bias": point.latents["photo_bias"].mean()}, self.design)
        C_cross = bias * self.design["pick_spec"] @ C.cross[0] if "pick_spec" in self.design else None
        return Fitted(point.P[0], bias**2 * C.photo[0], C_cross)

    @cached_property
    def _constants(self) -> tuple[Design, Chart]:
        return to_device((self.design, self.chart))

    @cached_property
    def _programs(self) -> dict[Callable[..., Any], Callable[..., Any]]:
        return {}

    def _describe(self, x: np.ndarray) -> tuple[np.ndarray, Point]:
        padded = np.resize(x, (-(-len(x) // BATCH), BATCH, x.shape[1]))
        batches = [self._call(kernels.describe, batch) for batch in padded]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *batches)

    def _call(self, function: Callable[..., Any], x: np.ndarray) -> Any:
        if function not in self._programs:
            self._programs[function] = program(function, self.layout, *self._constants, x)
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, self._programs[function](*self._constants, x))
