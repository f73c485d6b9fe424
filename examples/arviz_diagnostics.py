"""Check a saved fit with ArviZ 0.23 or 1.x.

    python examples/arviz_diagnostics.py FIT_DIR

Prints the summary, the leave-one-out score and the sensitivity to the prior. Plots go into FIT_DIR/arviz/.
"""

import argparse
from functools import partial
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np

parser = argparse.ArgumentParser(description="ArviZ's diagnostics of a Bayesian fit.")
parser.add_argument("folder", type=Path, help="the folder that `sczbayes fit` wrote")
folder = parser.parse_args().folder

data = az.from_netcdf(folder / "posterior.nc")
print(az.summary(data, var_names=["mean_z", "e_z"], round_to=5).to_string())
print(az.loo(data))
# Each point's miss from the fit to all the others. It also holds for the points that az.loo warns of.
pulls = data.bands["point_loo_pull"].values
print(f"Leave-one-out pulls: mean {pulls.mean():.2f}, rms {np.sqrt(np.mean(pulls**2)):.2f}")

# The correlations span decades, so the predictive plot takes each one's miss in units of its error.
centre = data.posterior_predictive["correlation"].mean(("chain", "draw"))
for group in (data.observed_data, data.posterior_predictive):
    group["pull"] = (group["correlation"] - centre) / data.bands["point_error"]

# ArviZ 1 renamed these two.
if az.__version__.startswith("0."):
    psens, plot_ppc = az.psens, partial(az.plot_ppc, num_pp_samples=30)
else:
    psens, plot_ppc = az.psense, partial(az.plot_ppc_dist, num_samples=30)
sensitivity = psens(data, var_names=["mean_z", "e_z"])["mean_z"]
print("Sensitivity of the means to the prior:", sensitivity.values.round(2))

first_bins = {"tomo_bin": data.posterior["tomo_bin"].values[:4]}
plots = {
    "trace": lambda: az.plot_trace(data, var_names=["mean_z"], coords=first_bins),
    "rank": lambda: az.plot_rank(data, var_names=["mean_z"], coords=first_bins),
    "energy": lambda: az.plot_energy(data),
    "pair": lambda: az.plot_pair(data, var_names=["mean_z"], coords=first_bins),
    "posterior_predictive": lambda: plot_ppc(data, var_names=["pull"]),
}
(folder / "arviz").mkdir(exist_ok=True)
for name, draw in plots.items():
    draw()
    plt.savefig(folder / "arviz" / f"{name}.png", dpi=80, bbox_inches="tight")
    plt.close("all")
print(f"Wrote {len(plots)} plots into {folder / 'arviz'}")
