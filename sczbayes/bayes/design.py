"""The constants of the priors, scaled to a survey's bins and amplitudes."""

from typing import Any

import numpy as np

from ..data.bands import Bands, leading_band
from ..data.gaussian import Fitted
from ..data.spec_sample import banded_spec_auto
from ..errors import InputError
from ..survey import Survey
from .physics import add_physics
from .recipe import Recipe

Design = dict[str, Any]
Shapes = dict[str, tuple[int, ...]]


def make_design(survey: Survey, bands: Bands, recipe: Recipe, start: Fitted) -> tuple[Design, Shapes]:
    """The constants that `density.py` reads, and the shape of each standard normal latent.

    `start` only sets the amplitudes' units, which the priors leave uncertain by a factor of e.
    """
    design: Design = {}
    shapes: Shapes = {}
    if survey.sc is not None:
        design["sc_pairs"] = ()
    if survey.cz is not None:
        design["pick_spec"] = np.eye(survey.n_shells)[survey.spec_rows]
    if not bands.kept.all():
        design["pick_kept"] = np.eye(bands.kept.size)[bands.kept.ravel()]
    if recipe["scatter"]["form"] == "learned":
        design["scatter"] = _learned_scatter(survey, recipe["scatter"], shapes)
    else:
        design["concentration"] = _fixed_concentration(survey, recipe["scatter"])
    if (spec_auto := banded_spec_auto(survey, bands)) is not None:
        design["spec_auto"] = spec_auto
        design["pick_auto"] = np.eye(survey.n_shells)[spec_auto["rows"]]
    if recipe["amplitudes"]["form"] == "tied":
        design["amplitudes"] = _tied_amplitudes(survey, bands, recipe["amplitudes"], start, spec_auto, shapes)
    else:
        design["amplitudes"] = _matter_amplitudes(survey, bands, start, spec_auto, shapes)
    add_physics(survey, bands, recipe, start, design, shapes)
    return design, shapes


def _standardised(values: np.ndarray) -> np.ndarray:
    return (2 * values - values[0] - values[-1]) / (np.ptp(values) or 1.0)


def _polynomials(values: np.ndarray, widths: list[float]) -> np.ndarray:
    """(n, degree + 1): Legendre polynomials over the range of `values`, each times its prior width."""
    return np.polynomial.legendre.legvander(_standardised(values), len(widths) - 1) * widths


def _bump_basis(z: np.ndarray, trends: np.ndarray, reach: float = 0.025) -> np.ndarray:
    """(n, n): white noise to unit bumps, correlated over reach (1 + z), less any quadratic in `trends`.

    Bumps that could mimic the trend would trade off against it along a ridge that bends with their scale.
    """
    position = np.log1p(z) / reach
    gap = np.sqrt(3) * np.abs(position[:, None] - position)
    values, vectors = np.linalg.eigh((1 + gap) * np.exp(-gap))
    bumps = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    smooth = _polynomials(trends, [1.0, 1.0, 1.0])
    return bumps - smooth @ np.linalg.lstsq(smooth, bumps)[0]


def _ripples(distance: np.ndarray) -> np.ndarray:
    """(entry, ripple): changes of the kernel's shape that leave its norm, offset and width to first order.

    They give skewness, shoulders and second peaks. `distance` (entry,) is in kernel widths.
    """
    ripples = np.exp(-(((distance[:, None] - np.arange(-4.5, 4.6, 0.9)) / 0.9) ** 2))
    softened = 1 + distance**2 / 4
    moments = np.column_stack([np.ones_like(distance), distance / softened, distance**2 / softened])
    weight = softened[:, None] ** -1.25
    return ripples - moments @ np.linalg.lstsq(weight * moments, weight * ripples)[0]


def _cells(z: np.ndarray) -> np.ndarray:
    """(n, cell): overlapping cells about two bins wide, with unit variance everywhere."""
    nodes = np.linspace(-1, 1, int(np.clip((len(z) + 2) // 2, 2, 6)))
    cells = np.exp(-2 * ((_standardised(z)[:, None] - nodes) / (nodes[1] - nodes[0])) ** 2)
    return cells / np.linalg.norm(cells, axis=1, keepdims=True)


def _learned_scatter(survey: Survey, options: dict[str, Any], shapes: Shapes) -> Design:
    z, photo_z = survey.z_mid, survey.photo_mid
    shell_width, photo_width = np.diff(survey.z_edges), np.diff(survey.photo_edges)
    width, freedom = options["width"] * (1 + photo_z), options["freedom"]
    # A photo-z bin much wider than the scatter is flat-topped: sum kernels from points across it.
    n_points = int(np.clip(np.ceil(np.max(photo_width / width) / 1.2), 1, 6))
    points = photo_z + ((np.arange(n_points) + 0.5) / n_points - 0.5)[:, None] * photo_width
    bin_variance = (shell_width[:, None] ** 2 + (photo_width / n_points) ** 2) / 12 / width**2

    reach = np.sqrt(width**2 + (photo_width**2 + np.median(shell_width) ** 2) / 12)
    ripples = _ripples(((z[:, None] - photo_z) / reach).ravel())
    rows, columns = _cells(z), _cells(photo_z)
    envelope_mean, envelope_basis = _envelope(survey)
    n_shells, n_photo = len(z), len(photo_z)
    shapes.update(
        offset=(3,),
        width=(3,),
        skew=(2,),
        tail=(),
        tail_skew=(),
        envelope=(4,),
        outliers=(),
        lopsided=(),
        kappa_scale=(),
    )
    shapes.update(pile_ups=(n_photo,), islands=(rows.shape[1], columns.shape[1]))
    _add_rough(shapes, offset_bumps=(n_photo,), width_bumps=(n_photo,), envelope_bumps=(n_shells,))
    _add_rough(shapes, shape=(ripples.shape[-1],))
    return {
        "distance": (z[:, None] - points[:, None, :]) / width,
        "bin_variance": bin_variance,
        "shell_share": shell_width / shell_width.sum(),
        "offset_basis": _polynomials(photo_z, [1.0, 1.0, 0.7]) * options["offset"] / options["width"],
        "width_basis": _polynomials(photo_z, [0.7, 0.35, 0.2]),
        "skew_basis": _polynomials(photo_z, [0.25, 0.12]),
        "envelope_mean": envelope_mean,
        "envelope_basis": envelope_basis,
        "side": 0.7 * np.tanh((z[:, None] - photo_z) / reach),
        "bump_basis": _bump_basis(z, z),
        "bin_bumps": _bump_basis(photo_z, photo_z, 0.01),
        "shape_basis": ripples,
        "island_rows": 1.1 * rows,
        "island_columns": columns.T,
        "outliers": options["outliers"],
        "kappa": options["kappa_per_shell"] * float(n_shells),
        "offset_bumps_scale": 0.03 * freedom,
        "width_bumps_scale": 0.03 * freedom,
        "envelope_bumps_scale": 0.06 * freedom,
        "shape_scale": 0.15 * freedom,
    }


def _envelope(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The prior on ln dN/dz, which tilts every bin's kernel: its mean (shell,) and basis (shell, 4).

    Photo-z that are unbiased at fixed true z are tilted by the whole dN/dz, and posterior means by none
    of it. The counts trace dN/dz, so the prior spans those two cases.
    """
    z, photo_z = survey.z_mid, survey.photo_mid
    if survey.photo_counts is None or survey.n_photo < 3:
        return np.zeros(len(z)), _polynomials(z, [0.0, 0.7, 0.7, 0.3, 0.1])[:, 1:]
    log_density = np.log(np.maximum(survey.photo_counts, 1) / np.diff(survey.photo_edges))
    smooth = np.polynomial.Polynomial.fit(photo_z, log_density, 2 if survey.n_photo < 8 else 3)
    inside = np.clip(z, photo_z[0], photo_z[-1])
    log_counts = smooth(inside) + np.minimum(smooth.deriv()(inside) * (z - inside), 0)
    log_counts = np.maximum(log_counts - log_counts.max(), -6)
    return 0.7 * log_counts, np.column_stack([0.4 * log_counts, _polynomials(z, [0.0, 0.5, 0.5, 0.2])[:, 1:]])


def _add_rough(shapes: Shapes, **rough: tuple[int, ...]) -> None:
    for name, shape in rough.items():
        shapes.update({name: shape, name + "_scale": ()})


def _fixed_concentration(survey: Survey, options: dict[str, Any]) -> np.ndarray:
    shape = (survey.n_shells, survey.n_photo)
    if options["form"] == "flat":
        return np.full(shape, options["concentration"])
    if options["P"] == "":
        raise InputError("model: scatter.P: this prior needs your own P. Add --set scatter.P=FILE.npy.")
    centre = np.array(options["P"])
    if centre.shape != shape:
        raise InputError(f"model: scatter.P: expected shape (shell, photo) = {shape}, found {centre.shape}.")
    if centre.min() < 0 or not np.allclose(centre.sum(axis=0), 1, atol=0.02):
        raise InputError(
            "model: scatter.P: must be non-negative with columns that sum to 1. Is it transposed?"
        )
    # An exact zero would forbid an entry whatever the data say.
    return np.maximum(options["strength"] * centre / centre.sum(axis=0), 0.1)


def _tied_amplitudes(
    survey: Survey,
    bands: Bands,
    options: dict[str, Any],
    start: Fitted,
    spec_auto: Design | None,
    shapes: Shapes,
) -> Design:
    # Clustering changes about as fast with ln z everywhere, so ranges and steps are measured in it.
    log_z = np.log(np.maximum(survey.z_mid, 0) + 0.05)
    span = np.ptp(log_z) / 2
    roughness = options["roughness"] * (1 + 10 * span / max(survey.n_shells - 1, 1))
    thinness = 1 / np.diff(survey.z_edges)[:, None]  # projection dilutes a thick shell's correlation
    n_shells, n_bands = survey.n_shells, len(bands.weights)
    part: Design = {
        "photo_unit": thinness * np.median(start.C_photo / thinness, axis=0),
        "trend_basis": _polynomials(log_z, [0.0, 0.2 + span, 0.05 + 0.4 * span])[:, 1:],
        "tilt_basis": _polynomials(log_z, [0.0, 0.03 + 0.25 * span, 0.01 + 0.1 * span])[:, 1:],
        "bump_basis": _bump_basis(survey.z_mid, log_z),
        "bias_bumps_scale": roughness,
        "band_bumps_scale": roughness / 2,
    }
    shapes.update(trend=(2,), tilt=(2, n_bands))
    _add_rough(shapes, bias_bumps=(n_shells,), band_bumps=(n_shells, n_bands))
    if survey.sc is not None:
        shapes.update(photo_level=(n_bands,))
    if start.C_cross is not None:
        part["cross_unit"] = thinness * np.median(start.C_cross / thinness[survey.spec_rows], axis=0)
        part["ratio_basis"] = _polynomials(log_z, [0.0, 0.1 + 0.4 * span, 0.03 + 0.15 * span])[:, 1:]
        part["spec_bumps_scale"] = roughness
        part["leading_band"] = np.eye(n_bands)[leading_band(bands)]
        part["spec_unit"] = thinness[:, 0]
        shapes.update(cross_level=(n_bands,), bias_ratio=(2,))
        _add_rough(shapes, spec_bumps=(n_shells,))
    if spec_auto is not None:
        floored = np.maximum(spec_auto["value"], spec_auto["error"])
        part["spec_unit"] = thinness[:, 0] * np.median(floored / thinness[spec_auto["rows"], 0])
        shapes.update(spec_level=())
    return part


def _matter_amplitudes(
    survey: Survey, bands: Bands, start: Fitted, spec_auto: Design | None, shapes: Shapes
) -> Design:
    if survey.matter is None or (survey.cz is not None and spec_auto is None):
        raise InputError(
            f"{survey.name}: the R parameterisation needs [theory] `matter` and, with CZ, [cz] `spec_auto` "
            "with `spec_auto_error` (or angles, area and counts). Add them, or use the default model."
        )
    matter = survey.matter @ bands.weights.T
    if matter.min() <= 0:
        raise InputError(
            f"{survey.name}: [theory] matter: not positive in every band where the data are. "
            "Check its scales and units, or use fewer bands with --set likelihood.bands=1."
        )
    leading = matter[:, leading_band(bands)]
    spec_bias = 1.0
    if spec_auto is not None:
        spec_bias = np.sqrt(
            np.median(np.maximum(spec_auto["value"], spec_auto["error"]) / leading[spec_auto["rows"]])
        )
    shapes.update(photo_bias=(survey.n_photo,), spec_bias=(survey.n_shells,))
    photo_bias = np.sqrt(np.median(start.C_photo / matter))
    return {"matter": matter, "leading": leading, "photo_bias": photo_bias, "spec_bias": spec_bias}
