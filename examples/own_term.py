"""Add a term of your own to the model: a systematic that is common to all pairs of photo-z bins.

    python examples/own_term.py [SURVEY.toml] [-o DIR]

Without a survey file it fits the one that comes with the package. docs/terms.md is the guide.
"""

import argparse
from importlib.resources import files

import numpyro
import numpyro.distributions as dist

import sczbayes


def stray_light(state):
    """A positive constant in every SC correlation. The spectroscopic sample is free of it."""
    level = numpyro.sample("stray_light", dist.HalfNormal(1e-4))
    return state.replace(sc=state.sc + level)


parser = argparse.ArgumentParser(description="Fit a survey with a term for stray light.")
parser.add_argument("survey", nargs="?", default=str(files("sczbayes") / "demo_survey" / "survey.toml"))
parser.add_argument("-o", "--output", default="own-term", help="the folder to write")
arguments = parser.parse_args()

result = sczbayes.fit(sczbayes.load(arguments.survey), terms=[stray_light], progress=True)
folder = result.save(arguments.output)
print(result)

# A posterior that is as wide as the prior would mean that the data say nothing of the term.
print("\nThe level of the stray light:")
for group in ("prior", "posterior"):
    level = result.tree[group]["stray_light"].values
    print(f"{group:>9}: {level.mean():.1e} +- {level.std():.1e}")
print(f"\nWrote {folder / 'report.html'}")
