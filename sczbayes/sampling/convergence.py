"""Whether the chains have converged, by ArviZ's rank-normalised R-hat and bulk ESS (Vehtari et al. 2021)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Mixing(NamedTuple):
    """The largest R-hat and the smallest ESS among a record's entries; or the limits on them."""

    r_hat: float
    ess: float

    @classmethod
    def of(cls, draws: np.ndarray) -> "Mixing":
        """From (chain, draw, ...). Entries that the model holds constant have nothing to mix."""
        from arviz_stats.base import array_stats  # half a second, which a preview need not spend

        entries = np.moveaxis(draws.reshape(*draws.shape[:2], -1), 2, 0)
        varies = np.ptp(entries, axis=(1, 2)) != 0
        if not varies.any():
            return cls(np.nan, np.nan)
        entries = entries[varies]
        with np.errstate(divide="ignore", invalid="ignore"):
            r_hat = array_stats.rhat(entries).max() if len(draws) > 1 else np.nan
            return cls(float(r_hat), float(array_stats.ess(entries).min()))


class Convergence(NamedTuple):
    """Both are by the name of the record."""

    found: Mapping[str, Mixing]
    goals: Mapping[str, Mixing]

    @property
    def r_hat(self) -> float:
        return float(np.max([mixing.r_hat for mixing in self.found.values()]))

    @property
    def progress(self) -> float:
        """The share of the needed effective draws that is in hand."""
        return float(
            np.nan_to_num(np.min([self.found[name].ess / goal.ess for name, goal in self.goals.items()]))
        )

    @property
    def reached(self) -> bool:
        """False for a NaN R-hat, as every comparison with NaN is."""
        return self.progress >= 1 and all(
            self.found[name].r_hat < goal.r_hat for name, goal in self.goals.items()
        )
