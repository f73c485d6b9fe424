"""The point estimators of Zheng et al. (arXiv:2409.12009) and their predecessor."""

from typing import Any

METHODS = ("mu", "mu-r", "old-nmf")


def __getattr__(name: str) -> Any:
    # On first use, because it imports `goodness`, which imports this package.
    if name == "fit_point":
        from .random_runs import fit_point

        return fit_point
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
