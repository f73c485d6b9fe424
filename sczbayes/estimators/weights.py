"""The paper's extra weights on the data: alpha between the probes, and a power of the angle."""

from numbers import Real

import numpy as np

from ..errors import InputError
from ..survey import Survey
from ..survey.scales import Scales


def covered_photo_bins(survey: Survey) -> np.ndarray:
    """(photo,) whether each photo-z bin's centre lies in a shell that has spectroscopy."""
    return np.isin(np.searchsorted(survey.z_edges, survey.photo_mid, side="right") - 1, survey.spec_rows)


def point_weights(
    survey: Survey,
    alpha: float = 1.0,
    alpha1: float | None = None,
    alpha2: float | None = None,
    theta_power: float | None = None,
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Factors on each point's squared residual: SC (photo, photo, d) and CZ (spec, photo, d).

    `alpha1` weighs the SC pairs whose two bins both have spectroscopy and `alpha2` the others; each
    defaults to `alpha`. Both probes get theta^theta_power, scaled to mean 1; None means no such factor.
    """
    for name, value in (("alpha", alpha), ("alpha1", alpha1), ("alpha2", alpha2)):
        if (value is not None or name == "alpha") and not (_is_number(value) and 1e-12 <= value <= 1e12):  # type: ignore[operator]
            raise InputError(
                f"{name}: must be a positive number (1e-12 to 1e12), not {value!r}. "
                "To leave SC out, set probes to 'cz'."
            )
    if theta_power is not None and not (_is_number(theta_power) and abs(theta_power) <= 10):
        raise InputError(f"theta_power: must be a number from -10 to 10, not {theta_power!r}.")
    sc = cz = None
    if survey.sc is not None:
        covered = covered_photo_bins(survey)
        inside, outside = (alpha if value is None else value for value in (alpha1, alpha2))
        sc = np.where(np.outer(covered, covered), inside, outside)[:, :, None] * _scale_weights(
            survey.sc_scales, theta_power, survey.n_scales
        )
    if survey.cz is not None:
        by_scale = np.array([_scale_weights(own, theta_power, survey.n_scales) for own in survey.cz_scales])
        cz = np.ones(survey.cz.shape) * by_scale[survey.spec_sample, None]
    return sc, cz


def _scale_weights(scales: Scales | None, theta_power: float | None, d: int) -> np.ndarray:
    if not theta_power:
        return np.ones(d)
    if scales is None:
        raise InputError("theta_power: needs the bin centres. Give `theta` or `ell`, or set it to 0.")
    angles = 1 / scales.centres if scales.kind == "ell" else scales.centres
    weights = angles ** float(theta_power)
    return np.r_[weights / weights.mean(), np.ones(d - len(scales))]


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
