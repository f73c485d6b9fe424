"""Fits side by side: how far each moves the mean redshifts, and whether that is more than chance."""

from .comparison import Comparison, compare
from .refits import robustness

__all__ = ["Comparison", "compare", "robustness"]
