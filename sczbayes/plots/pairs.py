"""Every pair's data against redshift, with the model split into its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from ..results.record import FitRecord, shell_fractions, stored
from ._panels import ZERO, Panels, Pen, padded_range
from ._style import BLUE, GREEN, INK, ORANGE, SKY, VERMILION, chosen_bins, reference_colours
from .data import chosen_probe


@dataclass(frozen=True)
class PairMeans:
    """Each pair's correlation averaged over scales: (row, photo), NaN where nothing was measured."""

    data: np.ndarray
    error: np.ndarray
    model: np.ndarray
    parts: dict[str, np.ndarray]  # of the model, such as lensing. The rest of it is clustering


def pair_means(result: FitRecord, probe: str) -> PairMeans:
    """All pairs of a sample weigh the scales alike, by signal over variance, so that they can be compared."""
    survey, model = result.survey, stored(result, "model_fit", probe)
    data, error, covariance = (getattr(survey, probe + suffix) for suffix in ("", "_error", "_covariance"))
    measured = np.isfinite(data) & np.isfinite(model)
    samples = survey.spec_sample if probe == "cz" else np.zeros(len(data), int)
    variance = np.where(measured, 1 if error is None else error**2, 0)
    signal, weights = np.abs(np.where(measured, model, 0)), np.zeros(data.shape)
    for rows in samples == np.unique(samples)[:, None]:
        noise = variance[rows].sum(axis=(0, 1))
        weights[rows] = (signal[rows].sum(axis=(0, 1)) + 1e-300) / np.where(noise > 0, noise, np.inf)
    total = (weights * measured).sum(axis=-1, keepdims=True)
    weights = weights * measured / np.where(total > 0, total, np.nan)

    def mean(values: np.ndarray) -> np.ndarray:
        return (weights * np.where(measured, values, 0)).sum(axis=-1)

    if covariance is not None:
        spread = np.sqrt(np.einsum("rpd,rpde,rpe->rp", weights, np.nan_to_num(covariance), weights))
    else:
        spread = np.sqrt(mean(weights * variance)) * (np.nan if error is None else 1)
    parts = {
        str(name).removeprefix(f"{probe}_").replace("_", " "): mean(part.values)
        for name, part in result.tree["model_fit"].data_vars.items()
        if str(name).startswith(f"{probe}_") and part.shape == model.shape and np.nan_to_num(part).any()
    }
    return PairMeans(mean(data), spread, mean(model), parts)


def pairs_by_redshift(
    result: FitRecord,
    ax: Axes | None = None,
    *,
    probe: str | None = None,
    photo_bins: Sequence[int] | None = None,
) -> Axes:
    """Each photo-z bin's correlation with every other sample of "sc" or "cz", against that one's redshift.

    Each pair is averaged over scales. The lines are the best model, and its parts, such as clustering
    and lensing. The vertical scale turns logarithmic a few errors from zero, so that both show.
    """
    survey, probe = result.survey, chosen_probe(result, probe)
    chosen, means = chosen_bins("photo_bins", photo_bins, survey.n_photo), pair_means(result, probe)
    if probe == "cz":
        z, samples, styles = survey.spec_edges.mean(axis=1), survey.spec_sample, reference_colours(survey)
    else:
        z, samples, styles = (
            survey.z_mid @ shell_fractions(result),
            np.zeros(survey.n_photo),
            [("", INK, "o")],
        )
    parts = {Pen(BLUE, "model", 1.3): means.model}
    if means.parts:
        parts[Pen(GREEN, "clustering", 1, "--")] = means.model - sum(means.parts.values())
    for (name, part), colour in zip(means.parts.items(), cycle((VERMILION, ORANGE, SKY))):
        parts[Pen(colour, name, 1)] = part

    errors = means.error[np.isfinite(means.error)]
    width = 3 * float(np.median(errors)) if errors.size else 0
    shown = [np.zeros(1), *(values[:, chosen] for values in (means.data, *parts.values()))]
    y_range = np.array(padded_range(*shown))
    if width and np.abs(y_range).max() > 20 * width:
        y_range = width * np.sinh(padded_range(-1, *(np.arcsinh(values / width) for values in shown)))
    else:
        width = 0
    x_range = padded_range(z)
    panels = Panels(ax, [f"photo-z bin {j + 1}" for j in chosen], x_range, y_range, width)
    for panel, j in enumerate(chosen):
        panels.line(panel, x_range, 0, ZERO)
        for sample, (name, colour, marker) in enumerate(styles):
            rows = np.flatnonzero((samples == sample) & np.isfinite(means.data[:, j]))
            rows = rows[np.argsort(z[rows])]
            x = z[rows] if len(rows) != 1 else z[rows] + 0.02 * np.ptp(x_range) * np.array([-1, 1])
            for pen, values in parts.items():
                panels.line(panel, x, values[rows, j], pen)
            pen = Pen(colour, name or "data", marker=marker)
            panels.points(panel, z[rows], means.data[rows, j], means.error[rows, j], pen)
    x_label = "redshift of the reference slice" if probe == "cz" else "mean redshift of the other photo-z bin"
    return panels.finish(x_label, f"mean {probe.upper()} correlation")
