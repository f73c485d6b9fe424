"""A survey as a list of pairs of bins: SC pairs i <= j row by row, then CZ pairs."""

import numpy as np

from ..survey import Survey
from ..survey import pair_order as samples
from ..survey.pair_order import stack_pairs
from ..survey.scales import Scales


def pair_numbers(survey: Survey) -> dict[str, np.ndarray]:
    """For each probe, (row, photo) indices that undo `stack_pairs`."""
    sc, cz = samples.pair_numbers(survey.n_photo, len(survey.spec_rows), survey.sc is not None)
    return {probe: {"sc": sc, "cz": cz}[probe] for probe in survey.probes.split("+")}


def pair_names(survey: Survey) -> list[str]:
    bins = range(1, survey.n_photo + 1)
    sc = [f"photo {i} x photo {j}" for i in bins for j in bins if i <= j and survey.sc is not None]
    return sc + [f"{row} x photo {j}" for row in survey.spec_labels for j in bins]


def pair_scales(survey: Survey) -> list[Scales | None]:
    """The scales of each pair, None where they are not stated."""
    n_sc = 0 if survey.sc is None else survey.n_photo * (survey.n_photo + 1) // 2
    samples_of_rows = () if survey.cz is None else survey.spec_sample
    return [survey.sc_scales] * n_sc + [
        survey.cz_scales[n] for n in np.repeat(samples_of_rows, survey.n_photo)
    ]


def has_errors(survey: Survey) -> bool:
    return all(getattr(survey, f"{probe}_error") is not None for probe in pair_numbers(survey))


def pair_errors(survey: Survey) -> np.ndarray:
    """(pair, d) standard deviations, 0 at masked points."""
    error = stack_pairs(survey.sc_error, survey.cz_error)
    return np.where(np.isfinite(stack_pairs(survey.sc, survey.cz)) & np.isfinite(error), error, 0.0)


def pair_correlations(survey: Survey) -> np.ndarray:
    """(pair, d, d) correlation between each pair's angles; the identity where the survey gives none."""
    d = survey.n_scales
    usable = pair_errors(survey) > 0
    blocks = np.tile(np.eye(d), (len(usable), 1, 1))
    for probe, numbers in pair_numbers(survey).items():
        if (given := getattr(survey, f"{probe}_covariance")) is not None:
            blocks[numbers] = given
    variance = np.einsum("pdd->pd", blocks)
    usable &= variance > 0
    sigma = np.sqrt(np.where(usable, variance, 1.0))
    both = usable[:, :, None] & usable[:, None, :]
    return np.where(both, blocks / (sigma[:, :, None] * sigma[:, None, :]), np.eye(d))


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float) -> np.ndarray:
    """top / bottom, and `otherwise` where no data make `bottom` positive."""
    result = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=result, where=bottom > 0)
