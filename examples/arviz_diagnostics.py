"""Check a saved fit with ArviZ 0.23 or 1.x.

    python examples/arviz_diagnostics.py FIT_DIR

Prints the summary and the leave-one-out score, and writes plots into FIT_DIR/arviz/.
"""

import argparse
from functools import partial
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt

parser = argparse.ArgumentParser(description="ArviZ's diagnostics of a Bayesian fit.")
parser.add_argument("folder", type=Path, help="the folder that `sczbayes fit` wrote")
folder = parser.parse_args().folder

data = az.from_netcdf(folder / "posterior.nc")
print(az.summary(data, var_names=["mean_z", "e_z"], round_to=5).to_string())
print(az.loo(data))

first_bins = {"tomo_bin": data.posterior["tomo_bin"].values[:4]}
# ArviZ 1 renamed the posterior predictive plot.
if az.__version__.startswith("0."):
    plot_ppc = partial(az.plot_ppc, num_pp_samples=30)
else:
    plot_ppc = partial(az.plot_ppc_dist, num_samples=30)
plots = {
    "trace": lambda: az.plot_trace(data, var_names=["mean_z"], coords=first_bins),
    "rank": lambda: az.plot_rank(data, var_names=["mean_z"], coords=first_bins),
    "energy": lambda: az.plot_energy(data),
    "pair": lambda: az.plot_pair(data, var_names=["mean_z"], coords=first_bins),
    "posterior_predictive": lambda: plot_ppc(data),
}
(folder / "arviz").mkdir(exist_ok=True)
for name, draw in plots.items():
    draw()
    plt.savefig(folder / "arviz" / f"{name}.png", dpi=80, bbox_inches="tight")
    plt.close("all")
print(f"Wrote {len(plots)} plots into {folder / 'arviz'}")
