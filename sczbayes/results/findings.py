"""What limits a fit's mean redshifts, in the numbers and words that the tables and plots share."""

from dataclasses import dataclass

import numpy as np

from ..survey import Survey
from .quantities import MEAN, Quantity
from .record import FitRecord, central_nz

_LOW_DATA_SHARE = 0.5  # below this, the prior knows more about a mean than the data do


@dataclass(frozen=True)
class Source:
    """A source of error in the summary's `error_budget`."""

    title: str
    remedy: str = ""


# A fit's summary describes its model's own sources. These serve for the shells, and for older fits.
SOURCES = {
    "noise": Source("noise", "More area or more spectra would reduce it."),
    "bias_evolution": Source(
        "bias evolution", "Clustering can hardly measure it: outside knowledge (bias_slope) would help."
    ),
    "magnification": Source("magnification", "Better number-count slopes would reduce it."),
    "tails": Source("tails", "Spectra over a wider range, or an n(z) from colours, would reduce it."),
    "shell_width": Source("shell width", "Narrower shells would reduce it."),
}


def error_budget(result: FitRecord, quantity: Quantity = MEAN) -> dict[Source, np.ndarray]:
    """(tomo,) the quantity's error from each source. Empty if the fit has no such budget."""
    summary = result.summary
    sources = SOURCES | {
        key: Source(source["title"], source.get("remedy") or "")
        for key, source in (summary.get("error_sources") or {}).items()
    }
    return {
        sources.get(key, Source(key.replace("_", " "))): np.array(errors, float)
        for key, errors in (summary.get(quantity.budget or "") or {}).items()
    }


def variance_shares(budget: dict[Source, np.ndarray]) -> np.ndarray:
    """(source, tomo) each source's part of the variance. An undefined error counts as none."""
    variances = np.nan_to_num(list(budget.values())) ** 2
    total = variances.sum(axis=0)
    return variances / np.where(total > 0, total, 1)


def spectra_ranges(survey: Survey, photo_bins: tuple[int, ...] | None = None) -> np.ndarray:
    """(n, 2) the separate ranges of redshift with CZ data for any of these photo-z bins, by default all."""
    ranges: list[list[float]] = []
    if survey.cz is not None:
        cz = survey.cz if photo_bins is None else survey.cz[:, np.array(photo_bins) - 1]
        for low, high in sorted(survey.spec_edges[np.isfinite(cz).any(axis=(1, 2))].tolist()):
            if ranges and low <= ranges[-1][1] + 1e-9:
                ranges[-1][1] = max(ranges[-1][1], high)
            else:
                ranges.append([low, high])
    return np.reshape(ranges, (-1, 2))


def uncovered_fraction(result: FitRecord) -> np.ndarray:
    """(tomo,) the fraction of each bin's galaxies at redshifts that no spectra reach."""
    survey, edges, fractions = result.survey, result.survey.z_edges, []
    for group, nz in zip(survey.tomography, central_nz(result).T, strict=True):
        low, high = spectra_ranges(survey, group).T[..., None]
        covered = (np.minimum(high, edges[1:]) - np.maximum(low, edges[:-1])).clip(0).sum(axis=0)
        fractions.append((np.diff(edges) - covered).clip(0) @ nz)
    return np.array(fractions)


def limits(result: FitRecord) -> list[str]:
    """Sentences on what limits the mean redshifts, the source that leads in the most bins first."""
    sentences = []
    if budget := error_budget(result):
        shares = variance_shares(budget)
        leader = np.where(shares.any(axis=0), shares.argmax(axis=0), -1)
        for index, source in sorted(enumerate(budget), key=lambda item: -(leader == item[0]).sum()):
            if (bins := leader == index).any():
                sentence = (
                    f"The largest source of error in {bin_list(bins)} is {source.title} "
                    f"({_percentages(shares[index, bins])} of the variance). {source.remedy}"
                )
                sentences.append(sentence.strip())
    elif result.summary["method"] == "bayes":
        sentences.append("This fit has no error budget. Its errors hold only the effects in its model.")
    else:
        sentences.append("These errors leave out effects that the Bayesian fit models, such as lensing.")
    shares = np.array(result.summary.get("data_share") or (), float)
    if (bins := shares < _LOW_DATA_SHARE).any():
        sentences.append(
            f"The prior sets much of the mean of {bin_list(bins)}: the data remove only "
            f"{_percentages(shares[bins])} of its variance."
        )
    if result.survey.cz is None:
        sentences.append("No spectra were used.")
    elif (bins := (outside := uncovered_fraction(result)) > 0.01).any():
        part = _percentages(outside[bins])
        sentences.append(f"Redshifts without spectra hold {part} of the galaxies in {bin_list(bins)}.")
    return sentences


def unreached_note(result: FitRecord) -> str:
    """Where no data constrain n(z), and how few galaxies there would matter. Empty if nowhere."""
    unreached = result.summary.get("unreached") or {}
    if not (ranges := unreached.get("z_ranges")):
        return ""
    note = f"No data reach z = {', '.join(f'{low:.3g}-{high:.3g}' for low, high in ranges)}."
    shares = [
        f"{100 * share:.2g}% of bin {number}"
        for number, share in enumerate(unreached.get("share") or (), 1)
        if share is not None and share < 0.995
    ]
    return note + f" The share there that would move a mean by its error is {', '.join(shares)}." * bool(
        shares
    )


def imaging_note(result: FitRecord) -> str:
    """What the imaging term found. Empty if the model had none."""
    if not (imaging := result.summary.get("imaging")):
        return ""
    pairs = np.array([imaging["share"], imaging["share_error"]], float).T
    shares = ", ".join(f"{share:.1%} +- {error:.1%}" for share, error in pairs)
    return (
        f"Imaging systematics were {'detected' if imaging['detected'] else 'not detected'}. "
        f"On the widest scales, their share of each photo-z bin's auto-correlation is {shares}."
    )


def bin_list(chosen: np.ndarray) -> str:
    """Words such as 'bins 1-3, 5' from a mask over bins."""
    if not chosen.any():
        return "no bin"
    if chosen.all() and len(chosen) > 1:
        return "every bin"
    return f"bin{'s' * int(chosen.sum() > 1)} {_number_ranges(tuple(np.flatnonzero(chosen) + 1))}"


def photo_range(edges: np.ndarray | None, group: tuple[int, ...]) -> str:
    """The photo-z range of a tomographic bin, in pieces where its bins do not touch; or their numbers."""
    if edges is None:
        return _number_ranges(group)
    return ", ".join(f"{edges[a - 1]:.4g}-{edges[b]:.4g}" for a, b in _runs(group))


def _runs(numbers: tuple[int, ...]) -> list[tuple[int, int]]:
    starts = [j for j in sorted(numbers) if j - 1 not in numbers]
    ends = [j for j in sorted(numbers) if j + 1 not in numbers]
    return list(zip(starts, ends, strict=True))


def _number_ranges(numbers: tuple[int, ...]) -> str:
    return ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in _runs(numbers))


def _percentages(fractions: np.ndarray) -> str:
    low, high = (f"{100 * value:.0f}" for value in (fractions.min(), fractions.max()))
    return f"{high}%" if low == high else f"{low}-{high}%"
