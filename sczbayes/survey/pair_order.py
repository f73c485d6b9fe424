"""The order of the joint data vector, and covariances from realisations."""

import numpy as np

from ..errors import check_choice

KINDS = ("mocks", "jackknife", "bootstrap")
OUR_ORDER = "spec, photo, scale"  # the axes of the joint data vector, slowest first


def stack_pairs(sc: np.ndarray | None, cz: np.ndarray | None) -> np.ndarray:
    """(..., photo, photo, d) and (..., spec, photo, d) -> (..., pair, d). Either probe may be None.

    SC pairs i <= j come row by row, then CZ pairs row by row.
    """
    parts = []
    if sc is not None:
        i, j = np.triu_indices(sc.shape[-2])
        parts.append(sc[..., i, j, :])
    if cz is not None:
        parts.append(cz.reshape(*cz.shape[:-3], -1, cz.shape[-1]))
    return np.concatenate(parts, axis=-2)


def joint_vector(sc: np.ndarray | None, cz: np.ndarray | None) -> np.ndarray:
    """`stack_pairs` as (..., point), with d running fastest: the order of the joint covariance."""
    pairs = stack_pairs(sc, cz)
    return pairs.reshape(*pairs.shape[:-2], -1)


def pair_numbers(n_photo: int, n_spec: int, with_sc: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's place in the joint vector, in units of d: (photo, photo), symmetric, and (spec, photo)."""
    i, j = np.triu_indices(n_photo)
    sc = np.zeros((n_photo, n_photo), int)
    sc[i, j] = sc[j, i] = np.arange(len(i))
    return sc, np.arange(n_spec * n_photo).reshape(n_spec, n_photo) + (len(i) if with_sc else 0)


def deviations(samples: np.ndarray, kind: str) -> np.ndarray:
    """(n, ...) departures from the mean, scaled so that their summed outer products are the covariance."""
    check_choice("kind", kind, KINDS)
    n = len(samples)
    factor = (n - 1) / n if kind == "jackknife" else 1 / (n - 1)
    shifted = np.asarray(samples, float) - samples[0]  # makes the scatter of a constant exactly zero
    return (shifted - shifted.mean(axis=0)) * np.sqrt(factor)


def sample_covariance(samples: np.ndarray, kind: str = "mocks") -> np.ndarray:
    """(n, ..., p) -> (..., p, p). Jackknife samples are the leave-one-out estimates."""
    scaled = np.moveaxis(deviations(samples, kind), 0, -1)
    return scaled @ scaled.swapaxes(-1, -2)
