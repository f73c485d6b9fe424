"""The order of a fit's steps. `api` checks the arguments, and `run` leads a Bayesian fit through the rest:

settings   recipe, with recipe_schema
data       banding
density    derivation, from the NumPyro model
mode       problem
result     assemble, with judging, caveats and sensitivity
"""

from .api import COVARIANCES, METHODS, fit, numpyro_model

__all__ = ["COVARIANCES", "METHODS", "fit", "numpyro_model"]
