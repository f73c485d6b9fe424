"""Sample the posterior of a survey, use the draws, and save the fit.

    python examples/sample_posterior.py [SURVEY.toml] [-o DIR]

Without a survey file it fits the one that comes with the package.
"""

import argparse
from importlib.resources import files

import numpy as np

import sczbayes

parser = argparse.ArgumentParser(description="Sample the posterior of a survey.")
parser.add_argument("survey", nargs="?", default=str(files("sczbayes") / "demo_survey" / "survey.toml"))
parser.add_argument("-o", "--output", default="posterior", help="the folder to write")
arguments = parser.parse_args()

survey = sczbayes.load(arguments.survey)
result = sczbayes.fit(survey, seed=0, progress=True)
folder = result.save(arguments.output)
print(result)

# Any function of the draws has a posterior too: here, the share of each photo-z bin that lies
# more than 0.1 (1 + z) from its nominal redshift.
P = result.posterior["P"]  # (chain, draw, z, photo_bin)
nominal = P["photo_bin"].copy(data=survey.photo_mid)
outliers = P.where(abs(P["z"] - nominal) > 0.1 * (1 + nominal)).sum("z")
print("\nOutlier fraction of each photo-z bin (16%, 50% and 84% points):")
print(outliers.quantile([0.16, 0.5, 0.84], ("chain", "draw")).values.round(3))

# The errors of different bins are correlated, which a cosmological analysis has to keep.
mean_z = result.posterior["mean_z"].stack(sample=("chain", "draw"))
print("\nCorrelation between the mean redshifts:")
print(np.corrcoef(mean_z).round(2))

print(f"\nWrote {sczbayes.export(result, 'delta-z', folder / 'delta_z.json')} and {folder / 'report.html'}")
