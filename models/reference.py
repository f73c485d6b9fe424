"""The paper's model for SC and CZ together, in plain NumPyro: the specification, and a template.

    package = sczbayes.numpyro_model(survey, model="paper")    # bands the data and builds the covariance
    mcmc = MCMC(NUTS(model, init_strategy=init_to_value(values=package.start)), ...)
    mcmc.run(key, survey, package.data, package.covariance, package.units, package.spec_auto)

The tests hold its log density equal to the package's. It takes a survey with `photo_counts`, `spec_auto`,
at least 8 photo-z bins no wider than 0.048 (1 + z), and no masked points. docs/method.md has the reasons.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy.linalg import sqrtm

Array = Any


def normal(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


def learned(name: str, typical: float) -> Array:
    """A positive scale, uncertain by a factor of exp(0.8)."""
    return typical * jnp.exp(0.8 * normal(f"{name}_scale"))


def legendre(x: Array, widths: list[float], first: int = 0) -> Array:
    """Legendre polynomials over the range of x, from degree `first`, each times its width."""
    unit = (2 * x - x[0] - x[-1]) / (x[-1] - x[0])
    return np.polynomial.legendre.legvander(unit, first + len(widths) - 1)[:, first:] * widths


def bumps(name: str, typical: float, z: Array, trend: Array, *more: int, reach: float = 0.025) -> Array:
    """A Matern-3/2 process in z, of learned size, less its quadratic part in `trend`."""
    gap = 3**0.5 * abs(np.subtract.outer(np.log1p(z), np.log1p(z))) / reach
    quadratic = legendre(trend, [1, 1, 1])
    basis = (np.eye(len(z)) - quadratic @ np.linalg.pinv(quadratic)) @ sqrtm((1 + gap) * np.exp(-gap))
    return learned(name, typical) * (basis @ normal(name, len(z), *more))


def cells(z: Array) -> Array:
    nodes = np.linspace(-1, 1, min(len(z) // 2 + 1, 6))
    weights = np.exp(-2 * ((legendre(z, [1], first=1) - nodes) / (nodes[1] - nodes[0])) ** 2)
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


def centre(survey: Any) -> Array:
    """(shell, photo) the centre of the Dirichlet columns: a scatter kernel plus outliers."""
    z, dz, zp, dzp = survey.z_mid, np.diff(survey.z_edges), survey.photo_mid, np.diff(survey.photo_edges)
    sigma = 0.04 * (1 + zp)

    # A Student-t whose offset and width drift with photo-z, and whose two sides differ.
    drift = normal("offset", 3)
    offset = legendre(zp, [0.25, 0.25, 0.175]) @ (drift + drift**3 / 12)
    offset += bumps("offset_bumps", 0.03, zp, zp, reach=0.01)
    log_width = legendre(zp, [0.7, 0.35, 0.2]) @ normal("width", 3)
    log_width += bumps("width_bumps", 0.03, zp, zp, reach=0.01)
    variance = sigma**2 * jnp.exp(2 * log_width) + (dz[:, None] ** 2 + dzp**2) / 12
    u = (z[:, None] - zp - sigma * offset) / jnp.sqrt(variance)
    side = u / jnp.sqrt(1 + u**2)
    u = u * jnp.exp(-side * (legendre(zp, [0.25, 0.12]) @ normal("skew", 2)))
    nu = jnp.exp(-1.2 * normal("tail") - 0.8 * side * normal("tail_skew")) / 0.15
    kernel = (1 + (nu + 1) * u**2 / nu**2) ** (-(nu + 1) / 2)

    # Ripples in its shape, which keep its norm, offset and width.
    v = (z[:, None] - zp) / np.sqrt(sigma**2 + (dzp**2 + np.median(dz) ** 2) / 12)
    x = v.reshape(-1, 1)
    ripples, soft = np.exp(-((x / 0.9 - np.arange(-5, 6)) ** 2)), 1 + x**2 / 4
    moments = np.hstack([x**0, x / soft, x**2 / soft])
    ripples -= moments @ np.linalg.lstsq(moments / soft**1.25, ripples / soft**1.25)[0]
    kernel *= jnp.exp(learned("shape", 0.15) * ripples @ normal("shape", 11)).reshape(v.shape)

    # dN/dz tilts every bin's kernel. The counts give its rough shape.
    cubic = np.polynomial.Polynomial.fit(zp, np.log(survey.photo_counts / dzp), 3)
    inside = z.clip(zp[0], zp[-1])
    counts = cubic(inside) + np.minimum(cubic.deriv()(inside) * (z - inside), 0)
    counts, tilt = np.maximum(counts - counts.max(), -6), normal("envelope", 4)
    bumpy = (dz / dz.sum() * jnp.exp(bumps("envelope_bumps", 0.06, z, z)))[:, None]
    smooth = (0.7 + 0.4 * tilt[0]) * counts + legendre(z, [0.5, 0.5, 0.2], first=1) @ tilt[1:]
    core = kernel * bumpy * jnp.exp(smooth)[:, None]

    # Outliers: overall, by photo-z bin, by direction, and in islands.
    level = normal("outliers")
    log_floor = 1.3 * level - 0.7 - 0.6 * jnp.logaddexp(0, -2 * level - 1) ** 2
    log_floor += 0.5 * normal("pile_ups", len(zp)) + 0.7 * np.tanh(v) * normal("lopsided")
    log_floor += 1.1 * cells(z) @ normal("islands", cells(z).shape[1], cells(zp).shape[1]) @ cells(zp).T
    mixture = core / core.sum(axis=0) + 0.02 * bumpy * jnp.exp(log_floor)
    return mixture / mixture.sum(axis=0)


def model(survey: Any, data: Array, covariance: Array, units: dict[str, Any], spec_auto: Array) -> None:
    z, rows, n_bands = survey.z_mid, survey.spec_rows, len(units["photo"])
    alpha = learned("kappa", 300 * len(z)) * centre(survey) + 0.3
    P = numpyro.deterministic("P", numpyro.sample("columns", dist.Dirichlet(alpha.T).to_event(1)).T)

    # Log-normal amplitudes: a level in each band, trends in ln z, and bumps in each sample's bias.
    x, thinness = np.log(z + 0.05), 1 / np.diff(survey.z_edges)[:, None]
    span = (x[-1] - x[0]) / 2
    rough = 0.015 * (1 + 10 * span / (len(z) - 1))
    photo_bias = bumps("bias_bumps", rough, z, x)
    trend = legendre(x, [0.2 + span, 0.05 + 0.4 * span], first=1) @ normal("trend", 2)
    tilts = legendre(x, [0.03 + span / 4, 0.01 + span / 10], first=1) @ normal("tilt", 2, n_bands)
    shape = thinness * jnp.exp(
        (trend + 2 * photo_bias)[:, None] + tilts + bumps("band_bumps", rough / 2, z, x, n_bands)
    )
    ratio = legendre(x, [0.1 + 0.4 * span, 0.03 + 0.15 * span], first=1) @ normal("bias_ratio", 2)
    ratio = jnp.exp(ratio + bumps("spec_bumps", rough, z, x) - photo_bias)  # spectroscopic / photometric bias
    C_photo = units["photo"] * jnp.exp(normal("photo_level", n_bands)) * shape
    C_cross = units["cross"] * jnp.exp(normal("cross_level", n_bands)) * shape * ratio[:, None]
    C_spec = units["spec"] * jnp.exp(normal("spec_level")) * shape[:, units["leading_band"]] * ratio**2

    sc = jnp.einsum("ki,kj,kb->ijb", P, P, C_photo)[np.triu_indices(survey.n_photo)]
    cz = P[rows, :, None] * C_cross[rows, None, :]
    mean = jnp.concatenate([sc.ravel(), cz.ravel()])
    numpyro.sample(
        "correlation", dist.MultivariateNormal(mean, scale_tril=np.linalg.cholesky(covariance)), obs=data
    )
    measured = dist.Normal(C_spec[spec_auto["rows"]], spec_auto["error"])
    numpyro.sample("spec_auto", measured.to_event(1), obs=spec_auto["value"])
