"""The default model on correlations as users hold them."""

import numpy as np
from surveys import failed

import sczbayes


def fit(shared, case, model):
    return sczbayes.fit(sczbayes.load(shared.parent / "inputs" / case / "survey.toml"), model=model, seed=1)


def test_one_bin_leaves_nothing_to_test(shared):
    summary = fit(shared, "one-bin-estimate", "default").summary
    assert not summary["good_fit"] and any("degrees of freedom" in line for line in summary["warnings"])
    assert abs(summary["mean_z"][0] - 0.428) < 2 * np.hypot(summary["mean_z_error"][0], 0.004)


def test_each_probe_at_its_own_angles(shared):
    result = fit(shared, "bands-per-probe", "preview")
    assert result.summary["good_fit"] and failed(result) == {"redshift_range"}  # its shells are its bins
    assert all(np.isfinite(result.tree[f"model_fit/{probe}"]).any() for probe in ("sc", "cz"))
    np.testing.assert_allclose(result.summary["mean_z"], [0.419, 0.650, 0.881], atol=0.02)
