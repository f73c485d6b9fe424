"""Whether a model fits the unbanded data, and if not, where it fails."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from ..survey import Survey
from ..survey.pair_order import stack_pairs
from ..survey.rough_nz import overlaps
from ..survey.scales import Scales
from ..theory.paper_equations import predict_cz, predict_sc
from .misfit import misfit_causes
from .pairs import has_errors, pair_correlations, pair_errors, pair_names, pair_numbers, pair_scales, ratio

# Each test (all data, the worst pair, the worst point) fails below this probability.
FALSE_ALARM = 0.002
_MOST_SHARED_VARIANCE = 3.0
# Of chi2 / dof. Amplitudes absorb some of the noise that pairs share, so sound fits can fall well below 1.
_LEAST_CHI2 = 0.5
_MOST_NAMED = 5
_MOST_AMPLITUDES = 3000  # solved together; 70 MB


@dataclass(frozen=True)
class Goodness:
    """The verdict on one model. Without errors there is no chi2, and `good_fit` is false."""

    chi2: float | None
    dof: int
    p_value: float | None  # of the total chi2
    good_fit: bool
    worst_pairs: list[str]  # those that fail a test, worst first
    warnings: list[str]
    dataset: xr.Dataset  # the `model_fit` group

    @property
    def summary(self) -> dict[str, object]:
        return {key: getattr(self, key) for key in ("chi2", "dof", "p_value", "good_fit", "worst_pairs")}


@dataclass(frozen=True)
class PairErrors:
    """Each pair's errors, and the law that its chi2 follows."""

    inverse_sigma: np.ndarray  # (pair, d), 0 where masked
    precision: np.ndarray  # (pair, d, d) inverse correlation, before the finite-sample correction
    points: np.ndarray  # (pair,) unmasked points
    independent: np.ndarray  # (pair,) how many of them count as independent
    spare: np.ndarray  # (pair,) realisations less the size of the inverted block
    correction: np.ndarray  # (pair,) Hartlap's factor, which unbiases the inverse of a sample covariance

    @classmethod
    def of(cls, survey: Survey) -> "PairErrors":
        sigma, correlation = pair_errors(survey), pair_correlations(survey)
        identity = np.eye(survey.n_scales)
        points = (sigma > 0).sum(axis=1)
        n = survey.n_realisations or 10**7
        diagonal = (correlation == identity).all(axis=(1, 2))
        diagonal |= (n <= points + 4) | (np.linalg.eigvalsh(correlation)[:, 0] < 1e-10)
        # The angles of w(theta) move together even when the errors do not say so; multipoles far less.
        in_multipoles = [scales is not None and scales.kind == "ell" for scales in pair_scales(survey)]
        guess = np.where(in_multipoles, points, np.minimum(points, 2))
        size = np.where(diagonal, 1, points)
        spare = np.maximum(n - size, 5)
        return cls(
            inverse_sigma=ratio(np.ones(1), sigma, 0.0),
            precision=np.linalg.inv(np.where(diagonal[:, None, None], identity, correlation)),
            points=points,
            independent=np.maximum(np.where(diagonal, guess, points), 1),
            spare=spare,
            correction=(spare - 2) / (spare + size - 1),
        )

    def part(self, pairs: np.ndarray, points: slice) -> "PairErrors":
        return PairErrors(
            self.inverse_sigma[pairs, points],
            self.precision[pairs, points, points],
            *(values[pairs] for values in (self.points, self.independent, self.spare, self.correction)),
        )

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(pair,) left' C^-1 right of arrays (pair, d), less for scales that only seem independent."""
        products = np.einsum(
            "pd,pde,pe->p", left * self.inverse_sigma, self.precision, right * self.inverse_sigma
        )
        return products * self.correction * self.independent / np.maximum(self.points, 1)

    def pair_p_values(self, chi2: np.ndarray) -> np.ndarray:
        """Hotelling's law: with a sample covariance, chi2 per point follows F and has a longer tail."""
        f_ratio = chi2 / np.maximum(self.points, 1) * self.spare / (self.spare - 2)
        return special.fdtrc(self.independent, self.spare, f_ratio)

    def total_p_value(self, chi2: float, dof: int, shared: float) -> float:
        """From the scaled chi2 law that has the total's mean and variance."""
        longer_tail = (self.independent + self.spare - 2) / (self.spare - 4)
        inflation = (self.points**2 / self.independent * longer_tail).sum() / self.points.sum()
        inflation *= shared
        return float(special.chdtrc(dof / inflation, chi2 / inflation))


def shared_variance(survey: Survey) -> float:
    """How many times more a chi2 summed over pairs varies than its law says, as pairs share cosmic variance.

    Without shot noise it is the square of each bin's summed squared correlation with all bins: near 1 for
    wide bins. For narrow ones shot noise holds it to 2 or 3 on mocks.
    """
    if survey.sc is None:
        return _MOST_SHARED_VARIANCE
    error = np.ones_like(survey.sc) if survey.sc_error is None else survey.sc_error
    signal, noise = (np.nansum(np.einsum("iid->id", array), axis=0) for array in (survey.sc, error))
    amplitude = np.nan_to_num(survey.sc) @ ratio(np.maximum(signal, 0), noise**2, 0.0)
    overlap = ratio(amplitude**2, np.outer(np.diag(amplitude), np.diag(amplitude)), 1.0)
    return float(np.clip(overlap.sum(axis=1).mean() ** 2, 1, _MOST_SHARED_VARIANCE))


def best_model(
    survey: Survey, P: np.ndarray, values: np.ndarray | None = None
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None, np.ndarray | None]:
    """The model at P (shell, photo) with one amplitude of either sign per shell and angle, at least chi2.

    Returns the SC and CZ models, C_photo (shell, d) and C_cross (spec, d). Amplitudes that the
    data leave free, as when shells outnumber pairs, stay small. `values` (pair, d) stand in for the data.
    """
    P = np.asarray(P, float)
    data = stack_pairs(survey.sc, survey.cz)
    if has_errors(survey):
        errors = PairErrors.of(survey)
        scale = errors.inverse_sigma * np.sqrt(errors.correction)[:, None]
        precision = errors.precision * scale[:, :, None] * scale[:, None, :]
    else:
        precision = np.isfinite(data)[:, :, None] * np.eye(survey.n_scales)
    data, numbers = np.nan_to_num(data if values is None else values + 0 * data), pair_numbers(survey)
    sc_model = cz_model = C_photo = C_cross = None
    if survey.sc is not None:
        i, j = np.triu_indices(survey.n_photo)
        C_photo = _least_chi2(P[:, i] * P[:, j], precision[: len(i)], data[: len(i)])
        sc_model = predict_sc(P, C_photo)
    if survey.cz is not None:
        in_slices = overlaps(survey.spec_edges, survey.z_edges) / np.diff(survey.z_edges) @ P
        rows = zip(in_slices[:, None], numbers["cz"], strict=True)
        C_cross = np.concatenate([_least_chi2(row, precision[pairs], data[pairs]) for row, pairs in rows])
        cz_model = predict_cz(in_slices, C_cross, np.arange(len(in_slices)))
    return sc_model, cz_model, C_photo, C_cross


def _least_chi2(design: np.ndarray, precision: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Amplitudes (shell, d) for data (pair, d) = design (shell, pair).T @ amplitudes.

    The angles are solved together: fitted one by one, the noise of weak pairs roughens the model of a
    strong, smooth pair, whose chi2 then soars.
    """
    shells, d = len(design), data.shape[1]
    if shells * d > _MOST_AMPLITUDES and d > 1:
        weights = ratio(np.ones(1), np.einsum("pdd->pd", np.linalg.pinv(precision, hermitian=True)), 0.0)
        return np.hstack([_least_chi2(design, weights[:, [n], None], data[:, [n]]) for n in range(d)])
    flat = precision.reshape(len(data), -1)
    by_shells = np.stack([(design * row) @ flat for row in design]).reshape(shells, shells, d, d)
    normal = by_shells.transpose(0, 2, 1, 3).reshape(shells * d, -1)
    ridge = 1e-12 * np.diag(normal).reshape(shells, d).max(axis=0) + 1e-200
    target = design @ np.einsum("pde,pe->pd", precision, data)
    return np.linalg.solve(normal + np.diag(np.tile(ridge, shells)), target.ravel()).reshape(shells, d)


def goodness_of_fit(
    survey: Survey, sc_model: np.ndarray | None, cz_model: np.ndarray | None, n_parameters: float
) -> Goodness:
    """Test the total chi2, each pair's and each point, allowing for how many pairs and points there are.

    The warning of a bad fit names the faults of the input that the data point to.
    """
    models = {
        probe: np.asarray(model, float)
        for probe, model in (("sc", sc_model), ("cz", cz_model))
        if getattr(survey, probe) is not None
    }
    data, model = stack_pairs(survey.sc, survey.cz), stack_pairs(models.get("sc"), models.get("cz"))
    n_points = int(np.isfinite(data).sum())
    dof = max(round(n_points - n_parameters), 0)
    if not has_errors(survey):
        unknown = np.full(len(data), np.nan)
        warning = "The survey gives no errors, so the fit cannot be judged and good_fit is false."
        return Goodness(None, dof, None, False, [], [warning], _dataset(survey, models, unknown, unknown))

    errors = PairErrors.of(survey)
    residual = np.where(np.isfinite(data), data - model, 0.0) * errors.inverse_sigma
    pair_chi2 = np.maximum(np.einsum("pd,pde,pe->p", residual, errors.precision, residual), 0)
    pair_chi2 *= errors.correction
    pair_p = errors.pair_p_values(pair_chi2)
    chi2 = float(pair_chi2.sum())
    dataset = _dataset(survey, models, pair_chi2, pair_p)
    if not dof:
        cause = "One photo-z bin leaves" if survey.n_photo == 1 else "The data leave"
        warning = (
            f"{cause} no degrees of freedom ({n_points} points for {n_parameters:.0f} parameters), so "
            "nothing tests the model and good_fit is false. More photo-z bins, or SC too, would test it."
        )
        return Goodness(chi2, 0, None, False, [], [warning], dataset)
    p_value = errors.total_p_value(chi2, dof, shared_variance(survey))

    outlier = np.maximum(np.abs(residual), _spikes(survey, data, model, errors))
    point_p = 2 * special.stdtr(errors.spare[:, None], -outlier)
    bad_points = point_p < FALSE_ALARM / errors.points.sum()
    bad_pairs = pair_p < FALSE_ALARM / len(pair_p)
    good_fit = bool(p_value >= FALSE_ALARM and not bad_pairs.any() and not bad_points.any())

    names, worst, warnings = pair_names(survey), [], []
    if not good_fit:
        by_chi2 = np.argsort(-pair_chi2 / np.maximum(errors.points, 1))
        failing = [p for p in by_chi2 if bad_pairs[p] or bad_points[p].any()]
        worst = (failing or list(by_chi2))[:_MOST_NAMED]
        pairs = ", ".join(
            f"{names[p]} (chi2 {pair_chi2[p]:.0f} for {errors.points[p]} points)" for p in worst
        )
        scales = pair_scales(survey)
        largest = np.argsort(-outlier, axis=None)[: np.clip(bad_points.sum(), 1, _MOST_NAMED)]
        points = ", ".join(
            f"{names[p]} at {_scale_name(scales[p], d)}, {outlier[p, d]:.1f} sigma"
            for p, d in zip(*np.unravel_index(largest, outlier.shape), strict=True)
        )
        warning = (
            f"The model fits the data badly (chi2 = {chi2:.0f} for {dof} degrees of freedom), so n(z) may be "
            f"off by more than its errors. Worst pairs: {pairs}. Worst points: {points}. Check those "
            "measurements, and that the errors include cosmic variance."
        )
        # One warning, so that the likely cause is read together with the misfit.
        warnings.append(" ".join([warning, *misfit_causes(survey, models.get("sc"), models.get("cz"))]))
    elif chi2 < _LEAST_CHI2 * dof and 1 - p_value < FALSE_ALARM:
        warnings.append(
            f"The model fits the data too well (chi2 = {chi2:.0f} for {dof} degrees of freedom). The errors "
            "may be too large, or correlate more than the covariance says, or the data may be noise-free. "
            "The errors of n(z) may then be too wide, and the checks can miss a fault."
        )
    return Goodness(chi2, dof, p_value, good_fit, [names[p] for p in worst], warnings, dataset)


def _spikes(survey: Survey, data: np.ndarray, model: np.ndarray, errors: PairErrors) -> np.ndarray:
    """(pair, d) how many sigma each point stands off a smooth curve through the rest of its pair.

    Amplitudes fitted angle by angle absorb up to 90% of a wrong point in a pair that dominates its
    shell, so residuals alone would miss it. The curve is the strong pairs' median shape, tilted freely.
    """
    signal = np.nan_to_num(model * errors.inverse_sigma).sum(axis=1)
    strong = np.unique([row[signal[row].argmax()] for rows in pair_numbers(survey).values() for row in rows])
    scales = pair_scales(survey)
    scales = scales[:1] * len(scales) if survey.shared_scales else scales
    spikes = np.zeros(data.shape)
    for own in set(scales):  # only pairs measured at the same scales share a shape
        pairs = np.flatnonzero([other is own or other == own for other in scales])
        points = slice(None if own is None else len(own))
        curves = np.nan_to_num(model[np.intersect1d(strong, pairs), points])
        shape = np.median(ratio(curves, np.abs(curves).sum(axis=1, keepdims=True), 0.0), axis=0)
        spikes[pairs, points] = _off_shape(data[pairs, points], shape, own, errors.part(pairs, points))
    return spikes


def _off_shape(data: np.ndarray, shape: np.ndarray, scales: Scales | None, errors: PairErrors) -> np.ndarray:
    ramp = np.linspace(0, 1, len(shape))
    log_scale = ramp if scales is None else np.log(scales.centres / np.median(scales.centres))
    scaled = np.nan_to_num(data) * errors.inverse_sigma

    def off_curve(*tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's chi2 about its curve, and how much freeing each point would lower it."""
        curves = np.column_stack([np.ones_like(shape), shape, *(shape * tilt for tilt in tilts)])
        basis = errors.inverse_sigma[:, :, None] * curves
        basis = ratio(basis, np.linalg.norm(basis, axis=1, keepdims=True), 0.0)
        pulled = errors.precision @ basis
        gram = np.linalg.pinv(basis.swapaxes(1, 2) @ pulled, rcond=1e-10, hermitian=True)
        rough = (errors.precision - pulled @ gram @ pulled.swapaxes(1, 2)) * errors.correction[:, None, None]
        gradient = np.einsum("pde,pe->pd", rough, scaled)
        gain = gradient**2 / np.maximum(np.einsum("pdd->pd", rough), 1e-6)
        return (gradient * scaled).sum(axis=1, keepdims=True), gain

    chi2, gain = off_curve(ramp)
    rest = chi2 - gain
    spike = np.sqrt(gain / np.maximum(rest / np.maximum(errors.points - 4, 1)[:, None], 1))
    # Shells may differ in shape. That is no spike: a bendier curve fits it, or other pairs share it.
    sharp = rest < off_curve(log_scale, log_scale**2)[0] + 2
    alone = gain > 2.5 * np.sort(gain, axis=0)[-min(2, len(gain))]
    return np.where(sharp & alone & (errors.points[:, None] >= 10), spike, 0.0)


def _scale_name(scales: Scales | None, d: int) -> str:
    return f"bin {d + 1}" + (f" ({scales.label(d)})" if scales is not None and d < len(scales) else "")


def _dataset(survey: Survey, models: dict[str, np.ndarray], chi2: np.ndarray, p: np.ndarray) -> xr.Dataset:
    bins = np.arange(survey.n_photo) + 1
    variables, coords = {}, {"photo_j": bins}
    for probe, numbers in pair_numbers(survey).items():
        dims = ("photo_i" if probe == "sc" else "spec_bin", "photo_j")
        coords[dims[0]] = bins if probe == "sc" else survey.spec_numbers
        variables[probe] = xr.Variable((*dims, "d"), models[probe])
        variables[f"{probe}_chi2"] = xr.Variable(dims, chi2[numbers])
        variables[f"{probe}_p_value"] = xr.Variable(dims, p[numbers])
    return xr.Dataset(variables, coords=coords)
