"""The Gaussian covariance of all pairs, summed mode by mode over the model's spectra.

Cov(C_ab, C_cd) is S_ac S_bd + S_ad S_bc for each mode, where S is signal plus shot noise. Two pairs share
the modes of the smaller of their areas, which is taken to lie within the larger.
"""

import numpy as np
from scipy.special import j1

from ..survey import Survey
from ..survey.scales import Scales
from ..theory import DENSITY, ELL, FIDUCIAL, MAX_REDSHIFT, field_spectra
from .bands import Bands, leading_band
from .gaussian import Formula
from .matter import Matter, scale_operator

SQUARE_DEGREE = np.radians(1.0) ** 2
_TRIAL_SHARES = np.geomspace(0.01, 1, 21)  # of the photometric area, for spectra that do not state theirs


def mode_sum(survey: Survey, bands: Bands, matter: Matter, signal: np.ndarray) -> tuple[Formula, np.ndarray]:
    """The covariance for the spectra `signal` (ELL, sample, sample), and each row's area in deg^2."""
    by_sample = [survey.sc_scales] * survey.n_photo + list(matter.row_scales)
    distinct = list(dict.fromkeys(by_sample[sample] for sample in bands.first))
    kind = np.array([distinct.index(by_sample[sample]) for sample in bands.first])
    windows, nodes = _windows(distinct, survey.n_scales, survey.area_deg2 or 0.0)
    own_kernels = np.array([_kernel(window, window, nodes) for window in windows])[kind]
    a, b = bands.first, bands.second

    def spectra_and_areas(row_areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        areas = np.r_[np.full(survey.n_photo, survey.area_deg2), row_areas] * SQUARE_DEGREE
        counts = np.r_[survey.photo_counts, [] if survey.cz is None else survey.spec_counts]
        return np.moveaxis(signal + np.diag(areas / np.maximum(counts, 1)), 0, -1).copy(), areas[a]

    def own(row_areas: np.ndarray) -> np.ndarray:
        S, areas = spectra_and_areas(row_areas)
        return np.einsum("pdel,pl->pde", own_kernels, (S[a, a] * S[b, b] + S[a, b] ** 2) / areas[:, None])

    row_areas = survey.spec_areas
    assert row_areas is not None
    if survey.cz is not None and survey.spec_area_deg2 is None:
        row_areas = _likeliest_areas(survey, bands, np.array([own(row_areas * x) for x in _TRIAL_SHARES]))
    S, areas = spectra_and_areas(row_areas)

    n_pairs, n_bands = bands.values.shape
    joint = np.empty((n_pairs, n_bands, n_pairs, n_bands))
    kinds, firsts, kind = np.unique(np.c_[kind, bands.group], True, True, axis=0)
    banded = [bands.group_weights[group] @ windows[scales] for scales, group in kinds]
    stacked = np.concatenate(banded)
    for number, window in enumerate(banded):
        kernels = _kernel(stacked, window, nodes).reshape(len(firsts), n_bands**2, -1)[kind.ravel()]
        members = np.flatnonzero(kind.ravel() == number)
        for p in np.array_split(members, -(-len(members) // 32)):
            wick = S[a[:, None], a[p]] * S[b[:, None], b[p]] + S[a[:, None], b[p]] * S[b[:, None], a[p]]
            block = wick @ kernels.swapaxes(1, 2) / np.maximum(areas[:, None], areas[p])[..., None]
            joint[:, :, p] = block.reshape(n_pairs, len(p), n_bands, n_bands).swapaxes(1, 2)
    return Formula(joint, own(row_areas)), row_areas


def slice_pair_variance(survey: Survey, bands: Bands, autos: np.ndarray) -> np.ndarray:
    """(row, row, band) the variance of slices' correlations, given their own (row,) in the leading band."""
    scales, low = survey.cz_scales[0], min(np.median(survey.spec_edges[:, 0]), MAX_REDSHIFT / 2)
    typical = [low, low + min(np.median(np.diff(survey.spec_edges)), MAX_REDSHIFT / 2)]
    shape = field_spectra(FIDUCIAL, [typical])[:, DENSITY, 0, DENSITY, 0]
    shape = shape / abs(bands.weights[leading_band(bands)] @ scale_operator(scales, survey.n_scales) @ shape)
    windows, nodes = _windows([scales], survey.n_scales, survey.area_deg2 or 0.0)
    banded, area = bands.weights @ windows[0], (survey.area_deg2 or 0.0) * SQUARE_DEGREE
    S = np.outer(autos, shape) + area / np.maximum(survey.spec_counts, 1)[:, None]
    variance = np.einsum("bbl,kl,ml->kmb", _kernel(banded, banded, nodes), S, S) / area
    return variance * (1 + np.eye(len(S)))[:, :, None]


def _windows(distinct: list[Scales], d: int, area_deg2: float) -> tuple[np.ndarray, np.ndarray]:
    """Each scale's response (scales, d, mode) on a fine grid, and the grid's weights (mode, ELL)."""
    reach = [1 / np.radians(one.centres) if one.kind == "theta" else one.centres / 100 for one in distinct]
    # Modes longer than the footprint are lost to its mean density.
    longest = min(np.sqrt(4 * np.pi / (area_deg2 * SQUARE_DEGREE)), 0.3 * min(map(min, reach)))
    log_ell, step = np.linspace(np.log(longest), np.log(300 * max(map(max, reach))), 4000, retstep=True)
    ell, windows = np.exp(log_ell), np.zeros((len(distinct), d, len(log_ell)))
    for window, one in zip(windows, distinct, strict=True):
        if one.kind == "theta":
            # Thin annuli, so that a wide bin can weigh its angles as the user did.
            pieces = 1 if one.weight_power == 1 else 6
            low = np.maximum(one.low, 1e-3 * one.high)
            edges = np.radians(np.geomspace(low, np.maximum(one.high, 1.05 * low), pieces + 1))
            weights = np.diff(edges**2, axis=0) * edges[1:] ** (one.weight_power - 1)
            annuli = 2 * np.diff(edges[..., None] * j1(edges[..., None] * ell), axis=0) / ell
            annuli /= np.diff(edges**2, axis=0)[..., None]
            window[: len(one)] = np.einsum("nd,ndm->dm", weights / weights.sum(axis=0), annuli)
        else:
            middle = (one.low + one.high)[:, None] / 2
            half = np.maximum((one.high - one.low)[:, None] / 2, np.maximum(0.5, step * middle))
            inside = np.abs(ell - middle) < half
            window[: len(one)] = inside * 2 * np.pi / (inside @ ell**2 * step)[:, None]
    hats = np.array([np.interp(log_ell, np.log(ELL), node) for node in np.eye(len(ELL))]).T
    return windows, hats * (ell**2 * step / (2 * np.pi))[:, None]


def _kernel(left: np.ndarray, right: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """(left, right, ELL) the covariance of two sets of scales per unit S S at each node, in 1 sr."""
    kernel = np.zeros((len(left), len(right), len(ELL)))
    for node, weights in enumerate(nodes.T):
        if (near := np.flatnonzero(weights)).size:
            run = slice(near[0], near[-1] + 1)
            kernel[:, :, node] = (left[:, run] * weights[run]) @ right[:, run].T
    return kernel


def _likeliest_areas(survey: Survey, bands: Bands, trials: np.ndarray) -> np.ndarray:
    """(row,) the areas that best explain how the given errors vary, from the formula (trial, pair, d, d)."""
    given, areas = np.einsum("pdd->pd", bands.unbanded), np.full(len(survey.spec_rows), survey.area_deg2)
    formula, row = np.einsum("tpdd->tpd", trials), bands.first - survey.n_photo
    for rows in (np.flatnonzero(survey.spec_sample == n) for n in np.unique(survey.spec_sample)):
        points = (
            (np.isin(row, rows) & (bands.first != bands.second))[:, None] & (given > 0) & (formula[0] > 0)
        )
        if points.any():
            misfit = np.var(np.log(given[points] / formula[:, points]), axis=1)
            # Errors that the formula describes poorly at any area are no evidence.
            if misfit.min() < 0.5 * misfit[-1] - 1e-3:
                areas[rows] = areas[rows] * _TRIAL_SHARES[misfit.argmin()]
    return areas
