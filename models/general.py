"""The default model in plain NumPyro: the specification, and a template for a model of your own.

    package = sczbayes.numpyro_model(survey)    # bands the data, and builds the covariance and the constants
    mcmc = MCMC(NUTS(model, init_strategy=init_to_value(values=package.start)), ...)
    mcmc.run(key, package.constants, package.data, package.covariance)

The tests hold its log density equal to the one that `fit` samples. It takes a survey with SC, CZ, all the
reference's auto-correlations and known scales, in several bands, and without colours or masked points. The
constants are arrays that depend only on the survey, mostly the roots of priors' covariances. The files in
sczbayes/model/terms make them, and docs/method.md gives the reasons.

Axes: j and i are photo-z bins, k shells, s reference slices, b bands and f fields.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

Array = Any


def normal(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.Normal().expand(shape).to_event(len(shape)))


def rough(name: str, *shape: int) -> Array:
    """Normal values of a learned size."""
    return jnp.exp(0.8 * normal(f"{name}_scale")) * normal(name, *shape)


def core(c: Any) -> Array:
    """(j, k) a top hat with soft edges in x = ln(1 + z), with changes of shape that all bins share."""
    place, log_width, flatness, skew = (c.mean + (c.root @ normal("core", c.mean.size)).reshape(4, -1))[
        ..., None
    ]
    width, flat, profile = jnp.exp(log_width), 1 / (1 + jnp.exp(-flatness)), c.volume
    fall = 0.02 * jnp.exp(1.5 * normal("wings"))
    for side in (-1, 1):
        softness = jnp.sqrt((width**2 * (1 - flat) * jnp.exp(2 * side * skew) + c.shell_width**2 / 12) / 3.3)
        beyond = (side * (c.x - place) - width * jnp.sqrt(3 * flat)) / softness
        profile = (
            profile
            * jnp.exp(-fall * jnp.maximum(beyond, 0) ** 2)
            / (1 + jnp.exp(8 * jnp.arcsinh(beyond / 8)))
        )
    profile = profile * jnp.exp(c.shapes @ normal("shape", 9)).reshape(profile.shape)
    return profile / profile.sum(axis=1, keepdims=True)


def outliers(c: Any) -> Array:
    """(j, k) galaxies scattered below and above each core, and those whose spectral breaks were confused."""
    level, fall, *rest = normal("outliers", 6)
    own = 0.9 * normal("own_outliers", *c.parts.shape[:2])[..., None]
    log_level = (
        1.4 * level - 0.6 * jnp.logaddexp(0, -2 * level - 1) ** 2 + c.log_parent * jnp.expm1(0.6 * fall)
    )
    total = c.parts[2] * jnp.exp(jnp.arcsinh(own[2]))
    for side, (shared, reach) in enumerate(zip(rest[:2], rest[2:], strict=True)):
        total += c.parts[side] * jnp.exp(
            log_level + 0.7 * shared + own[side] + c.log_reach * jnp.expm1(0.6 * reach)
        )
    return total


def scattering_matrix(c: Any) -> Array:
    """(j, k) Dirichlet columns around (core + outliers) x wiggles."""
    modes = c.wiggles.modes
    wiggles = jnp.einsum("jmk,jm->jk", modes, rough("wiggles", *modes.shape[:2]))
    centre = (core(c) + outliers(c.tails)) * jnp.exp(
        wiggles + c.wiggles.structure @ rough("structure", len(c.x))
    )
    alpha = c.kappa * centre / centre.sum(axis=1, keepdims=True) + 0.5
    return numpyro.sample("columns", dist.Dirichlet(alpha).to_event(1))


def photo_bias(c: Any) -> Array:
    """(b, j, k) a curve that all bins share, each bin's own level and slope, and changes between bands."""
    n_photo, n = len(c.mean), c.contrasts.shape[1]
    shared = (c.shared @ normal("shared_bias", c.shared.shape[1])).reshape(c.mean.shape)
    own = 0.08 * rough("own_bias", n_photo)[:, None] + c.own_slope * normal("own_slope", n_photo)[:, None]
    by_shell = c.contrasts @ normal("photo_bands", n, 2) @ c.band_changes.T
    by_bin = 0.015 * c.contrasts @ rough("own_bands", n, n_photo)
    return jnp.exp(c.mean + shared + own + by_shell[:, None] + by_bin[..., None])


def reference_bias(c: Any) -> Array:
    """(b, s)."""
    by_band = c.contrasts @ normal("reference_bands", c.contrasts.shape[1], c.band_changes.shape[1])
    return jnp.exp(c.mean + c.root @ normal("reference_bias", len(c.mean)) + by_band @ c.band_changes.T)


def within_haloes(c: Any) -> tuple[Array, ...]:
    """Factors on the bias (b, j, k), the lensing matter (b, k), the reference's bias and CZ (b, s)."""
    common, photo, matter, spec, cross = rough("one_halo", 5, 8)
    tilt = normal("one_halo_tilt", c.own_tilt.shape[1])
    return (
        jnp.exp((c.shells @ (0.2 * common + 0.15 * photo))[:, None] + c.own_tilt * tilt[:, None]),
        jnp.exp(c.shells @ (0.2 * common + 0.15 * matter)),
        jnp.exp(0.2 * c.rows @ common + 0.15 * c.references @ spec),
        jnp.exp(0.3 * c.references @ cross),
    )


def imaging(c: Any) -> Array:
    """(i, j, b) three patterns on the sky, each with its own slope in scale."""
    size, n_photo = jnp.exp(1.2 * normal("imaging_scale")), len(c.basis)
    loadings = size * jnp.triu(normal("imaging_loadings", 3, n_photo)) @ c.basis.T / 3**0.5
    bend = 0.4 * jnp.outer(normal("imaging_slopes", 3), c.log_angle) + 0.2 * normal(
        "imaging_bands", len(c.shape)
    )
    return jnp.einsum("ri,rj,rb->ijb", loadings, loadings, c.shape * jnp.exp(bend))


def model(c: Any, data: Array, covariance: Array) -> None:
    table, P = c.Clustering.table, scattering_matrix(c.FlexibleScatter)
    (n_photo, n_shells), n_bands, n_front = (
        P.shape,
        len(table.shells),
        np.subtract(*table.lensing.shape[::-1]),
    )
    numpyro.deterministic("P", P.T)

    # Each sample's loadings on the density of the foreground and the shells, and on the shells' distortion.
    halo_bias, lenses, halo_spec, halo_cross = within_haloes(c.SmallScales)
    density = P * photo_bias(c.PhotoBias) * halo_bias
    photo_response, spec_response = (
        2 * (slopes.mean + slopes.root @ normal(name, len(slopes.mean)) - 1)
        for name, slopes in (("photo_slopes", c.Magnification.photo), ("spec_slopes", c.Magnification.spec))
    )
    distortion = 1 + 0.3 * normal("distortion")
    lenses = jnp.pad(lenses, ((0, 0), (n_front, n_shells)), constant_values=1.0)[:, None]
    galaxies = jnp.dstack([jnp.zeros((n_bands, n_photo, n_front)), density, distortion * P + 0 * density])
    photo = galaxies + lenses * jnp.pad(photo_response[:, None] * P @ table.lensing, ((0, 0), (0, n_shells)))
    spec = jnp.array(
        jnp.broadcast_arrays(reference_bias(c.ReferenceBias) * halo_spec, distortion, spec_response)
    )

    # Their products with the matter table.
    sc = jnp.einsum("bif,bfg,bjg->ijb", photo, table.shells, photo)
    slices = spec[..., None] * table.slices
    cz = jnp.einsum("bsf,bjf->sjb", slices[0] + slices[1] + lenses * slices[2], photo)
    auto = jnp.einsum("fbs,gbs,fgbs->sb", spec, spec, table.autos)

    # Adjacent shells may correlate more than the table says, and n(z) slopes across a shell.
    near, within = c.AdjacentShells, c.WithinShells
    change, scaled = near.mean + near.error * normal("neighbours", 1, n_bands)[0], density * near.shell_root
    adjacent = np.eye(n_shells, k=1) + np.eye(n_shells, k=-1)
    sc += change * jnp.einsum("bik,kl,bjl->ijb", scaled, adjacent, scaled)
    cz += change * jnp.einsum("bs,bsk,bjk->sjb", spec[0], near.slice_power, density)
    steps = jnp.diff(density * within.per_width)
    sc += (0.8 + 0.4 * normal("within_shells")) * jnp.einsum("bik,bjk->ijb", steps, steps * within.power)

    # A fitted gain for each band of SC and of each reference, and the imaging systematics.
    g = c.Gains
    gains = jnp.exp(g.log_unit + (g.root @ normal("gains", len(g.root))).reshape(-1, n_bands))
    sc = gains[0] * sc + imaging(c.Imaging)
    cz, auto = (g.pick_group @ gains * halo_cross.T)[:, None] * cz, g.pick_group @ gains * auto

    mean = jnp.concatenate([sc[np.triu_indices(n_photo)].ravel(), cz.ravel(), auto.ravel()])
    root = np.linalg.cholesky(covariance)
    numpyro.sample("correlation", dist.MultivariateNormal(mean, scale_tril=root), obs=data)
