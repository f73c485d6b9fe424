"""The NumPyro model of one survey, for users' own samplers."""

from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from threadpoolctl import threadpool_limits

from ..data.bands import leading_band
from ..data.spec_sample import banded_spec_auto
from ..model import columns, joint
from ..sampling.chains import Chains
from ..sampling.kernels import whitened_potential
from ..sampling.numpyro_nuts import differentiable
from ..sampling.target import to_device
from ..sampling.warm_up import pilot, rounds, tune
from .problem import Problem


class Model:
    """One survey's NumPyro model, for `MCMC`, `SVI` or `Predictive`. Call `numpyro.enable_x64()` first.

    Sites: `columns` (photo, shell), the Dirichlet columns of P; standard normal latents; those of your
    own terms; and the data, `correlation` (point,). `P` (shell, photo), `mean_z`, `C_photo` and `C_cross`
    are deterministic. NUTS is far faster on `whitened`.

    Attributes:
        start: each sampled site at the posterior mode, for `numpyro.infer.init_to_value`.
        data: the banded data (point,).
        covariance: its covariance (point, point).
        band_weights: (band, d); banded data are `data @ band_weights.T`.
        constants: each built-in term's arrays, by the name of its class, as `models/general.py` takes them.
            They change between releases, together with that file.
        units: the amplitudes' prior medians times the shell width: "photo" and "cross" (band,), and
            "spec", which refers to the band numbered "leading_band" from 0. Those that the model has.
        spec_auto: the banded auto-correlations' "value" and "error", and their shells "rows" from 0; or None.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem, self._seed, compared = problem, seed, problem.data
        self._constants = jax.tree.map(np.asarray, problem.target.density.constants)
        self.data, self.covariance = compared.likelihood.data, compared.covariance.matrix
        self.band_weights = compared.bands.weights
        self.constants = SimpleNamespace(**{type(term).__name__: term for term in self._constants[0]})
        auto = banded_spec_auto(compared.survey, compared.bands)
        self.spec_auto = None if auto is None else auto._asdict()
        self.units: dict[str, Any] = {"leading_band": leading_band(compared.bands)}
        for term in self._constants[0]:
            for name in ("photo", "cross", "spec"):
                if (unit := getattr(term, f"{name}_unit", None)) is not None:
                    self.units[name] = unit[0] * np.diff(compared.survey.z_edges)[0]
        mode = jax.tree.map(lambda values: values[0], problem.target.points(problem.modes[:1]))
        # NumPyro's scan cannot index NumPy's arrays.
        users = to_device({name: mode.records[name] for name in problem.derived.user_latents})
        self.start = {name: mode.values[name] for name in problem.target.density.start} | users
        self.start[columns.SITE] = self.start[columns.SITE] / self.start[columns.SITE].sum(
            axis=1, keepdims=True
        )

    def __call__(self, observed: bool = True) -> None:
        """With `observed=False` the data are drawn, as `Predictive` needs."""
        terms, data = jax.tree.map(jax.numpy.asarray, self._constants)
        joint.joint_model(terms, data, observed)

    @cached_property
    def whitened(self) -> "WhitenedModel":
        """The same posterior in the coordinates that `fit` samples. Finding them takes a short warm-up."""
        return WhitenedModel(self._problem, self._seed)


class WhitenedModel:
    """A NumPyro model with one latent site, `whitened`, whose posterior is close to a standard normal.

    `P`, `mean_z` and the other variables of a fit's posterior are deterministic sites, without gradients.

    Attributes:
        start: `whitened` at a draw of the posterior, for `numpyro.infer.init_to_value`.
        step_size: a step size that suits NUTS with a unit mass matrix.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        chains, target, accept = (
            Chains(seed),
            problem.target,
            problem.inputs.recipe["sampler"]["target_accept"],
        )
        with threadpool_limits(1):
            tuned = tune(
                chains, target, pilot(target, problem.modes, chains, 4, accept), accept, rounds(target)
            )
        self._target, self._metric = tuned.target, tuned.metric
        self._whitening = tuned.target.whitening(tuned.metric, tuned.target.quadratic(tuned.metric.centre))
        self.start, self.step_size = {"whitened": tuned.whitened[0]}, tuned.window.step_size
        traced, constants = tuned.target.traced, tuned.target.constants
        self._traced_potential = jax.jit(partial(whitened_potential, traced, constants, self._whitening))
        self._traced_records = jax.jit(lambda x: traced(constants, tuned.metric.position(x))[1].records)

    def log_density(self, whitened: jax.Array) -> jax.Array:
        """Up to a constant, for samplers that take a JAX function."""
        return -differentiable(self._potential)(whitened)

    def __call__(self) -> None:
        anywhere = dist.ImproperUniform(dist.constraints.real, (), self._metric.centre.shape)
        whitened = numpyro.sample("whitened", anywhere)
        numpyro.factor("posterior", self.log_density(whitened))
        for name, value in self._records(jax.lax.stop_gradient(whitened)).items():
            numpyro.deterministic(name, value)

    # NumPyro first runs a model on plain arrays. Cached programs answer those calls, and spare a compilation.

    def _potential(self, whitened: jax.Array) -> tuple[jax.Array, jax.Array]:
        if isinstance(whitened, jax.core.Tracer):
            return self._traced_potential(whitened)
        program = self._target.traced.program("gradient", whitened_potential)
        return program(self._target.constants, self._whitening, whitened)

    def _records(self, whitened: jax.Array) -> dict[str, jax.Array]:
        target = self._target
        if isinstance(whitened, jax.core.Tracer):
            return self._traced_records(whitened)
        records = target.points(self._metric.position(np.asarray(whitened)[None])).records
        return {name: values[0] for name, values in records.items()}
