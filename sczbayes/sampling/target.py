"""One density in one set of coordinates, evaluated through the compiled programs with NumPy in and out."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..compiling.cache import Traced
from . import kernels
from .density import Density, Layout
from .hints import Values
from .kernels import BATCH, CHUNK, Draws, Metric, Whitening, Window
from .likelihood import NO_DATA, Likelihood, Quadratic
from .nuts import RandomNumbers, Transition
from .transforms import Point, Transforms, initial_transforms, position, potential
from .triangular import Triangular

DIFFERENCE = 1e-6  # coordinates have widths from about 0.001 to 1
SMALL = 200  # with fewer coordinates, optimising `describe` takes longer than it saves

Advance = Callable[[np.ndarray, np.ndarray, Window], Draws]  # from a whitened start and a seed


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
    transforms: Transforms
    likelihood: Likelihood

    @classmethod
    def of(cls, density: Density, likelihood: Likelihood = NO_DATA) -> "Target":
        layout, transforms = Layout.of(density), initial_transforms(density.start, density.hints)
        traced = Traced(
            lambda constants, x: potential(density, layout, constants[0], constants[1], x),
            to_device((density.constants, transforms)),
            np.zeros(layout.size),
        )
        return cls(density, layout, traced, transforms, likelihood)

    def changed(self, **changes: Any) -> "Target":
        return replace(self, **changes)

    @cached_property
    def constants(self) -> Any:
        """The first argument of `traced`."""
        return to_device((self.traced.captured, (self.density.constants, self.transforms)))

    def points(self, x: np.ndarray, details: bool = False) -> Point:
        """What follows from each position x (n, size)."""
        return self._describe(x, Point._fields if details else Point._fields[:-1])[1]

    def potential(self, x: np.ndarray) -> np.ndarray:
        """(n, size) -> (n,) minus the log density, up to a constant."""
        prior, points, _ = self._describe(x, keep=())
        return prior + self.likelihood.chi2(points.prediction) / 2

    def curvature(self, x: np.ndarray) -> Curvature:
        """Over the coordinates that are not tight, which lead the layout.

        Differences are accurate enough to choose coordinates, and need no further program to be compiled.
        """
        n = self.layout.n_loose
        _, points, gradients = self._describe(x + DIFFERENCE * np.eye(n + 1, len(x), -1), keep=())
        hessian = (gradients[1:, :n] - gradients[0, :n]) / DIFFERENCE
        whitened = self.likelihood.whiten((points.prediction[1:] - points.prediction[0]) / DIFFERENCE)
        residual = self.likelihood.whiten(points.prediction[:1] - self.likelihood.data)[0]
        return Curvature(
            gradients[0, :n] + whitened @ residual, (hessian + hessian.T) / 2, whitened @ whitened.T
        )

    def narrowing(self, x: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """(size,) the gradient of ln det(Hessian) / 2 that the data cause.

        `axes` (n, size) are the rows of a root of the inverse Hessian. With v one of them, J the prediction's
        Jacobian and W the precision, this is the sum of the derivatives along v of J' (W J v).
        """
        step = 10 * DIFFERENCE
        positions = np.vstack([x, x + step * axes])
        predictions = self._describe(positions, keep=())[1].prediction
        weights = (predictions[1:] - predictions[0]) / step @ self.likelihood.precision
        weights = np.vstack(
            [-weights.sum(axis=0), weights, np.zeros((-len(positions) % BATCH, len(weights.T)))]
        )
        pull = self.traced.program("pull", kernels.pull, quick=True)
        batches = zip(_batches(positions), _batches(weights), strict=True)
        return np.sum([pull(self.constants, *batch) for batch in batches], axis=0) / step

    def position(self, point: Point) -> np.ndarray:
        """Where the points of any parameterisation lie in this one."""
        return position(self.layout, self.transforms, point.values, point.concentrations)

    def locate(self, values: Values) -> np.ndarray:
        """(size,) the position of the blocks' values. Tight blocks are put at their prior's centre."""
        guess = position(
            self.layout, self.transforms, values, {name: values[name] for name in self._simplexes}
        )
        concentrations = jax.tree.map(lambda alpha: alpha[0], self.points(guess[None]).concentrations)
        x = position(self.layout, self.transforms, values, concentrations)
        x[self.layout.n_loose :] = 0
        return x

    def quadratic(self, x: np.ndarray) -> Quadratic:
        return to_device(Quadratic.of(self.likelihood, self.points(x[None]).prediction[0]))

    def whitening(self, metric: Metric, quadratic: Quadratic) -> Whitening:
        return to_device(Whitening(metric.centre, Triangular.of(metric.factor), quadratic))

    def sampler(self, transition: Transition, whitening: Whitening) -> Advance:
        """At most CHUNK draws at a time."""
        ours = transition.__module__.endswith(".nuts")
        program = self.traced.program(transition.__module__, partial(kernels.advance, transition), ours)

        def advance(start: np.ndarray, seed: np.ndarray, window: Window) -> Draws:
            randoms = RandomNumbers.draw(np.random.default_rng(seed), CHUNK, len(start))
            draws = program(self.constants, whitening, start, randoms, jax.tree.map(np.asarray, window))
            return Draws(*(column[: window.n_draws] for column in draws))

        return advance

    def compile_sampler(self, transition: Transition) -> None:
        """Compile NUTS ahead of its first use, so that another core can do it meanwhile."""
        x, quadratic = np.zeros(self.layout.size), Quadratic.of(self.likelihood, self.likelihood.data)
        advance = self.sampler(transition, self.whitening(Metric(x, np.eye(self.layout.n_loose)), quadratic))
        advance(x, np.zeros(1, int), Window(0, 0.1, 0.0, 0.8, 1))

    @property
    def _simplexes(self) -> list[str]:
        return list(self.traced.outputs[1].concentrations)

    def _describe(self, x: np.ndarray, keep: Collection[str]) -> tuple[np.ndarray, Point, np.ndarray]:
        """The prior's potential, a Point with the prediction and these fields, and the prior's gradient."""
        describe = self.traced.program("describe", kernels.describe, quick=self.layout.size < SMALL)
        batches = []
        dropped = dict.fromkeys({*Point._fields} - {*keep, "prediction"})
        for batch in _batches(x):
            (energy, point), gradient = describe(self.constants, batch)
            batches.append((energy, point._replace(**dropped), gradient))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(x)], *batches)


def _batches(rows: np.ndarray) -> np.ndarray:
    """(batch, BATCH, ...). The first rows are repeated to fill the last batch."""
    return np.resize(rows, (-(-len(rows) // BATCH), BATCH, rows.shape[1]))
