"""The order of a fit's steps. `api` checks the arguments, and `run` leads a Bayesian fit through the rest:

settings   recipe
density    derivation, from the NumPyro model
mode       problem
result     assemble, with sensitivity
"""

from .api import METHODS, fit, numpyro_model

__all__ = ["METHODS", "fit", "numpyro_model"]
