import numpy as np
import pytest

from sczbayes.sampling.convergence import Mixing


@pytest.mark.filterwarnings("error")
def test_the_worst_entry_counts_and_constant_ones_do_not():
    draws = np.random.default_rng(0).normal(size=(4, 2000, 3))
    draws[..., 0] = 7.0
    for n in range(1, 2000):
        draws[:, n, 1] += 0.8 * draws[:, n - 1, 1]
    found = Mixing.of(np.exp(draws))
    assert found.r_hat < 1.01 and found.ess == pytest.approx(8000 * (1 - 0.8) / (1 + 0.8), rel=0.2)
    draws[0, :, 2] += 1
    assert Mixing.of(draws).r_hat > 1.05
    assert np.isnan(Mixing.of(draws[:1]).r_hat) and np.isnan(Mixing.of(draws[..., 0]).r_hat)
