"""Correlation between nearby shells, added to the paper's equations.

Shells k and l correlate as r sqrt(C'[k] C'[l]), with one coefficient r for each lag and band.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ...data.spec_sample import nearby_lags, shell_correlations, shell_lags, spec_pairs
from ...errors import InputError
from ...theory import matter_correlation, neighbour_correlation
from ..cosmology import cosmology_of
from ..shells import spec_picker
from ..state import State
from ..term import Setting, Term, normal

# Redshift-space distortions and the cosmology leave the theory this uncertain: relatively, and at least.
THEORY_ERROR, LEAST_ERROR = 0.3, 0.01


class Neighbours(Term):
    pick: Array  # (row, shell)
    mean: Array  # (lag, band) the coefficient's prior
    error: Array
    at_lag: Array  # (lag, shell, shell) zeros and ones

    @classmethod
    def of(cls, setting: Setting) -> Self | None:
        survey, bands, options = setting.survey, setting.bands, setting.recipe["neighbours"]
        if not options["enabled"] or setting.matter is not None:
            return None
        pairs = None if options["source"] == "theory" else spec_pairs(survey, bands)
        lags = np.arange(1, nearby_lags(survey) + 1)
        rows = [shell_correlations(survey, pairs, shell_lags(survey) == lag) for lag in lags] if pairs else []
        rows = [row for row in rows if np.isfinite(row).all()] if rows and np.isfinite(rows[0]).all() else []
        if rows:
            mean, error = np.array(rows).swapaxes(0, 1)
        elif options["source"] == "measured" or (survey.theta is None and survey.ell is None):
            raise InputError(
                f"{survey.name}: the neighbours recipe needs [cz] `spec_auto` between neighbouring shells, "
                "with errors; or `theta` or `ell`, with neighbours.source = 'theory'."
            )
        else:
            where = {"z_edges": survey.z_edges, "theta_deg": survey.theta, "ell": survey.ell}
            cosmology = vars(cosmology_of(survey, setting.recipe))
            auto = matter_correlation(cosmology, **where) @ bands.weights.T
            cross = neighbour_correlation(cosmology, **where) @ bands.weights.T
            mean = np.mean(cross / np.sqrt(np.abs(auto[1:] * auto[:-1])), axis=0, keepdims=True)
            error = np.hypot(THEORY_ERROR * mean, LEAST_ERROR)
        apart = np.abs(np.arange(survey.n_shells)[:, None] - np.arange(survey.n_shells))
        return cls(spec_picker(setting), mean, error, (apart == lags[: len(mean), None, None]).astype(float))

    @classmethod
    def assumptions(cls, setting: Setting) -> list[str]:
        return ["Nearby shells correlate, with one coefficient for each distance between them."]

    def __call__(self, state: State) -> State:
        assert (C := state.amplitudes) is not None
        by_lag, root = self.mean + self.error * normal("neighbours", *self.mean.shape), jnp.sqrt(C.photo)
        loadings = C.weights[:, :, None] * root[:, None]
        spread = jnp.einsum("nkl,nb,ljb->kjb", self.at_lag, by_lag, loadings)
        sc = jnp.einsum("kib,kjb->ijb", loadings, spread)
        cz = jnp.einsum("sk,kb,kjb->sjb", self.pick, C.cross / root, spread)
        return state.adding(sc, cz).reporting("shell_correlation", by_lag, "lag", "band")
