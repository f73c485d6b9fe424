"""A user's program, written against release 0.1. It must keep running as it stands: do not edit it."""

import json
import sys
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import Predictive

import sczbayes

survey, output = sczbayes.load(sys.argv[1]), Path(sys.argv[2])
result = sczbayes.fit(survey, method="bayes", probes="sc+cz", covariance="auto", chains=4, seed=0, cores=2)
result.save(output)
summary = json.loads((output / "summary.json").read_text())
for key in ("mean_z", "mean_z_error", "e_z", "max_r_hat", "min_ess_mean_z", "min_ess_P", "divergences"):
    assert np.isfinite(summary[key]).all()
assert {"chi2", "dof", "covariance", "warnings", "checks", "data_share", "error_inflation"} <= set(summary)

loaded = sczbayes.Result.load(output)
assert loaded.posterior["P"].dims == ("chain", "draw", "z", "photo_bin")
assert {"nz", "mean_z", "e_z", "C_photo", "C_cross", "kappa"} <= set(loaded.posterior)
groups = {"prior", "sample_stats", "log_likelihood", "posterior_predictive", "observed_data", "model_fit"}
assert groups <= set(loaded.tree.children)
assert sczbayes.metrics.score(loaded)["l1"] < 0.3
sczbayes.export(loaded, "delta-z", output / "delta_z.json")

point = sczbayes.fit(survey, method="mu", draws=8)
assert np.allclose(point.summary["mean_z"], summary["mean_z"], atol=0.02)
recipe = ["magnification+neighbours+preview", {"scatter": {"width": 0.05}, "amplitudes": {"roughness": 0.02}}]
assert not sczbayes.fit(survey, model=recipe, alpha=2.0).summary["converged"]

model = sczbayes.numpyro_model(survey)
assert model.covariance.shape == 2 * model.data.shape and model.band_weights.shape[1] == len(survey.theta)
assert model.start["columns"].shape == (4, 4) and "leading_band" in model.units
with jax.enable_x64(True):
    at_mode = {name: np.stack(20 * [value]) for name, value in model.start.items()}
    sites = Predictive(model, at_mode)(jax.random.key(0), observed=False)
replicas = sites["correlation"]
assert {"P", "mean_z", "C_photo", "C_cross"} <= set(sites)
