"""Dirichlet columns around an ensemble of n(z) from colours, with room for shapes that it does not span.

centre = (the ensemble's mean x its own modes of variation + outliers) x wiggles
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from ...common.arrays import Array
from ...sampling.hints import Hint, Values
from ..bin_cores import Cores
from ..columns import TIGHT_SHELLS, Columns, tight_hints
from ..options import Scatter
from ..priors import IMPORTANCE, leading_modes, normal
from ..state import State
from ..tails import Tails
from ..term import Inputs, Stage, Term
from ..wiggles import Wiggles

MISSED_OUTLIERS = 0.2  # of the usual fraction: colours know of most outliers, but not of all
WIGGLES = 0.5  # times those of an n(z) of which only the photo-z edges are known
SOFTENING = 0.3  # of the mean, added before the logarithm, so that a sample's empty shells do not dominate
MODES_PER_BIN = 8
MOST_SAMPLES = 1000


class ColourScatter(Term):
    stage = Stage.NZ
    options = Scatter

    columns: Columns
    tails: Tails
    wiggles: Wiggles
    log_mean: Array  # (photo, shell)
    modes: Array  # (photo x shell, mode)
    kappa: Array

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, options = inputs.survey, inputs.options(Scatter)
        if options.form != "flexible" or survey.P_samples is None or not options.colours:
            return None
        samples = survey.P_samples[:: -(-len(survey.P_samples) // MOST_SAMPLES)].swapaxes(1, 2)
        mean = samples.mean(axis=0) + 1e-7
        cores = Cores.of(survey.z_edges, mean.T)
        tails = Tails.of(survey.z_edges, cores, MISSED_OUTLIERS * options.outliers)
        wiggles = Wiggles.of(survey, cores, mean + tails.expected, WIGGLES * options.freedom, centred=True)
        changes = (1 + SOFTENING) * np.log((samples + 1e-7) / mean + SOFTENING)
        modes = _modes(changes - changes.mean(axis=0), mean)
        log_mean = np.log(mean) - np.sum(modes**2, axis=1).reshape(mean.shape) / 2
        kappa = options.kappa_per_shell * float(TIGHT_SHELLS)
        return cls(Columns.of(inputs), tails, wiggles, log_mean, modes, kappa)

    def __call__(self, state: State) -> State:
        change = (self.modes @ normal("colours", self.modes.shape[1])).reshape(self.log_mean.shape)
        smooth = jnp.exp(self.log_mean + change) + self.tails.sample()
        return self.columns.sample_tight(state, smooth, self.wiggles.sample(smooth), self.kappa)

    def start(self, P: np.ndarray) -> Values:
        return self.columns.start(P)

    def hints(self) -> dict[str, Hint]:
        return tight_hints(self.kappa, self.log_mean.shape[1]) | self.wiggles.hints()

    def offset(self, site: str, state: State, values: Values) -> Array | None:
        return self.wiggles.offset(site, values)

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        return [
            "The n(z) from colours is off by about as much as its samples scatter, and its errors are "
            "independent of the clustering. Wiggles and a few more outliers are allowed beside it."
        ]


def _modes(changes: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """(photo x shell, mode) from the samples' departures (sample, photo, shell) in ln n(z).

    A few samples show correlations between bins by chance. So those are weakened by the share of their size
    that noise explains (Schaefer and Strimmer 2005).
    """
    n, n_photo, _ = changes.shape
    weighted = (changes * np.sqrt(mean)).swapaxes(0, 1)
    grams = weighted @ weighted.mT
    products, norms = grams.reshape(n_photo, -1), np.einsum("jss->js", grams)
    between = 1 - np.eye(n_photo)
    size = np.sum(between * (products @ products.T)) / n**2
    noise = (np.sum(between * (norms @ norms.T)) / n - size) / (n - 1)
    chance = float(np.clip(noise / max(size, 1e-300), 0, 1))

    # The truth is one more sample, and the mean and the scatter are themselves estimates.
    changes = changes * np.sqrt((n + 1) / n / max(n - 3, 1))
    own = [leading_modes(changes[:, j].T, mean[j] ** IMPORTANCE, 2 * MODES_PER_BIN) for j in range(n_photo)]
    joint = np.sqrt(1 - chance) * changes.reshape(n, -1).T
    root = np.hstack([joint, np.sqrt(chance) * linalg.block_diag(*own)])
    # Each bin gets its share of the modes, however well its colours know it.
    importance = mean**IMPORTANCE / (np.linalg.norm(changes * mean**IMPORTANCE, axis=(0, 2))[:, None] + 1e-12)
    return leading_modes(root, importance.ravel(), MODES_PER_BIN * n_photo)
