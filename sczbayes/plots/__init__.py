"""Plots of a `Result`. Each takes matplotlib axes as `ax`, or makes them with pyplot, and returns them.

Bins are numbered from 1. No plot changes matplotlib's backend or rcParams.
"""

from .data import correlations, pair_chi2, residuals
from .distributions import nz_by_bin
from .errors import e_z, error_budget, mean_z
from .nuisances import bias_and_slopes, imaging
from .pairs import pairs_by_redshift
from .predictive import predictive
from .redshifts import bias, nz, prior_posterior, scattering_errors, scattering_matrix
from .sampling import energy, rank, term_trace, trace

__all__ = [
    "bias",
    "bias_and_slopes",
    "correlations",
    "e_z",
    "energy",
    "error_budget",
    "imaging",
    "mean_z",
    "nz",
    "nz_by_bin",
    "pair_chi2",
    "pairs_by_redshift",
    "predictive",
    "prior_posterior",
    "rank",
    "residuals",
    "scattering_errors",
    "scattering_matrix",
    "term_trace",
    "trace",
]
