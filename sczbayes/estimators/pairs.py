"""A survey as a list of pairs of bins: SC pairs i <= j row by row, then CZ pairs."""

import numpy as np

from ..survey import Survey


def stack_pairs(sc: np.ndarray | None, cz: np.ndarray | None) -> np.ndarray:
    """(photo, photo, ...) and (spec, photo, ...) -> (pair, ...)."""
    parts = []
    if sc is not None:
        parts.append(sc[np.triu_indices(len(sc))])
    if cz is not None:
        parts.append(cz.reshape(-1, *cz.shape[2:]))
    return np.concatenate(parts)


def pair_numbers(survey: Survey) -> dict[str, np.ndarray]:
    """For each probe, (row, photo) indices that undo `stack_pairs`."""
    numbers, start = {}, 0
    if survey.sc is not None:
        i, j = np.triu_indices(survey.n_photo)
        numbers["sc"] = np.empty((survey.n_photo, survey.n_photo), int)
        numbers["sc"][i, j] = numbers["sc"][j, i] = np.arange(len(i))
        start = len(i)
    if survey.cz is not None:
        numbers["cz"] = start + np.arange(len(survey.cz) * survey.n_photo).reshape(-1, survey.n_photo)
    return numbers


def pair_names(survey: Survey) -> list[str]:
    bins = range(1, survey.n_photo + 1)
    sc = [f"photo {i} x photo {j}" for i in bins for j in bins if i <= j and survey.sc is not None]
    return sc + [f"spec {k + 1} x photo {j}" for k in survey.spec_rows for j in bins]


def has_errors(survey: Survey) -> bool:
    return all(getattr(survey, f"{probe}_error") is not None for probe in pair_numbers(survey))


def pair_errors(survey: Survey) -> np.ndarray:
    """(pair, d) standard deviations, 0 at masked points."""
    error = stack_pairs(
        *(None if getattr(survey, p) is None else getattr(survey, f"{p}_error") for p in ("sc", "cz"))
    )
    return np.where(np.isfinite(stack_pairs(survey.sc, survey.cz)) & np.isfinite(error), error, 0.0)


def pair_correlations(survey: Survey) -> np.ndarray:
    """(pair, d, d) correlation between each pair's angles; the identity where the survey gives none."""
    d = survey.n_scales
    usable = pair_errors(survey) > 0
    blocks = np.tile(np.eye(d), (len(usable), 1, 1))
    for probe, numbers in pair_numbers(survey).items():
        given, samples = getattr(survey, f"{probe}_covariance"), getattr(survey, f"{probe}_realisations")
        if given is not None:
            blocks[numbers] = given
        elif survey.covariance is not None:
            blocks[numbers] = survey.covariance.reshape(len(usable), d, -1, d)[numbers, :, numbers]
        elif samples is not None:
            deviations = np.moveaxis(samples - samples.mean(axis=0), 0, -1)
            blocks[numbers] = deviations @ deviations.swapaxes(-1, -2)
    variance = np.einsum("pdd->pd", blocks)
    usable &= variance > 0
    sigma = np.sqrt(np.where(usable, variance, 1.0))
    both = usable[:, :, None] & usable[:, None, :]
    return np.where(both, blocks / (sigma[:, :, None] * sigma[:, None, :]), np.eye(d))


def realisation_count(survey: Survey) -> int | None:
    """How many realisations the errors were estimated from, if that is known."""
    samples = survey.cz_realisations if survey.sc_realisations is None else survey.sc_realisations
    return survey.n_realisations or (None if samples is None else len(samples))
