"""Dirichlet columns around an n(z) that serves narrow lens bins and broad source bins alike.

    centre = (core, normalised, + outliers) x wiggles

In x = ln(1 + z) the core is a top hat with soft edges, and has its own place, width, flatness and skew.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from ...common.arrays import Array
from ...sampling.hints import Hint, Values
from ..bin_cores import Cores, covered, log_z, volume
from ..columns import TIGHT_SHELLS, Columns, tight_hints
from ..options import Scatter
from ..priors import covariance_root, matern, normal, polynomials
from ..state import State
from ..tails import Tails
from ..term import Inputs, Stage, Term
from ..wiggles import Wiggles, size, stretched, without_moments

OFFSET = (1.0, 1.0, 0.7)  # times the recipe's: a constant, a slope and a curvature across the bins
OWN_OFFSET = 0.2  # of a bin's width: its galaxies are not spread evenly between its edges
SCATTER_PER_WIDTH = 0.4  # people cut bins about as wide as their photo-z allow
# Prior widths that all bins share, that change smoothly from bin to bin, and that are each bin's own.
LOG_WIDTH = (0.4, 0.25, 0.15)
FLATNESS = (0.6, 0.4, 0.4)
SKEW = (0.2, 0.15, 0.12)  # ln of the ratio of each edge's softness to their mean
BIN_REACH = 0.15  # in ln(1 + z): the spectral features that photo-z rely on move between filters
N_SHAPES = 9
FAR_POWER = 8  # far from a core, an edge falls at least as fast as this power of the distance
LOGISTIC_VARIANCE = 3.3  # that an edge of unit softness adds
# An edge falls by a further exp(-q t^2) at t times its softness. Gaussian photo-z errors have q = 0.15, and
# most real ones far less. These are its median, and the width of its logarithm.
GAUSSIAN_FALL, LOG_GAUSSIAN_FALL = 0.02, 1.5
FLATNESS_RANGE = (0.15, 0.8)  # of its median: no core is quite a peak or quite a top hat
# Bins without photo-z edges are placed by a first fit, so widely that it only says which peak is meant.
UNPLACED_OFFSET, LEAST_UNPLACED_OFFSET, UNPLACED_LOG_WIDTH = 2.0, 0.1, 0.4
SHAPE_WIDTH, SHAPE_SIZE = 0.6, 1 / 1.2  # of each bump: they overlap, and together are as large as the wiggles


class FlexibleScatter(Term):
    stage = Stage.NZ
    options = Scatter

    columns: Columns
    tails: Tails
    wiggles: Wiggles
    z_edges: Array
    x: Array  # (shell,)
    shell_width: Array  # (shell,) in x
    volume: Array  # (photo, shell)
    mean: Array  # (4, photo) the prior of the cores' places, ln widths, flatnesses and skews
    root: Array  # (4 x photo, 4 x photo)
    shapes: Array  # (photo x shell, shape) changes of shape that all bins share
    lever: Array | None  # (photo, shell) how far the core gives way to each outlier
    kappa: Array

    @classmethod
    def of(cls, inputs: Inputs) -> Self | None:
        survey, options = inputs.survey, inputs.options(Scatter)
        if options.form != "flexible" or (survey.P_samples is not None and options.colours):
            return None
        edges, cores = survey.z_edges, Cores.of(survey.z_edges, inputs.start.P)
        tails, shell_width = Tails.of(edges, cores, options.outliers), np.diff(np.log1p(edges))
        # A rough n(z), which only picks the wiggles that matter: a Student-t with six degrees of freedom.
        expected = (1 + cores.distance**2 / 6) ** -3.5 * shell_width / cores.width / 2.5 + tails.expected
        mean, root = _core_prior(inputs, cores)
        # With SC alone, nothing but the photo-z says where the means lie. They speak of outliers too.
        lever = (survey.z_mid - survey.photo_mid[:, None]) / (1 + survey.photo_mid[:, None])
        return cls(
            columns=Columns.of(inputs),
            tails=tails,
            wiggles=Wiggles.of(survey, cores, expected, options.freedom, centred=False),
            z_edges=edges,
            x=log_z(edges),
            shell_width=shell_width,
            volume=_centred_volume(log_z(edges), mean[0], np.exp(mean[1])) * shell_width,
            mean=mean,
            root=root,
            shapes=options.freedom
            * np.concatenate([_shapes(row, covered(survey)) for row in cores.distance]),
            lever=lever if survey.cz is None and survey.photo_edges is not None else None,
            kappa=options.kappa_per_shell * float(TIGHT_SHELLS),
        )

    def __call__(self, state: State) -> State:
        tails = self.tails.sample()
        core = self._core(tails) * jnp.exp(self.shapes @ normal("shape", N_SHAPES)).reshape(-1, len(self.x))
        smooth = core / core.sum(axis=1, keepdims=True) + tails
        return self.columns.sample_tight(state, smooth, self.wiggles.sample(smooth), self.kappa)

    def _core(self, tails: Array) -> Array:
        """(photo, shell)."""
        values = self.mean + (self.root @ normal("core", self.mean.size)).reshape(self.mean.shape)
        place, log_width, flatness, skew = jnp.split(values[..., None], 4)
        width, flat = jnp.exp(log_width[0]), 1 / (1 + jnp.exp(-flatness[0]))
        if self.lever is not None:
            place -= width**2 / 2  # by which the mean of z exceeds that of x
            place -= width * jnp.tanh(jnp.sum(tails * self.lever, axis=1, keepdims=True) / width)
        side = np.array([-1.0, 1.0])[:, None, None]
        variance = width**2 * (1 - flat) * jnp.exp(2 * side * skew) + self.shell_width**2 / 12
        beyond = (side * (self.x - place) - width * jnp.sqrt(3 * flat)) / jnp.sqrt(
            variance / LOGISTIC_VARIANCE
        )
        # Its power is exp(beyond) near the edge, and a power law far from it.
        growth = beyond / FAR_POWER + jnp.sqrt(1 + (beyond / FAR_POWER) ** 2)
        low, high = jnp.split(1 + growth**FAR_POWER, 2)
        fall = GAUSSIAN_FALL * jnp.exp(LOG_GAUSSIAN_FALL * normal("wings"))
        return self.volume / (low * high)[0] * jnp.exp(-fall * jnp.sum(jnp.maximum(beyond, 0) ** 2, axis=0))

    def start(self, P: np.ndarray) -> Values:
        cores, n = Cores.of(self.z_edges, P), self.mean.shape[1]
        # The estimate is taken for a rough measurement, so that a wild one cannot lead far from the prior.
        found, error = (
            np.r_[cores.centre, np.log(cores.width)],
            np.r_[0.3 * cores.width, np.full((n, 1), 0.2)],
        )
        design, miss = self.root[: 2 * n] / error, (found[:, 0] - self.mean[:2].ravel()) / error[:, 0]
        core = design.T @ np.linalg.solve(design @ design.T + np.eye(2 * n), miss)
        return {"core": np.clip(core, -2.5, 2.5), **self.columns.start(P), **self.wiggles.start()}

    def hints(self) -> dict[str, Hint]:
        return tight_hints(self.kappa, len(self.x)) | self.wiggles.hints()

    def offset(self, site: str, state: State, values: Values) -> Array | None:
        return self.wiggles.offset(site, values)

    @classmethod
    def assumptions(cls, inputs: Inputs) -> list[str]:
        place = "near its photo-z edges" if inputs.survey.photo_edges is not None else "where the data put it"
        return [
            f"Each bin's n(z) is a smooth core {place}, with wiggles of a fitted size, and outliers that "
            "thin out with distance from the core and beyond the last bin."
        ]


def _core_prior(inputs: Inputs, cores: Cores) -> tuple[np.ndarray, np.ndarray]:
    survey, options = inputs.survey, inputs.options(Scatter)
    if survey.photo_edges is None and survey.cz is not None:
        place, width = cores.centre[:, 0], cores.width[:, 0]
        offsets = np.diag(np.maximum(UNPLACED_OFFSET * width, LEAST_UNPLACED_OFFSET) ** 2)
        flat, extra = np.full(len(place), FLATNESS_RANGE[0]), UNPLACED_LOG_WIDTH
    else:
        place, extent = np.log1p(survey.photo_mid), survey.photo_width / (1 + survey.photo_mid)
        drift = options.offset * polynomials(place, *OFFSET)
        own = OWN_OFFSET if survey.photo_edges is not None else 1.0
        offsets = drift @ drift.T + np.outer(extent, extent) * own**2 * (
            0.5 * matern(place, BIN_REACH) + np.eye(len(place))
        )
        width = np.hypot(options.width, SCATTER_PER_WIDTH * extent)
        flat, extra = np.clip(extent**2 / 12 / width**2, *FLATNESS_RANGE), 0.0

    def across_bins(shared: float, smooth: float, own: float) -> np.ndarray:
        return shared**2 + smooth**2 * matern(place, BIN_REACH) + own**2 * np.eye(len(place))

    widths = across_bins(*LOG_WIDTH) + extra**2 * np.eye(len(place))
    roots = map(covariance_root, (offsets, widths, across_bins(*FLATNESS), across_bins(*SKEW)))
    return np.array([place, np.log(width), np.log(flat / (1 - flat)), 0 * place]), linalg.block_diag(*roots)


def _centred_volume(x: np.ndarray, place: np.ndarray, width: np.ndarray) -> np.ndarray:
    """(photo, shell) the volume at x, tilted so that it leaves the mean of a typical core at its place."""
    offsets, tilt = width[:, None] * np.linspace(-4, 4, 81), np.zeros((len(place), 1))
    core = np.exp(-((offsets / width[:, None]) ** 2) / 2) * volume(
        np.expm1(place[:, None] + offsets).clip(1e-9)
    )
    for _ in range(8):
        weight = core * np.exp(tilt * offsets)
        tilt -= np.sum(weight * offsets, 1, keepdims=True) / np.sum(weight * offsets**2, 1, keepdims=True)
    return volume(np.expm1(x)) * np.exp(tilt * (x - place[:, None]))


def _shapes(distance: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """(shell, shape) bumps at fixed distances from a core, as large as its own wiggles."""
    bumps = np.exp(-(((stretched(distance)[:, None] - np.linspace(-2, 2, N_SHAPES)) / SHAPE_WIDTH) ** 2))
    return without_moments(size(distance, seen)[:, None] * bumps * SHAPE_SIZE, distance)
