"""ArviZ's trace, rank and energy plots, drawn directly: importing ArviZ takes longer than a report."""

from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..errors import InputError
from ..results.record import FitRecord, stored, term_draws
from ._style import BLUE, INK, ORANGE, RED, axes_or_new, bin_index, colours, few_ticks, legend_above, plain

MAX_LANES = 6
MAX_ENTRIES = 1000  # of users' sites, among which the worst are sought
LANE_HEIGHT = 7  # standard deviations


def trace(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Each chain's standardised mean z, for up to six bins that mix worst. Red ticks are divergences."""
    ax, shown = _traces(result, ax, stored(result, "posterior", "mean_z"))
    ax.set_yticks(range(len(shown)), [f"bin {index + 1}" for index in shown])
    ax.set_ylabel("mean z, standardised")
    return ax


def term_trace(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The same as `trace`, for the sites of your own terms."""
    if not (entries := dict(islice(term_draws(result), MAX_ENTRIES))):
        raise InputError("term_trace: this fit has no sites of your own. Give `terms` to `sczbayes.fit`.")
    ax, shown = _traces(result, ax, np.stack(list(entries.values()), axis=-1))
    for lane, index in enumerate(shown):  # inside the axes, as a name may be of any length
        label = plain(list(entries)[index])
        ax.text(0.005, lane + 0.4, label, size="small", transform=ax.get_yaxis_transform(), clip_on=True)
    ax.set(yticks=[], ylabel="value, standardised")
    return ax


def _traces(result: FitRecord, ax: Axes | None, draws: np.ndarray) -> tuple[Axes, np.ndarray]:
    """Draw a lane for each of the worst entries of `draws` (chain, draw, entry), and return their indices."""
    ax, (n_chains, n_draws, _) = axes_or_new(ax), draws.shape
    shown = np.sort(_worst_mixing_first(draws)[:MAX_LANES])
    spread = draws.std(axis=(0, 1))
    scaled = (draws - draws.mean(axis=(0, 1))) / np.where(spread > 0, spread, 1) / LANE_HEIGHT
    x = np.arange(0, n_draws, 1 + n_draws // 700)  # a page shows no more
    lines = [np.c_[x, lane + chain[x, index]] for lane, index in enumerate(shown) for chain in scaled]
    ax.add_collection(LineCollection(lines, colors=colours(n_chains), linewidths=0.5, alpha=0.75))
    if "sample_stats" in result.tree.children:
        diverged = np.flatnonzero(stored(result, "sample_stats", "diverging").any(axis=0))
        ax.plot(diverged, np.full(len(diverged), -0.6), "|", color=RED, ms=8)
    ax.set(xlim=(0, max(n_draws - 1, 1)), ylim=(-0.7, len(shown) - 0.3), xlabel="draw")
    few_ticks(ax.xaxis)
    return ax, shown


def rank(result: FitRecord, ax: Axes | None = None, *, tomo_bin: int | None = None) -> Axes:
    """Each chain's histogram of the pooled ranks of one mean z, by default the one that mixes worst.

    Chains that agree are flat. A single chain is compared between its halves.
    """
    draws = stored(result, "posterior", "mean_z")
    worst = _worst_mixing_first(draws)[0]
    index = worst if tomo_bin is None else bin_index("tomo_bin", tomo_bin, draws.shape[-1])
    ax, single = axes_or_new(ax), len(draws) == 1 and draws.shape[1] > 1
    chains = (_halves(draws) if single else draws)[..., index]
    ordered = np.sort(chains, axis=None)
    ranks = (np.searchsorted(ordered, chains, "left") + np.searchsorted(ordered, chains, "right")) / 2
    edges = np.linspace(0, chains.size, min(20, max(chains.shape[1] // 10, 2)) + 1)
    counts = np.array([np.histogram(row, edges)[0] for row in ranks])
    heights, lanes = 0.9 * counts / counts.max(), np.arange(len(chains)) + 1
    for lane, height, colour in zip(lanes, heights, colours(len(chains)), strict=True):
        ax.stairs(lane + height, edges, baseline=lane, fill=True, color=colour, alpha=0.75)
    ax.hlines(lanes + heights.mean(), 0, chains.size, colors=INK, linestyles="--", linewidths=0.8)
    ax.set_yticks(lanes + heights.mean() / 2, map(str, lanes))
    ax.set(xlim=(0, chains.size), xlabel=f"rank of mean z, bin {index + 1}")
    ax.set_ylabel("half of the chain" if single else "chain")
    few_ticks(ax.xaxis)
    return ax


def energy(result: FitRecord, ax: Axes | None = None) -> Axes:
    """The marginal energy against its steps. Steps far narrower, or BFMI < 0.3, mean slow exploration."""
    if "sample_stats" not in result.tree.children:
        raise InputError("energy: this result was not sampled with NUTS. Fit with method='bayes'.")
    ax, values = axes_or_new(ax), stored(result, "sample_stats", "energy")
    steps = np.diff(values, axis=1)
    for sample, colour, label in ((values - values.mean(), BLUE, "marginal"), (steps, ORANGE, "transition")):
        ax.fill_between(*_density(sample), color=colour, alpha=0.5, lw=0, label=label)
    if steps.size and (variance := values.var(axis=1, ddof=1)).all():
        ax.plot([], [], " ", label=f"lowest BFMI {((steps**2).mean(axis=1) / variance).min():.2f}")
    ax.set(xlabel="energy − its mean, or step in energy", ylabel="density", yticks=[], ylim=(0, None))
    few_ticks(ax.xaxis)
    legend_above(ax, 3)
    return ax


def _density(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Gaussian kernel estimate with Silverman's width, from a fine histogram."""
    sample = sample[np.isfinite(sample)]
    if sample.size < 2 or not sample.std():
        return np.zeros(1), np.zeros(1)
    width = 1.06 * sample.std() * sample.size**-0.2
    counts, edges = np.histogram(sample, 150, (sample.min() - 3 * width, sample.max() + 3 * width))
    x = (edges[1:] + edges[:-1]) / 2
    kernel = np.exp(-0.5 * ((x[:, None] - x) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return x, kernel @ counts / sample.size


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, half : 2 * half]])


def _worst_mixing_first(draws: np.ndarray) -> np.ndarray:
    """Bins in falling order of split R-hat, which grows with the variance between half-chains."""
    if draws.shape[1] < 2:
        return np.arange(draws.shape[-1])
    between, total = _halves(draws).mean(axis=1).var(axis=0), draws.var(axis=(0, 1))
    return np.argsort(-between / np.where(total > 0, total, 1), kind="stable")
