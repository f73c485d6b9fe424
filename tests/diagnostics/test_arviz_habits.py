"""What a user of ArviZ does first with a fit."""

import warnings
from types import SimpleNamespace

import arviz_stats
import numpy as np
import pytest
from scipy import stats

from sczbayes.diagnostics.predictive import predictive_groups
from sczbayes.sampling.likelihood import Likelihood


def test_the_pulls_are_those_of_fits_that_leave_each_point_out():
    rng, n = np.random.default_rng(0), 12
    design, noise = rng.normal(size=(n, 4)), 0.8 ** np.abs(np.subtract.outer(range(n), range(n)))
    root, total = np.linalg.cholesky(noise), design @ design.T + noise
    data = rng.multivariate_normal(np.zeros(n), total)
    gain = np.linalg.solve(total, design).T
    draws = rng.multivariate_normal(gain @ data, np.eye(4) - gain @ design, (4, 20_000))
    compared = SimpleNamespace(
        likelihood=Likelihood.of(data, root),
        root=root,
        bands=SimpleNamespace(kept=np.ones((n, 1), bool), weights=np.ones((1, 1))),
        pair_names=list(map(str, range(n))),
        covariance=SimpleNamespace(matrix=noise),
    )
    found = predictive_groups(compared, draws @ design.T, rng)["bands"]["point_loo_pull"].values
    for point, others in enumerate(~np.eye(n, dtype=bool)):
        weights = np.linalg.solve(total[others][:, others], total[others, point])
        error = np.sqrt(total[point, point] - weights @ total[others, point])
        assert found[point] == pytest.approx((data[point] - weights @ data[others]) / error, abs=0.05)


def test_the_log_prior_is_that_of_the_sites_and_serves_power_scaling(small_fit):
    log_prior = small_fit.tree["log_prior"].to_dataset()
    assert "columns" not in log_prior and log_prior.sizes == {
        n: small_fit.posterior.sizes[n] for n in log_prior.dims
    }
    # These sites are standard normal scalars, and some draws of them pass close to 0.
    peaks = [float(log_prior[name].max()) for name in log_prior if name.endswith("_scale")]
    assert peaks and max(peaks) == pytest.approx(stats.norm.logpdf(0), abs=1e-3)
    sensitivity = arviz_stats.psense(small_fit.tree, var_names=["mean_z"])["mean_z"]
    assert sensitivity.min() > 0 and sensitivity.max() < 0.2


def test_the_prior_predicts_far_more_than_the_posterior(small_fit):
    prior, posterior = (small_fit.tree[f"{name}_predictive/correlation"] for name in ("prior", "posterior"))
    assert prior.sizes["draw"] == small_fit.tree["prior"].sizes["draw"]
    assert (prior.std(("chain", "draw")) / posterior.std(("chain", "draw"))).median() > 3


def test_the_summary_of_a_sound_default_fit_has_no_gap_and_no_warning(demo_fit):
    posterior = demo_fit.tree["posterior"].to_dataset().isel(z=slice(None, None, 6))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = arviz_stats.summary(posterior, kind="diagnostics")
    assert summary.notna().all(axis=None)
    assert stats.kstest(demo_fit.tree["bands/point_loo_pull"], "norm").pvalue > 0.01
