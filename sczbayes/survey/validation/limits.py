"""Sizes past which input is refused before anything is allocated.

Checking a joint matrix takes about four times its size in memory.
"""

from math import prod

from ...errors import InputError

MAX_BINS = 500
MAX_P_ENTRIES = 10_000
MAX_SCALES = 2_000
MAX_POINTS = 1_000_000
MAX_ARRAY_BYTES = 4 * 2**30
MAX_ROWS = 500_000_000
MAX_PATCHES = 2_000


def check_count(key: str, count: int, limit: int, what: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"{key}: {count:,} {what} are past the limit of {limit:,}. {cure}")


def check_points(key: str, n_pairs: int, n_scales: int) -> None:
    cure = "Average the data into fewer bins."
    check_count(key, n_scales, MAX_SCALES, "angles or multipoles", cure)
    check_count(key, n_pairs * n_scales, MAX_POINTS, "data points", cure)


def check_memory(key: str, shape: tuple[int, ...]) -> None:
    size = 8 * prod(shape)
    if size > MAX_ARRAY_BYTES:
        raise InputError(
            f"{key}: an array of shape {shape} needs {size / 2**30:,.1f} GiB, past the limit of "
            f"{MAX_ARRAY_BYTES // 2**30} GiB. Use fewer angular bins, or per-pair covariances."
        )
