"""One density in one chart, evaluated through the compiled programs with NumPy in and out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..compiling.cache import Program, Traced
from ..hints import Values
from . import kernels
from .chart import Chart, Point, plain_chart, position, potential
from .density import Density, Layout
from .kernels import BATCH, CHUNK, Draws, Leg, Metric, Whitening
from .likelihood import NO_DATA, Likelihood, Quadratic
from .nuts import Noise, Transition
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
    density: Density
    layout: Layout
    traced: Traced
    chart: Chart
    likelihood: Likelihood

    @classmethod
    def of(cls, density: Density, likelihood: Likelihood = NO_DATA) -> "Target":
        layout, chart = Layout.of(density), plain_chart(density.start, density.hints)
        traced = Traced(
            lambda constants, x: potential(density, layout, *constants, x),
            to_device((density.constants, chart)),
            np.zeros(layout.size),
        )
        return cls(density, layout, traced, chart, likelihood)

    def changed(self, **changes: Any) -> "Target":
        return replace(self, **changes)

    @cached_property
    def constants(self) -> Any:
        """The first argument of `traced`."""
        return to_device((self.traced.captured, (self.density.constants, self.chart)))

    def points(self, x: np.ndarray, details: bool = False) -> Point:
        """What follows from each position x (n, size)."""
        return self._describe(x, details)[1]

    def potential(self, x: np.ndarray) -> np.ndarray:
        """(n, size) -> (n,) minus the log density, up to a constant."""
        prior, points = self._describe(x)
        return prior + self.likelihood.chi2(points.prediction) / 2

    def curvature(self, x: np.ndarray) -> Curvature:
        gradient, hessian, prediction, jacobian = self._program(kernels.linearise)(self.constants, x)
        whitened, residual = map(self.likelihood.whiten, (jacobian, prediction[None] - self.likelihood.data))
        return Curvature(gradient + whitened @ residual[0], hessian, whitened @ whitened.T)

    def position(self, point: Point) -> np.ndarray:
        """Where the points of any chart lie in this one."""
        return position(self.layout, self.chart, point.values, point.concentrations)

    def locate(self, values: Values) -> np.ndarray:
        """(size,) the position of the blocks' values."""
        guess = position(self.layout, self.chart, values, {name: values[name] for name in self._simplexes})
        concentrations = jax.tree.map(lambda alpha: alpha[0], self.points(guess[None]).concentrations)
        return position(self.layout, self.chart, values, concentrations)

    def quadratic(self, x: np.ndarray) -> Quadratic:
        return to_device(Quadratic.of(self.likelihood, self.points(x[None]).prediction[0]))

    def whitening(self, metric: Metric, quadratic: Quadratic) -> Whitening:
        return to_device(Whitening(metric.centre, Triangular.of(metric.factor), quadratic))

    def sampler(self, transition: Transition, whitening: Whitening) -> Advance:
        """At most CHUNK draws at a time."""
        ours = transition.__module__.endswith(".nuts")
        program = self.traced.program(transition.__module__, partial(kernels.advance, transition), ours)

        def advance(start: np.ndarray, seed: np.ndarray, leg: Leg) -> Draws:
            noise = Noise.draw(np.random.default_rng(seed), CHUNK, len(start))
            draws = program(self.constants, whitening, start, noise, jax.tree.map(np.asarray, leg))
            return Draws(*(column[: leg.n_draws] for column in draws))

        return advance

    def compile_sampler(self, transition: Transition) -> None:
        """Compile NUTS ahead of its first use, so that another core can do it meanwhile."""
        x, quadratic = np.zeros(self.layout.size), Quadratic.of(self.likelihood, self.likelihood.data)
        advance = self.sampler(transition, self.whitening(Metric(x, np.eye(len(x))), quadratic))
        advance(x, np.zeros(1, int), Leg(0, 0.1, 0.0, 0.8, 1))

    @property
    def _simplexes(self) -> list[str]:
        return list(self.traced.outputs[1].concentrations)

    def _program(self, kernel: Callable[..., Any]) -> Program:
        return self.traced.program(kernel.__name__, kernel)

    def _describe(self, x: np.ndarray, details: bool = False) -> tuple[np.ndarray, Point]:
        batches = []
        for batch in np.resize(x, (-(-len(x) // BATCH), BATCH, x.shape[1])):
            energy, point = self._program(kernels.describe)(self.constants, batch)
            batches.append((energy, point if details else point._replace(details=None)))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *batches)
