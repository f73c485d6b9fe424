"""The error of a mean redshift or a width, split by its source."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..model.bin_cores import TAIL_DISTANCE, Cores, covered
from ..model.term import Source
from ..survey import Survey
from ..survey.rough_nz import overlaps

NOISE = Source("noise", "noise", "More area or more spectra would reduce it.", ())
TAILS = Source("tails", "tails", "Spectra over a wider range, or an n(z) from colours, would reduce it.", ())
# The bias of 20 bins has about this many free modes. Each regressor needs some draws, or it fits their noise.
MOST_MODES, DRAWS_PER_MODE = 60, 20


class Budget:
    """A source's part is the variance that would go if it were known, which a regression on it gives.

    The terms' sources share what several of them explain. They also make the tails uncertain, so the tails
    get only what is left after them, and the rest is noise.
    """

    def __init__(
        self,
        survey: Survey,
        records: Mapping[str, np.ndarray],
        dims: Mapping[str, tuple[str, ...]],
        sources: Sequence[Source],
    ) -> None:
        """`records` are draws (chain, draw, ...), and `dims` name the further axes of all but P."""
        draws = {name: values.reshape(-1, *values.shape[2:]) for name, values in records.items()}
        self._survey, self._P, self._n_draws = survey, draws["P"].mean(axis=0), len(draws["P"])
        offset = survey.z_mid[:, None] - survey.z_mid @ self._P
        self._levers = offset, offset**2 - np.sum(self._P * offset**2, axis=0)  # on the mean and the variance
        self._in_tails = np.abs(Cores.of(survey.z_edges, self._P).distance.T) > TAIL_DISTANCE
        if survey.cz is not None:
            self._in_tails |= covered(survey)[:, None] < 0.5
        self.sources = (NOISE, *sources, TAILS)
        self._regressors = {
            source.key: [self._of(draws[name], dims[name]) for name in source.variables if name in draws]
            for source in sources
        }
        in_tails = [np.sum(draws["P"] * lever * self._in_tails, axis=1) for lever in self._levers]
        self._regressors[TAILS.key] = [self._merged(in_tails)]

    def __call__(self, quantity: np.ndarray) -> dict[str, np.ndarray]:
        """(tomo,) for each source, from draws (chain, draw, tomo). The squares sum to their variance."""
        keys, parts = list(self._regressors), []
        shared = [key for key in keys[:-1] if self._regressors[key]]
        orders = [[*shared[n:], *shared[:n], TAILS.key] for n in range(max(len(shared), 1))]
        for tomo, values in enumerate(quantity.reshape(self._n_draws, -1).T):
            own = [(key, part[:, tomo]) for key in keys for part in self._regressors[key]]
            source_of = np.repeat([key for key, _ in own], [part.shape[1] for _, part in own])
            covariance = np.cov(np.column_stack([values, *(part for _, part in own)]).T, bias=True)
            lost = dict.fromkeys(keys, 0.0)
            for order in orders:
                before = values.var()
                for n, key in enumerate(order, 1):
                    known = 1 + np.flatnonzero(np.isin(source_of, order[:n]))
                    after = min(_unexplained(covariance, known, self._n_draws), before)
                    lost[key], before = lost[key] + (before - after) / len(orders), after
            parts.append({NOISE.key: values.var() - sum(lost.values()), **lost})
        return {key: np.sqrt([max(part[key], 0.0) for part in parts]) for key in parts[0]}

    def _of(self, draws: np.ndarray, dims: tuple[str, ...]) -> np.ndarray:
        """(draw, tomo, n) the few combinations of a variable's entries that can move each bin."""
        survey, P, changes = self._survey, self._P, draws - draws.mean(axis=0)
        weights = [P, P * self._levers[0] * self._in_tails, *(P * lever for lever in self._levers)]
        if dims == ("spec_bin",):
            by_shell = changes @ overlaps(survey.spec_edges, survey.z_edges) / np.diff(survey.z_edges)
            return self._merged([by_shell @ weight for weight in (*weights, self._levers[0].clip(0))])
        own = []
        if dims == ("z", "photo_bin"):
            changes = changes / draws.mean(axis=0)
            own = [np.sum(changes * weight, axis=1) for weight in weights]
            changes = changes * np.abs(P) ** 0.25  # or shells that hold no galaxies would take up the modes
        # Through SC, what belongs to one bin moves the others too.
        modes = _leading_modes(changes.reshape(self._n_draws, -1))
        return np.dstack([self._merged(own), np.repeat(modes[:, None], len(survey.tomography), axis=1)])

    def _merged(self, by_bin: list[np.ndarray]) -> np.ndarray:
        """(draw, tomo, n) from n arrays (draw, photo)."""
        stacked = np.reshape(by_bin, (-1, self._n_draws, self._survey.n_photo))
        return (stacked @ self._survey.merge_weights).transpose(1, 2, 0)


def _leading_modes(changes: np.ndarray) -> np.ndarray:
    """(draw, mode) from (draw, entry)."""
    values, vectors = np.linalg.eigh(changes.T @ changes)
    leading = vectors[:, values > 1e-10 * values[-1]][:, ::-1]
    return changes @ leading[:, : min(MOST_MODES, len(changes) // DRAWS_PER_MODE)]


def _unexplained(covariance: np.ndarray, known: np.ndarray, n_draws: int) -> float:
    """Variable 0's variance after a regression on the variables `known`, allowing for their number."""
    spread = np.sqrt(covariance[known, known]) + 1e-150
    with_mean = covariance[known, 0] / spread
    correlation = covariance[np.ix_(known, known)] / np.outer(spread, spread)
    coefficients, _, rank, _ = np.linalg.lstsq(correlation, with_mean, rcond=1e-10)
    return float(max(covariance[0, 0] - with_mean @ coefficients, 0) * n_draws / max(n_draws - rank, 1))
