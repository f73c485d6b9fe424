"""The Bayesian fit. `run` leads through these steps:

settings   recipe
data       bands, spec_sample; covariance, from gaussian and spectrum
model      density, with constants from design and physics; model is its NumPyro form
mode       problem
draws      sampling/
result     assemble, with checks, predictive, unbanded and sensitivity
"""
