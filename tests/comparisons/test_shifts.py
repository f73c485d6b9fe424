"""The error of a shift, against a linear Gaussian model in which its variance has a closed form."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from sczbayes.comparisons.shared_noise import Overlap, Response, product
from sczbayes.comparisons.shifts import NoShiftError, Sampled, shift_error
from sczbayes.diagnostics.response import BATCHES, batch_covariances

PAIRS, SCALES, PARAMETERS = 8, 6, 7
_rng = np.random.default_rng(0)
SHAPES = np.array([np.geomspace(1, 0.3, SCALES), np.linspace(-0.3, 0.3, SCALES)])
DESIGN = np.einsum("pks,sd->pdk", _rng.normal(size=(PAIRS, PARAMETERS, 2)), SHAPES).reshape(-1, PARAMETERS)
WITHIN = 0.5 ** np.abs(np.subtract.outer(*2 * [np.arange(SCALES)]))
NOISE = np.kron(0.6 * np.eye(PAIRS) + 0.4, WITHIN)
MEANS = _rng.normal(size=(3, PARAMETERS))  # (tomo, parameter), whose prior is the unit normal
DATA = DESIGN @ _rng.normal(size=PARAMETERS) + np.linalg.cholesky(NOISE) @ _rng.normal(size=len(NOISE))


@dataclass(frozen=True)
class Toy:
    bands: tuple = ((0, 1), (2, 3), (4, 5))
    pairs: tuple = tuple(range(PAIRS))
    covariance: str = "full"
    prior: float = 1.0

    @property
    def weights(self):
        """(band, d)."""
        return np.array([np.isin(range(SCALES), band) / len(band) for band in self.bands])

    def solved(self):
        """The banding, its assumed covariance, the posterior's covariance, and d(parameters) / d(data)."""
        banding = np.kron(np.eye(PAIRS)[list(self.pairs)], self.weights)
        assumed = {"full": NOISE, "block": block_diag(*[WITHIN] * PAIRS), "diagonal": np.eye(len(NOISE))}
        noise = banding @ assumed[self.covariance] @ banding.T
        weighted = DESIGN.T @ banding.T @ np.linalg.solve(noise, banding)
        posterior = np.linalg.inv(weighted @ DESIGN + np.eye(PARAMETERS) / self.prior**2)
        return banding, noise, posterior, posterior @ weighted

    def fitted(self, seed=0, draws=40_000, data=DATA):
        banding, noise, posterior, gain = self.solved()
        drawn = np.random.default_rng(seed).multivariate_normal(
            gain @ data, posterior, draws, method="cholesky"
        )
        mean_z, count = drawn @ MEANS.T, len(self.pairs)
        response = batch_covariances(mean_z, drawn @ (banding @ DESIGN).T) @ np.linalg.inv(noise)
        kept = Response(
            samples=[*map(str, self.pairs)],
            scale=np.tile(np.arange(1.0, SCALES + 1), (count, 1)),
            value=data.reshape(PAIRS, -1)[list(self.pairs)],
            blocks=np.tile(WITHIN, (count, 1, 1)),
            weights=np.tile(self.weights, (count, 1, 1)),
            kept=np.ones((count, len(self.bands)), bool),
            root=np.linalg.cholesky(noise),
            mean_z=response.reshape(BATCHES, len(MEANS), count, -1),
        )
        return Sampled(kept, mean_z, self.covariance, False, self.prior, {})


def true_rms(base, other, with_prior=True):
    change = MEANS @ (other.solved()[3] - base.solved()[3])
    return np.sqrt(np.diag(change @ (NOISE + with_prior * DESIGN @ DESIGN.T) @ change.T))


NESTED = [Toy(bands=((2, 3), (4, 5))), Toy(pairs=(0, 1, 2)), Toy(bands=((0, 1),), pairs=(1, 2, 5, 6))]


@pytest.mark.parametrize("other", NESTED)
def test_dropping_data_gives_the_difference_of_the_variances_either_way(other):
    base, fewer = Toy().fitted(), other.fitted(1)
    np.testing.assert_allclose(shift_error(base, fewer)[0], true_rms(Toy(), other), rtol=0.1)
    np.testing.assert_allclose(shift_error(fewer, base)[0], shift_error(base, fewer)[0])


@pytest.mark.parametrize(
    "other",
    [
        *NESTED,
        Toy(bands=((1, 2), (3,), (4, 5))),
        Toy(covariance="block"),
        Toy(covariance="diagonal", prior=0.2),
    ],
)
def test_the_shared_noise_is_that_of_the_full_covariance_whatever_the_bands(other):
    first, second = Overlap.of(Toy().fitted().response, other.fitted(1).response).whitened()
    noise = product(first - second, first - second)[0]
    np.testing.assert_allclose(noise**0.5, true_rms(Toy(), other, with_prior=False), rtol=0.06)


def test_over_mocks_a_shift_over_its_error_has_unit_rms_with_few_draws():
    rng, pulls = np.random.default_rng(1), []
    others = [*NESTED, Toy(bands=((1, 2), (3, 4))), Toy(covariance="block"), Toy(prior=0.3), Toy(prior=3)]
    for seed in range(30):
        data = rng.multivariate_normal(0 * DATA, NOISE + DESIGN @ DESIGN.T)
        base, *fits = (toy.fitted([seed, n], 800, data) for n, toy in enumerate([Toy(), *others]))
        pulls.append([(fit.mean_z.mean(0) - base.mean_z.mean(0)) / shift_error(base, fit)[0] for fit in fits])
    assert np.sqrt(np.mean(np.square(pulls), axis=(0, 2))) == pytest.approx(1, abs=0.3)


def test_fits_of_separate_pairs_add_their_errors():
    first, second = Toy(pairs=(0, 1, 2, 3)).fitted(), Toy(pairs=(4, 5, 6, 7)).fitted(1)
    quadrature = np.hypot(first.mean_z.std(0), second.mean_z.std(0))
    np.testing.assert_allclose(shift_error(first, second)[0], quadrature, rtol=0.01)


def test_a_term_that_one_fit_lacks_shifts_it_by_its_response():
    term, other = np.random.default_rng(2).normal(size=(PAIRS, SCALES)) * 3, Toy(pairs=(1, 2, 3, 6))
    with_term, without = replace(Toy().fitted(), terms={"lensing": term}), other.fitted(1)
    error, expected = shift_error(with_term, without)
    np.testing.assert_allclose(expected, MEANS @ other.solved()[3] @ term.ravel(), atol=0.1)
    np.testing.assert_allclose(error, np.hypot(expected, shift_error(Toy().fitted(), without)[0]))
    assert np.abs(expected).max() > 1 and not shift_error(without, with_term)[1].any()


def test_other_measurements_have_no_known_error():
    with pytest.raises(NoShiftError, match="different measurements"):
        shift_error(Toy().fitted(draws=200), Toy().fitted(draws=200, data=DATA + 0.01))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.permutations(range(PAIRS)), st.integers(1, PAIRS), st.integers(0, SCALES - 1))
def test_the_error_is_positive_and_ignores_the_order_of_the_pairs(order, count, lowest):
    base, pairs = Toy().fitted(draws=400), order[:count]
    errors = [
        shift_error(base, Toy(bands=(tuple(range(lowest, SCALES)),), pairs=own).fitted(1, 400))[0]
        for own in (pairs, sorted(pairs))
    ]
    np.testing.assert_allclose(*errors, rtol=1e-6)
    assert errors[0].min() > 0
