"""Public data: `python benchmarks/real_data.py DIR [NAME ...]`. Run it again to resume.

Prints the tables of docs/real-data.md, and draws docs/figures/published.png. `--worth` also refits the three
published analyses with one assumption changed at a time.
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from timing import REAL

import sczbayes
from sczbayes.results.smooth import smooth_nz

HERE = Path(__file__).resolve().parent
PUBLISHED = {
    "des_y6_maglim_wz": "DES Y6 MagLim",
    "des_y6_source_wz": "DES Y6 sources",
    "hsc_y3_desi_cz": "HSC Y3 sources",
}
OTHERS = ("xu2023_decals", "hsc_dr1_cl", "cosmos")
# Changes to the survey, and to the recipe. They keep the model's shape, and so its compiled programs.
CHANGES = {
    "no magnification": ({}, {"magnification": {"photo_slopes": 1, "spec_slopes": 1, "slope_error": 1e-3}}),
    "our prior on the bias slope": ({"bias_slope": None}, {}),
    "no colours, or no window": ({"P_samples": None, "z_range": None}, {}),
}


def summary(folder: Path, survey: sczbayes.Survey, model="default") -> dict:
    if not (folder / "summary.json").exists():
        sczbayes.fit(survey, model=model).save(folder)
    return json.loads((folder / "summary.json").read_text())


def row(label: str, found: dict) -> str:
    means = zip(found["mean_z"], found["mean_z_error"], strict=True)
    verdict = (
        f"chi2 {found['chi2']:.0f}/{found['dof']}, converged {found['converged']}, trusted {found['trusted']}"
    )
    return f"| {label} | {' | '.join(f'{mean:.3f} ± {error:.3f}' for mean, error in means)} | {verdict} |"


def reference(name: str) -> tuple[np.ndarray, np.ndarray]:
    if (
        name == "des_y6_maglim_wz"
    ):  # no means are published, so these are of the colours that the fit is given
        with np.load(REAL / name / "published.npz") as published:
            mean = published["sompz_nz"] @ published["sompz_z"] / published["sompz_nz"].sum(axis=1)
        return mean, 0.015 * mean  # arXiv:2509.07964 quotes 1 to 2%
    return np.loadtxt(REAL / name / "reference.csv", delimiter=",", skiprows=1, usecols=(1, 2), unpack=True)


def load(name: str, folder: Path) -> sczbayes.Survey:
    if name == "cosmos":
        return sczbayes.measure(
            HERE.parent / "examples" / "cosmos" / "catalogues.toml", folder / "cosmos-survey"
        )
    return sczbayes.load(HERE / "real" / f"{name}.toml" if name in PUBLISHED else REAL / name / "survey.toml")


def draw(folder: Path) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(11, 5.2), height_ratios=(3, 2), layout="constrained")
    for (name, title), (upper, lower) in zip(PUBLISHED.items(), axes.T, strict=True):
        result, (mean, error) = sczbayes.Result.load(folder / name), reference(name)
        curves = smooth_nz(result)
        bands = np.quantile(curves.nz, [0.16, 0.5, 0.84], axis=0)
        for low, median, high in bands.transpose(2, 0, 1):
            (line,) = upper.plot(curves.z, median, lw=1)
            upper.fill_between(curves.z, low, high, color=line.get_color(), alpha=0.3, lw=0)
        upper.set(title=title, xlabel="redshift z", ylabel="n(z)", xlim=(0, 2.2), ylim=(0, None))
        bins, ours = np.arange(len(mean)) + 1, result.summary
        lower.bar(bins, 2 * error, 0.5, -error, color="0.85", label="published")
        lower.errorbar(bins, ours["mean_z"] - mean, ours["mean_z_error"], fmt="ko", ms=4, label="sczbayes")
        lower.set(xlabel="bin", ylabel="mean z - published", xticks=bins)
    axes[1, 1].legend(frameon=False)
    figure.savefig(HERE.parent / "docs" / "figures" / "published.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=[*PUBLISHED, *OTHERS])
    parser.add_argument("--worth", action="store_true")
    options = parser.parse_args()
    for name in options.names:
        published = name in PUBLISHED
        survey = load(name, options.folder)
        print(f"\n{name}\n{row('default', found := summary(options.folder / name, survey))}", flush=True)
        if not published:
            print("imaging:", found["imaging"])
            plain = summary(options.folder / f"{name}-plain", survey, {"imaging": {"enabled": False}})
            print(row("without the imaging term", plain), flush=True)
            if name != "xu2023_decals":  # their shells end with their photo-z bins
                wider = summary(options.folder / f"{name}-wider", survey, "outer-shells")
                print(row("with outer shells", wider), wider["warnings"], flush=True)
            continue
        mean, error = reference(name)
        print(
            "| sigma from published |",
            ((found["mean_z"] - mean) / np.hypot(error, found["mean_z_error"])).round(1),
        )
        for n, (label, (fields, recipe)) in enumerate(CHANGES.items() if options.worth else ()):
            print(
                row(label, summary(options.folder / f"{name}-{n}", survey.replace(**fields), recipe)),
                flush=True,
            )
    if all((options.folder / name / "posterior.nc").exists() for name in PUBLISHED):
        draw(options.folder)


if __name__ == "__main__":
    main()
