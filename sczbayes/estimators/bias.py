"""The linear bias b'(z) of the photometric galaxies, in the paper's four ways."""

import numpy as np
import xarray as xr

from ..data.shell_matter import with_matter
from ..errors import InputError
from ..metrics import half_width
from ..results.record import FitRecord
from ..survey import Survey
from ..survey.validation.values import increasing, numbers
from .amplitude import auto_bias, multiple_of, require_matter, spec_bias
from .random_runs import fit_point

Estimate = tuple[np.ndarray, np.ndarray]  # value and error, each (shell,)


def galaxy_bias(
    result: FitRecord,
    shell_auto: np.ndarray | None = None,
    *,
    scales: tuple[float, float] | None = None,
    refit: bool = True,
) -> xr.Dataset:
    """`bias` and `bias_error` over (estimate, z), for each estimate that the inputs allow.

    - "C_photo": sqrt(C' / C_m), from the fitted SC amplitudes.
    - "C_cross": Cx / (b_spec C_m), from the fitted CZ amplitudes and `spec_auto`; NaN without spectroscopy.
    - "R": the column sums of R, interpolated from photo-z bins to shells. A result without R gets a
      fit by the R method for it, unless `refit` is false.
    - "direct": sqrt(shell_auto / C_m), where `shell_auto` (shell, d) is the photometric sample's
      auto-correlation in true-z shells, which only a simulation knows.

    The ratios are least-squares fits over `scales` (lowest, highest), in degrees or in ell; default all.
    """
    survey, posterior = with_matter(result.survey), result.posterior
    matter = require_matter(survey, "the galaxy bias")
    bands = np.asarray(result.tree["bands/weights"]) if "bands" in result.tree.children else None
    on_scales = _within(survey, scales, None)
    estimates: dict[str, Estimate] = {}

    def multiples(name: str, rows: np.ndarray | slice) -> np.ndarray:
        """(draw, row) the fitted amplitudes over the matter correlation."""
        draws = posterior[name].values.reshape(-1, *posterior[name].shape[2:])
        if bands is None or posterior[name].dims[-1] == "d":
            return multiple_of(draws, matter[rows], on_scales)
        # Dividing by each band's norm makes this the same fit as on unbanded amplitudes.
        return multiple_of(
            draws, matter[rows] @ bands.T, _within(survey, scales, bands) / (bands**2).sum(axis=1)
        )

    if "C_photo" in posterior:
        estimates["C_photo"] = _centre(np.sqrt(np.maximum(multiples("C_photo", slice(None)), 0)))
    if "C_cross" in posterior and _knows_spec_bias(survey):
        product, product_error = _centre(multiples("C_cross", survey.spec_rows))
        b_spec, b_spec_error = spec_bias(survey, on_scales)
        value, error = np.full((2, survey.n_shells), np.nan)
        value[survey.spec_rows] = product / b_spec
        error[survey.spec_rows] = np.hypot(product_error, product * b_spec_error / b_spec) / b_spec
        estimates["C_cross"] = value, error
    if (refit or "R" in posterior) and (R := _draws_of_r(result)) is not None:
        estimates["R"] = _centre(
            np.array([np.interp(survey.z_mid, survey.photo_mid, b) for b in R.sum(axis=1)])
        )
    if shell_auto is not None:
        shell_auto = numbers("shell_auto", shell_auto)
        if shell_auto.shape != matter.shape:
            raise InputError(
                f"shell_auto: expected shape {matter.shape}, which is (shell, d), found {shell_auto.shape}."
            )
        estimates["direct"] = auto_bias(survey, shell_auto, np.arange(survey.n_shells), on_scales)
    if not estimates:
        raise InputError(
            "the galaxy bias from CZ alone needs correlations in shells, and `spec_auto` or `bias`."
        )
    table = np.array(list(estimates.values()))
    return xr.Dataset(
        {"bias": (("estimate", "z"), table[:, 0]), "bias_error": (("estimate", "z"), table[:, 1])},
        coords={"estimate": list(estimates), "z": survey.z_mid},
    )


def _knows_spec_bias(survey: Survey) -> bool:
    given = survey.spec_auto is not None or survey.spec_bias is not None
    return given and survey.slices_are_shells and not survey.spec_normalised.any()


def _centre(draws: np.ndarray) -> Estimate:
    return np.median(draws, axis=0), half_width(draws)


def _within(survey: Survey, scales: tuple[float, float] | None, bands: np.ndarray | None) -> np.ndarray:
    """1 for each scale, or band, whose centre lies in the range; 0 for the others."""
    if scales is None:
        return np.ones(survey.n_scales if bands is None else len(bands))
    centres = survey.ell if survey.theta is None else survey.theta
    limits = increasing("scales", scales)
    if centres is None or len(limits) != 2:
        raise InputError("scales: give (lowest, highest), and `theta` or `ell` in the survey file.")
    if bands is not None:
        centres = np.abs(bands) @ centres / np.abs(bands).sum(axis=1)
    inside = (limits[0] <= centres) & (centres <= limits[1])
    if not inside.any():
        raise InputError(
            f"scales: {scales} holds none of the fit's scales, {centres.round(3).tolist()}. Widen it."
        )
    return inside.astype(float)


def _draws_of_r(result: FitRecord) -> np.ndarray | None:
    """(draw, shell, photo), or None if the R method cannot run on this survey."""
    survey = result.survey
    if "R" not in result.posterior:
        if survey.cz is not None and not _knows_spec_bias(survey):
            if survey.sc is None:
                return None
            survey = survey.select("sc")
        result = fit_point(survey, "mu-r", draws=50, seed=result.settings["seed"])
    return result.posterior["R"].values.reshape(-1, survey.n_shells, survey.n_photo)
