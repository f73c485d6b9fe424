"""Keeping XLA from computing a value again wherever it is used."""

from ..common.arrays import Array


def once(x: Array) -> Array:
    """x itself. XLA repeats cheap arithmetic in every loop that needs its result, but never a division."""
    return x / (1 + 0.0 * (x > 0))
