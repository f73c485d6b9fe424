"""The forward model of Zheng et al. (arXiv:2409.12009).

These pure functions take NumPy or JAX arrays, with any leading batch axes, and return the same kind.
"""

from ..common.arrays import Array


def predict_sc(P: Array, C_photo: Array) -> Array:
    """C[i, j] = sum_k P[k, i] P[k, j] C'[k]: (shell, photo), (shell, d) -> (photo, photo, d)."""
    weighted = P[..., :, :, None] * C_photo[..., :, None, :]
    flat = weighted.reshape(*weighted.shape[:-2], -1)
    product = P.swapaxes(-1, -2) @ flat
    return product.reshape(*product.shape[:-1], *weighted.shape[-2:])


def predict_cz(P: Array, C_cross: Array, rows: Array) -> Array:
    """C[s, j] = P[rows[s], j] Cx[s]: (shell, photo), (spec, d), (spec,) from 0 -> (spec, photo, d)."""
    return P[..., rows, :, None] * C_cross[..., :, None, :]
