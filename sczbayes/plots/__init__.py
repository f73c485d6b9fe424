"""Plots of a `Result`. Each takes matplotlib axes as `ax`, or makes them with pyplot, and returns them.

Bins are numbered from 1. No plot changes matplotlib's backend or rcParams.
"""

from .data import correlations, pair_chi2, residuals
from .redshifts import bias, e_z, mean_z, nz, prior_posterior, scattering_errors, scattering_matrix
from .sampling import energy, rank, trace

__all__ = [
    "bias",
    "correlations",
    "e_z",
    "energy",
    "mean_z",
    "nz",
    "pair_chi2",
    "prior_posterior",
    "rank",
    "residuals",
    "scattering_errors",
    "scattering_matrix",
    "trace",
]
