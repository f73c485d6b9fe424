"""The Bayesian fit: bands, covariance, priors, sampler and checks."""
