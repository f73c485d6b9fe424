"""The point estimators of Zheng et al. (arXiv:2409.12009) and their predecessor."""

METHODS = ("mu", "mu-r", "old-nmf")
