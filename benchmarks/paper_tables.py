"""The tables and the figure of the paper's tests, from the studies that paper.py runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from sczbayes.outputs.figures import house_style

SAMPLES = {"sparse": "0.5%", "fiducial": "1%", "dense": "5%"}
CUTS = {"1-8": "9–10", "1-6": "7–10"}
ALPHAS = [0.001, 0.01, 0.1, 0.3, 1, 3, 10, 100, 1000]
ALPHA1, ALPHA2 = [0.1, 1, 10], [0.01, 0.1, 1, 10, 100]
# Table 2 of Zheng et al. (arXiv:2409.12009): 1000 e_z and its scatter in the five bins, by our case.
PUBLISHED = {
    ("fiducial", "sc"): "4.7±1.2 5.8±1.4 6.4±1.4 6.3±1.4 6.1±1.8",
    ("sparse", "cz"): "21.3±4.6 9.6±3.3 0.5±2.3 -4.4±2.6 -7.5±4.6",
    ("fiducial", "cz"): "12.2±5.9 4.9±2.8 -0.5±2.5 -2.1±2.6 -2.3±4.1",
    ("dense", "cz"): "9.0±4.8 3.9±2.5 -0.3±1.8 -1.5±1.9 -2.2±2.7",
    ("sparse", "joint"): "3.6±2.0 3.4±1.5 2.9±1.4 3.1±1.4 3.9±2.0",
    ("fiducial", "joint"): "3.6±2.0 3.2±1.5 2.4±1.3 2.5±1.3 3.5±2.2",
    ("dense", "joint"): "3.4±2.3 2.4±1.5 1.5±1.2 1.5±1.2 2.5±1.7",
    ("coarse", "algorithm method=old-nmf"): "12.8±4.7 17.1±5.0 18.8±3.9 17.1±4.9 11.8±4.0",
    ("fiducial", "missing spec_bins=1-8"): "3.3±1.7 3.0±1.3 2.6±1.3 2.5±1.4 3.2±2.3",
    ("fiducial", "missing spec_bins=1-6"): "3.1±1.4 2.8±1.4 2.5±1.2 3.4±1.4 4.5±2.1",
}
Case = tuple[str, str]  # the labels of a survey and a method in a study's tables
Rows = dict[str, Case]


@dataclass(frozen=True)
class Findings:
    summary: pd.DataFrame
    bins: pd.DataFrame
    bias: dict[str, xr.Dataset]  # by method

    def case(self, survey: str, method: str) -> pd.Series | None:
        found = self.summary[(self.summary["survey"] == survey) & (self.summary["method"] == method)]
        return found.iloc[0] if len(found) else None

    def l1(self, survey: str, method: str) -> float:
        return np.nan if (case := self.case(survey, method)) is None else case["l1"]

    def per_bin(self, case: Case, column: str) -> pd.DataFrame:
        """(realisation, tomographic bin)."""
        rows = self.bins[(self.bins["survey"] == case[0]) & (self.bins["method"] == case[1])]
        return rows.pivot(index="realisation", columns="tomo_bin", values=column)

    def alpha_scan(self, survey: str) -> list[float]:
        return [self.l1(survey, f"weighted alpha={alpha}") for alpha in ALPHAS]

    def split_scan(self, survey: str, cut: str, alpha1: float) -> list[float]:
        return [
            self.l1(survey, f"split spec_bins={cut} alpha1={alpha1} alpha2={alpha2}") for alpha2 in ALPHA2
        ]


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def shifts(findings: Findings, rows: Rows) -> str:
    """1000 e_z, mean and scatter over realisations, above the paper's where it has the case."""
    lines = []
    for label, case in rows.items():
        if len(e_z := 1000 * findings.per_bin(case, "e_z")):
            lines.append([label, "here", *(f"{e_z[n].mean():.1f}±{e_z[n].std():.1f}" for n in e_z)])
        if case in PUBLISHED:
            lines.append(["", "*paper*", *(f"*{cell}*" for cell in PUBLISHED[case].split())])
    return markdown(["Method", "Source", "Bin 1", "Bin 2", "Bin 3", "Bin 4", "Bin 5"], lines)


def accuracy(findings: Findings, rows: Rows) -> str:
    lines = []
    for label, case in rows.items():
        if (row := findings.case(*case)) is None:
            continue
        troubles = {"failed": "failed", "unconverged": "unconverged", "bad_fits": "bad"}
        fits = ", ".join([str(row["fits"]), *(f"{row[k]} {word}" for k, word in troubles.items() if row[k])])
        by_bin = " ".join(f"{l1:.2f}" for l1 in findings.per_bin(case, "l1").mean())
        normalised = np.median(findings.per_bin(case, "l1_over_sigma")) if row["fits"] else np.nan
        l1, e_z = f"{row['l1']:.2f}±{row['l1_se']:.2f}", f"{1000 * row['rms_e_z']:.1f}"
        lines.append([label, l1, by_bin, f"{normalised:.0f}", e_z, f"{row['pull_rms']:.1f}", fits])
    return markdown(["Method", "L1", "L1 by bin", "Σ\\|ΔP\\|/σ", "rms e_z ×10³", "rms pull", "Fits"], lines)


def scan_cells(values: Sequence[float], posterior: float) -> list[str]:
    cells = [f"**{l1:.2f}**" if l1 == min(values) else f"{l1:.2f}" for l1 in values]
    return cells + ["–" if np.isnan(posterior) else f"{posterior:.2f}"]


def bias_table(findings: Findings) -> str:
    names = {"C_photo": "from C′", "C_cross": "from Cx", "R": "from R", "direct": "direct"}
    point = findings.bias["mu"]
    lines = [["Simulation's input", *(f"{b:.2f}" for b in point["truth"].values)]]
    for method, table in findings.bias.items():
        for estimate in table["estimate"].values if method == "mu" else ["C_photo", "C_cross"]:
            row = table.sel(estimate=estimate)
            pairs = zip(row["bias"].values, row["bias_error"].values, strict=True)
            label = names[estimate] if method == "mu" else f"**Posterior**, {names[estimate]}"
            lines.append([label[0].upper() + label[1:], *(f"{b:.2f}±{error:.2f}" for b, error in pairs)])
    return markdown(["z", *(f"{z:.3f}" for z in point["z"].values)], lines)


def tables(findings: Findings) -> dict[str, str]:
    """By the names of the page's markers."""
    posterior_sc = {"**Posterior**, SC": ("fiducial", "posterior-one probes=sc")}
    probes: Rows = {
        "SC": ("fiducial", "sc"),
        **{f"CZ, {share}": (name, "cz") for name, share in SAMPLES.items()},
        **{f"SC+CZ, {share}": (name, "joint") for name, share in SAMPLES.items()},
        **posterior_sc,
        "**Posterior**, CZ, 1%": ("fiducial", "posterior-one probes=cz"),
        **{f"**Posterior**, SC+CZ, {share}": (name, "posterior") for name, share in SAMPLES.items()},
    }
    algorithms: Rows = {
        f"{label}, Δz = {width}": (survey, f"algorithm method={method}")
        for survey, width in (("coarse", 0.1), ("fiducial", 0.05))
        for label, method in (("P", "mu"), ("R", "mu-r"), ("Old NMF", "old-nmf"))
    } | {"**Posterior**, Δz = 0.05": posterior_sc["**Posterior**, SC"]}
    missing: Rows = {
        f"{label}, no shells {shells}": ("fiducial", f"{method} spec_bins={cut}")
        for label, method in (("SC+CZ", "missing"), ("**Posterior**", "posterior-missing"))
        for cut, shells in CUTS.items()
    }
    three = {"SC": "sc", "CZ": "cz", "SC+CZ": "joint"}
    outlying: Rows = {label: ("raw", method) for label, method in three.items()}
    outlying |= {
        "**Posterior**": ("raw", "posterior"),
        "**Posterior**, `outer-shells`": ("raw", "posterior-outer"),
    }
    negatives: Rows = {
        f"{label}, {how}": ("fiducial", prefix + method)
        for label, method in three.items()
        for how, prefix in (("as they are", ""), ("clipped", "clipped-"))
    } | {"**Posterior**, as they are": ("fiducial", "posterior")}
    alpha_rows = [
        [share, *scan_cells(findings.alpha_scan(name), findings.l1(name, "posterior"))]
        for name, share in SAMPLES.items()
    ]
    split_rows = []
    for cut, alpha1 in product(CUTS, ALPHA1):
        posterior = findings.l1("fiducial", f"posterior-missing spec_bins={cut}")
        split_rows.append(
            [CUTS[cut], alpha1, *scan_cells(findings.split_scan("fiducial", cut, alpha1), posterior)]
        )
    compared = {"probes": probes, "algorithms": algorithms, "missing": missing, "outlying": outlying}
    return {
        **{
            name: f"{shifts(findings, rows)}\n\n{accuracy(findings, rows)}" for name, rows in compared.items()
        },
        "negatives": accuracy(findings, negatives),
        "alpha": markdown(["Sample", f"α = {ALPHAS[0]}", *ALPHAS[1:], "Posterior"], alpha_rows),
        "alpha-missing": markdown(
            ["Missing", "α1", f"α2 = {ALPHA2[0]}", *ALPHA2[1:], "Posterior"], split_rows
        ),
        "bias": bias_table(findings),
    }


def draw_scans(findings: Findings) -> Figure:
    with house_style():
        figure = Figure((10.5, 3.4), layout="constrained")
        full, *partial = figure.subplots(1, 3, sharey=True)
        for colour, (name, share) in zip(("#d55e00", "#0072b2", "#009e73"), SAMPLES.items(), strict=True):
            full.semilogx(
                ALPHAS, findings.alpha_scan(name), "o-", ms=3, color=colour, label=f"{share} spectra"
            )
            for ax, cut in zip(partial, CUTS, strict=True):
                for alpha1, style in zip(ALPHA1, (":", "-", "--"), strict=True):
                    label = f"α1 = {alpha1}" if name == "fiducial" else None
                    ax.semilogx(
                        ALPHA2, findings.split_scan(name, cut, alpha1), style, color=colour, label=label
                    )
                ax.set(xlabel="α2", title=f"No spectra in shells {CUTS[cut]}")
        full.set(xlabel="α", ylabel="L1", title="Spectra in all shells")
        full.set_ylim(bottom=0)
        for ax in (full, partial[0]):
            ax.legend(frameon=False, loc="lower right")
    return figure
