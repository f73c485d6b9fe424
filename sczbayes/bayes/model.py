"""The public NumPyro model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from ..data.bands import leading_band
from . import density
from .problem import Problem


class Model:
    """One survey's NumPyro model, for `MCMC`, `SVI` or `Predictive`. Call `numpyro.enable_x64()` first.

    Sites: `columns` (photo, shell), the Dirichlet columns of P; standard normal latents; the data
    `correlation` (point,) and, where the survey has it, `spec_auto`. `P` (shell, photo), `mean_z`,
    `C_photo` and `C_cross` are deterministic.

    Attributes:
        start: each sampled site at the posterior mode, for `numpyro.infer.init_to_value`.
        data: the banded data (point,).
        covariance: its covariance (point, point).
        band_weights: (band, d); banded data are `data @ band_weights.T`.
        units: the amplitudes' prior medians times the shell width: "photo" and "cross" (band,), and
            "spec", which refers to the band numbered "leading_band" from 0. Those that the model has.
        spec_auto: the banded auto-correlations' "value" and "error", and their shells "rows" from 0; or None.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.data = problem.target.likelihood.data
        self.covariance = problem.covariance.matrix
        self.band_weights = problem.bands.weights
        amplitudes, first_width = problem.target.design["amplitudes"], np.diff(problem.survey.z_edges)[0]
        self.units = {
            name: amplitudes[f"{name}_unit"][0] * first_width
            for name in ("photo", "cross", "spec")
            if f"{name}_unit" in amplitudes
        } | {"leading_band": leading_band(problem.bands)}
        self.spec_auto = problem.target.design.get("spec_auto")
        mode = problem.target.points(problem.modes[:1])
        columns = (mode.weights[0] / mode.weights[0].sum(axis=0)).T
        self.start = {"columns": columns, **{name: values[0] for name, values in mode.latents.items()}}

    def __call__(self, observed: bool = True) -> None:
        """With `observed=False` the data are drawn, as `Predictive` needs."""
        survey, target = self._problem.survey, self._problem.target
        design: dict[str, Any] = jax.tree.map(jnp.asarray, target.design)
        latents = {
            name: numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))
            for name, shape in target.layout.latents
        }
        P = numpyro.sample("columns", dist.Dirichlet(density.concentration(latents, design).T).to_event(1)).T
        C = density.amplitudes(latents, design)
        numpyro.deterministic("P", P)
        numpyro.deterministic("mean_z", survey.z_mid @ P @ survey.merge_weights)
        if survey.sc is not None:
            numpyro.deterministic("C_photo", C.photo)
        if survey.cz is not None:
            numpyro.deterministic("C_cross", C.cross[np.asarray(survey.spec_rows)])

        mean = density.correlations(P, C, latents, design)[0]
        likelihood = dist.MultivariateNormal(mean, scale_tril=self._problem.root)
        numpyro.sample("correlation", likelihood, obs=self.data if observed else None)
        if "spec_auto" in design:
            auto = design["spec_auto"]
            likelihood = dist.Normal(density.spec_auto_mean(C, latents, design), auto["error"]).to_event(1)
            numpyro.sample("spec_auto", likelihood, obs=auto["value"] if observed else None)
