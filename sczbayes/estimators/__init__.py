"""The point estimators of Zheng et al. (arXiv:2409.12009), their predecessor, and the ratio estimator."""

METHODS = ("mu", "mu-r", "old-nmf", "ratio")
