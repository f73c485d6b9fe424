"""The model as pure JAX functions of P and standard normal latents. `design.py` makes the constants.

The public NumPyro model and the sampler's potential are both built from these. Rows are picked by
matrices of zeros and ones (`pick_*`), because the gradient of an index is a slow loop on the CPU.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..forward import Array, predict_cz, predict_sc

Design = dict[str, Any]  # nested dicts of arrays; which keys are present decides the model's structure
Latents = dict[str, Array]

# ln of each learned scale is normal with this width, around the design's value.
SCALE_SPREAD = 0.8
# Added to every Dirichlet parameter of the learned prior: below it, ln P has tails too long to sample.
MIN_CONCENTRATION = 0.3


class Amplitudes(NamedTuple):
    photo: Array  # C' (shell, band)
    cross: Array  # Cx (shell, band), also for shells without spectroscopy
    spec: Array  # (shell,) the spectroscopic auto-correlation in the leading band, up to a factor


def namespace(array: Array) -> Any:
    """NumPy for NumPy's arrays, for which JAX would compile each operation."""
    return np if isinstance(array, np.ndarray | np.generic) else jnp


def once(x: Array) -> Array:
    """x itself. XLA repeats cheap arithmetic in every loop that needs its result, but never a division."""
    return x / (1 + 0 * jax.lax.stop_gradient(x))


def _rough(latents: Latents, part: Design, name: str) -> Array:
    """The latent `name` times its learned scale."""
    return latents[name] * part[name + "_scale"] * jnp.exp(SCALE_SPREAD * latents[name + "_scale"])


def _heavy(normal: Array) -> Array:
    return normal + normal**3 / 12


def concentration(latents: Latents, design: Design) -> Array:
    """The Dirichlet parameters of P, (shell, photo)."""
    if "scatter" not in design:
        return design["concentration"]
    part = design["scatter"]
    offset = part["offset_basis"] @ _heavy(latents["offset"]) + part["bin_bumps"] @ _rough(
        latents, part, "offset_bumps"
    )
    log_width = part["width_basis"] @ latents["width"] + part["bin_bumps"] @ _rough(
        latents, part, "width_bumps"
    )
    # Lengths are in units of the expected width. Axes: (point in the photo-z bin, shell, photo).
    distance = once((part["distance"] - offset) / jnp.sqrt(jnp.exp(2 * log_width) + part["bin_variance"]))
    # Each side of the peak has its own width and its own tail.
    side = distance / jnp.sqrt(1 + distance**2)
    squared = once(distance**2 * jnp.exp(-2 * side * (part["skew_basis"] @ latents["skew"])))
    heaviness = once(
        0.15 * jnp.exp(1.2 * latents["tail"] + 0.8 * side * latents["tail_skew"])
    )  # 1 / Student's nu
    student = jnp.exp(-(1 + 1 / heaviness) / 2 * jnp.log(1 + heaviness * (1 + heaviness) * squared)).sum(
        axis=0
    )

    bumps = part["shell_share"] * jnp.exp(part["bump_basis"] @ _rough(latents, part, "envelope_bumps"))
    envelope = bumps * jnp.exp(part["envelope_mean"] + part["envelope_basis"] @ latents["envelope"])
    shape = part["shape_basis"] @ _rough(latents, part, "shape")
    core = once(student * envelope[:, None] * jnp.exp(shape.reshape(student.shape)))

    islands = part["island_rows"] @ latents["islands"] @ part["island_columns"]
    log_floor = (
        floor_level(latents["outliers"])
        + 0.5 * latents["pile_ups"]
        + part["side"] * latents["lopsided"]
        + islands
    )
    floor = part["outliers"] * bumps[:, None] * jnp.exp(log_floor)
    centre = (core / core.sum(axis=0) + floor) / (1 + floor.sum(axis=0))
    return part["kappa"] * jnp.exp(SCALE_SPREAD * latents["kappa_scale"]) * centre + MIN_CONCENTRATION


def floor_level(outliers: Array) -> Array:
    """It falls away quickly below its median, so that a sample can have no outliers at all."""
    return 1.3 * outliers - 0.7 - 0.6 * namespace(outliers).logaddexp(0, -2 * outliers - 1) ** 2


def amplitudes(latents: Latents, design: Design) -> Amplitudes:
    part = design["amplitudes"]
    if "matter" in part:
        spec_bias = part["spec_bias"] * jnp.exp(0.5 * latents["spec_bias"])
        return Amplitudes(part["matter"], part["matter"] * spec_bias[:, None], spec_bias**2 * part["leading"])
    photo_bumps = part["bump_basis"] @ _rough(latents, part, "bias_bumps")
    common = part["trend_basis"] @ latents["trend"] + 2 * photo_bumps
    by_band = part["tilt_basis"] @ latents["tilt"] + part["bump_basis"] @ _rough(latents, part, "band_bumps")
    log_photo = common[:, None] + by_band
    photo = part["photo_unit"] * jnp.exp(log_photo + latents.get("photo_level", 0.0))
    if "cross_unit" not in part:
        return Amplitudes(photo, None, None)
    bias_ratio = part["ratio_basis"] @ latents["bias_ratio"] - photo_bumps
    bias_ratio += part["bump_basis"] @ _rough(latents, part, "spec_bumps")
    cross = part["cross_unit"] * jnp.exp(log_photo + bias_ratio[:, None] + latents["cross_level"])
    spec = part["spec_unit"] * jnp.exp(log_photo @ part["leading_band"] + 2 * bias_ratio)
    return Amplitudes(photo, cross, spec)


def correlations(P: Array, C: Amplitudes, latents: Latents, design: Design) -> tuple[Array, dict[str, Array]]:
    """The banded data vector (point,), and the optional terms within it by name, each (pair x band,).

    Masked points are left out of the first.
    """
    pick, n_photo = design.get("pick_spec"), P.shape[1]

    def vector(sc: Array, cz: Array) -> Array:
        square = (n_photo, n_photo, C.photo.shape[1])
        parts = _upper_rows(jnp.broadcast_to(sc, square)) if "sc_pairs" in design else []
        if pick is not None:
            parts.append(jnp.broadcast_to(cz, (len(pick), *square[1:])))
        return jnp.concatenate([part.ravel() for part in parts])

    R = P * photo_bin_bias(latents, design) if "matter" in design["amplitudes"] else P
    optional = {"neighbours": _neighbours, "magnification": _magnification, "systematic": _additive}
    terms = {
        name: vector(*term(R, C, latents, design[name], pick))
        for name, term in optional.items()
        if name in design
    }
    plain = vector(predict_sc(R, C.photo), None if pick is None else _cross(pick, R, C.cross))
    total = sum(terms.values(), plain)
    return design["pick_kept"] @ total if "pick_kept" in design else total, terms


def _upper_rows(sc: Array) -> list[Array]:
    """Each row of (photo, photo, band) from its diagonal on. One split has a cheaper gradient than slices."""
    n_photo, _, n_bands = sc.shape
    sizes = [n_bands * n for i in range(n_photo) for n in (i, n_photo - i)]
    return list(jax.lax.split(sc.ravel(), sizes[1:])[::2])


def _cross(pick: Array, P: Array, C_cross: Array) -> Array:
    return predict_cz(pick @ P, pick @ C_cross, slice(None))


def photo_bin_bias(latents: Latents, design: Design) -> Array:
    """(photo,) the bias that turns P into the paper's R."""
    return design["amplitudes"]["photo_bias"] * namespace(latents["photo_bias"]).exp(
        0.5 * latents["photo_bias"]
    )


def spec_auto_mean(C: Amplitudes, latents: Latents, design: Design) -> Array:
    """The model for design["spec_auto"]["value"]."""
    return design["pick_auto"] @ C.spec * jnp.exp(latents.get("spec_level", 0.0))


def slopes(latents: Latents, part: Design, sample: str) -> Array:
    return part[f"{sample}_slopes"] + part["slope_error"] * latents.get(f"{sample}_slopes", 0.0)


def _neighbours(R: Array, C: Amplitudes, latents: Latents, part: Design, pick: Array) -> tuple[Array, Array]:
    """Shells k and l correlate as r[k, l] sqrt(C'[k] C'[l]), with one r for each lag and band."""
    by_lag = part["mean"] + part["error"] * latents["neighbours"]
    root = jnp.sqrt(C.photo)
    loadings = R[:, :, None] * root[:, None]
    spread = jnp.einsum("nkl,nb,ljb->kjb", part["lags"], by_lag, loadings)
    sc = jnp.einsum("kib,kjb->ijb", loadings, spread)
    return sc, None if pick is None else jnp.einsum("sk,kb,kjb->sjb", pick, C.cross / root, spread)


def _magnification(
    R: Array, C: Amplitudes, latents: Latents, part: Design, pick: Array
) -> tuple[Array, Array]:
    """Matter in shell k magnifies what lies behind it, changing its density by 2 (slope - 1) kappa."""
    bias = part["bias"] * jnp.exp(part["bias_error"] * latents["lens_bias"])
    lensed = 2 * (slopes(latents, part, "photo") - 1) * (part["efficiency"] @ (R / R.sum(axis=0)))
    galaxy_matter = C.photo / bias[:, None]
    one_way = jnp.einsum("ki,kb,kj->ijb", R, galaxy_matter, lensed)
    sc = one_way + one_way.swapaxes(0, 1)
    if pick is None:
        return sc, None
    photo_behind = _cross(pick, lensed, C.cross / bias[:, None])
    spec_lensed = 2 * (slopes(latents, part, "spec") - 1) * (part["efficiency"] @ pick.T)
    return sc, photo_behind + jnp.einsum("ks,kb,kj->sjb", spec_lensed, galaxy_matter, R)


def _additive(R: Array, C: Amplitudes, latents: Latents, part: Design, pick: Array) -> tuple[Array, Array]:
    term = part["mean"] + part["spread"] @ latents["systematic"]
    return term, term * part["in_cz"]
