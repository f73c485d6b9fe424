"""A user's program, written against commit a70f513. It must keep running as it stands: do not edit it."""

import inspect
import json
import pickle
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from matplotlib.figure import Figure

import sczbayes
from sczbayes import plots, theory
from sczbayes.fitting.public_model import Model, WhitenedModel
from sczbayes.model.state import State

survey_file, output = sys.argv[1], Path(sys.argv[2])
survey = sczbayes.load(survey_file)

# A survey from arrays, and its attributes.
rebuilt = sczbayes.Survey(
    z_edges=survey.z_edges,
    theta=60 * survey.theta,
    theta_unit="arcmin",
    sc=survey.sc,
    sc_error=survey.sc_error,
    cz=survey.cz[:3],
    cz_covariance=survey.cz_covariance[:3],
    shells=[1, 2, 3],
    photo_counts=[1e5, 2e5, 2e5, 1e5],
    spec_counts=[1e4, 1e4, 1e4],
    area_deg2=1000,
    tomography=[[1, 2], [3, 4]],
    photo_slopes=[1.0, 1.2, 1.4, 1.6],
    slope_error=0.1,
    z_range=4 * [[0.5, 0.9]],
    name="mine",
)
rebuilt = pickle.loads(pickle.dumps(rebuilt.replace(sc=1.01 * rebuilt.sc)))
assert (rebuilt.n_shells, rebuilt.n_photo, rebuilt.n_scales, rebuilt.probes) == (4, 4, 6, "sc+cz")
assert np.allclose(rebuilt.theta, survey.theta) and np.allclose(rebuilt.z_mid, rebuilt.photo_mid)
assert rebuilt.merge_weights.shape == (4, 2) and list(rebuilt.spec_rows) == [0, 1, 2]
assert rebuilt.spec_edges.shape == (3, 2) and len(rebuilt.spec_labels) == 3 and rebuilt.name == "mine"
assert rebuilt.select("sc+cz", spec_bins=[1, 2]).shells == (1, 2) and rebuilt.select("sc").cz is None
assert rebuilt.covariance is None and rebuilt.P_samples is None and not rebuilt.sc.flags.writeable
try:
    survey.replace(z_edges=[0.9, 0.5])
except sczbayes.InputError as error:
    refusal = str(error)

# A fit, and what it holds.
result = sczbayes.fit(
    survey, model="paper", probes="sc+cz", covariance="auto", seed=0, checkpoint=output / "k"
)
result = sczbayes.Result.load(result.save(output / "fit") / "posterior.nc")
assert "Trusted" in str(result) and result.settings["seed"] == 0 and "jax" in result.versions
assert np.array_equal(result.survey.sc, survey.sc) and result.tree["bands/point_error"].min() > 0
summary = json.loads((output / "fit" / "summary.json").read_text())
assert {"trusted", "assumptions", "error_budget", "e_z_error", "worst_pairs", "term_sites"} <= set(summary)
assert {"posterior_predictive", "sc_cz_tension", "single_mode", "divergences"} <= set(summary["checks"])
assert {"l1", "rms_e_z", "pull", "covered_68", "P_coverage_95"} <= set(sczbayes.metrics.score(result))
for kind, name in (("sacc", "nz.sacc"), ("cosmosis", "nz.fits"), ("csv", "nz.csv")):
    assert sczbayes.export(output / "fit", kind, output / name, name="lens", draws=50).exists()
prior = json.loads(sczbayes.export(result, "delta-z", output / "prior.json").read_text())
assert len(prior["mean"]) == len(prior["sigma"]) == len(prior["firecrown_mean"]) == 4

matter = theory.matter_correlation(theory.MICE, survey.z_edges, theta_deg=survey.theta)
with_matter = sczbayes.fit(survey.replace(matter=matter), method="mu", draws=8)
estimates = sczbayes.galaxy_bias(with_matter, scales=(0.2, 1.0))
plots.bias(with_matter, Figure().subplots(), estimates=estimates)
plots.nz_by_bin(result, Figure().subplots(), tomo_bins=[2])
plots.correlations(result, Figure().subplots(), probe="cz", pairs=[(3, 3), (3, 4)])
plots.rank(result, Figure().subplots(), tomo_bin=1)
for name in (
    "nz",
    "mean_z",
    "e_z",
    "error_budget",
    "prior_posterior",
    "scattering_matrix",
    "trace",
    "energy",
):
    getattr(plots, name)(result, ax=Figure().subplots())
others = "bias_and_slopes pair_chi2 pairs_by_redshift residuals scattering_errors term_trace"
assert all(callable(getattr(plots, name)) for name in others.split())

# Other methods and recipes.
paper = {"spec_bins": [1, 2, 3], "alpha2": 2, "theta_power": 0.5, "clip_negative": True, "iterations": 300}
point = sczbayes.fit(survey, method="mu", draws=8, **paper)
ratio = sczbayes.fit(survey.replace(matter=matter), method="ratio", probes="cz", draws=8)
recipe = ["paper+centred+preview", {"scatter": {"P": survey.reference_P, "strength": 200}}]
centred = sczbayes.fit(survey, model=recipe)


# Terms of one's own.
def stray_light(state: State) -> State:
    return state.replace(sc=state.sc + numpyro.sample("stray_light", dist.HalfNormal(0.05)))


def unused(state):
    numpyro.sample("shares", dist.Dirichlet(jnp.array([2.0, 3.0, 5.0])))
    numpyro.deterministic("doubled", 2 * numpyro.sample("far", dist.Uniform(1e6, 3e6)))


def spectra(state):
    assert (state.P.shape, state.cz.shape[:2]) == ((4, 4), (4, 4))
    numpyro.sample("spectra", dist.Normal(state.mean_z[0], 1e-4), obs=known)


known = np.array(summary["mean_z"][0])
model = sczbayes.numpyro_model(survey, model="paper", terms=[stray_light, unused, spectra])
assert isinstance(model, Model) and {"columns", "stray_light"} <= set(model.start)
assert model.band_weights.shape[1] == 6 and model.spec_auto is None and callable(WhitenedModel.log_density)

mock = sczbayes.simulate(preset="small", photo_z="lopsided", n_photo=3, directory=output / "sim")
assert mock.reference_P.shape[1] == 3 and "shell_auto" in np.load(output / "sim" / "truth.npz")

# These take too long to run here, so only their arguments are tried.
inspect.signature(sczbayes.simulate_catalogues).bind(file=None, directory=output, preset="small")
inspect.signature(sczbayes.measure).bind("catalogues.toml", output, progress=False)
inspect.signature(sczbayes.fit).bind(survey, sensitivity=True, chains=4, cores=1, progress=False, alpha1=1.0)
inspect.signature(sczbayes.run_study).bind(
    {}, directory=output, workers=1, scheduler=None, retry_failed=False, keep_stale=False, progress=False
)
