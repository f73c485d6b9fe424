"""Accuracy on idealised mocks: `python benchmarks/accuracy.py DIR [--quick]`. Run it again to resume.

Prints the figures of docs/accuracy.md. Without `--quick` it also fits more trials, other
probes, and the simulator's families of photo-z errors, which are made in DIR/families.
"""

import sys
from pathlib import Path

import numpy as np
from families import FAMILIES, family_survey
from timing import MOCKS

import sczbayes

CHECKS = (
    "posterior_predictive",
    "sc_cz_tension",
    "single_mode",
    "shell_order",
    "shell_independence",
    "divergences",
)


def study(folder: Path) -> dict:
    files = {name: MOCKS / name / "survey.toml" for name in ("baseline", "islands")}
    files |= {f"sim-{name}": family_survey(name, folder / "families" / name) for name in FAMILIES}
    simulated = [name for name in files if name.startswith("sim-")]
    return {
        "surveys": {
            name: {"file": path, "stack": path.with_name("trials.npz")} for name, path in files.items()
        },
        "methods": {
            "bayes": {"model": "paper"},
            "general": {"surveys": ["baseline", "islands"], "realisations": 20},
            "mu": {},
            "bayes-shells-1-6": {"model": "paper", "spec_bins": "1-6", "surveys": ["baseline"]},
            "bayes-sc": {"model": "paper", "probes": "sc", "surveys": ["baseline"], "realisations": 20},
            "bayes-sc-families": {
                "model": "paper",
                "probes": "sc",
                "surveys": simulated[:4],
                "realisations": 1,
            },
        },
    }


def quick_study() -> dict:
    file = MOCKS / "baseline" / "survey.toml"
    methods = {"bayes": {"model": "paper"}, "general": {}, "mu": {}}
    return {
        "surveys": {"baseline": {"file": file, "stack": file.with_name("trials.npz")}},
        "methods": {name: keys | {"realisations": 10} for name, keys in methods.items()},
    }


def main(folder: Path, quick: bool) -> None:
    result = sczbayes.run_study(quick_study() if quick else study(folder), folder, progress=True)
    summary = result.summary.set_index(["survey", "method"])
    print(
        "| Survey | Method | Fits (converged) | L1 | rms e_z x 1000 | Pull rms | P coverage (entries >= "
        "1e-4) |"
    )
    for (survey, method), row in summary.iterrows():
        fits = result.fits.query("survey == @survey and method == @method")
        print(
            f"| {survey} | {method} | {row.fits:.0f} ({row.fits - row.unconverged:.0f}), {row.failed:.0f} "
            f"failed | {row.l1:.3f} | {1e3 * row.rms_e_z:.2f} | {row.pull_rms:.2f} ± {row.pull_rms_se:.2f} | "
            f"{row.P_coverage_68:.2f} ({fits.P_coverage_68_nonzero.mean():.2f}) |"
        )
    if quick:
        return
    first = result.fits.query("survey == 'baseline' and method == 'bayes' and realisation <= 20")
    rms = 1e3 * np.sqrt(np.mean(first.rms_e_z**2))
    print(
        f"\nbaseline, first 20: L1 {first.l1.mean():.3f}, rms e_z {rms:.2f}e-3, {first.converged.sum()} "
        "converged"
    )
    alone = result.bins.query("method == 'bayes-sc-families'")
    rms, pull = (np.sqrt(np.mean(alone[column] ** 2)) for column in ("e_z", "pull"))
    print(f"SC alone over the families: rms e_z {1e3 * rms:.1f}e-3, pull rms {pull:.2f}")

    clean = result.fits.query("method == 'bayes'")
    print(f"\nAlarms in {len(clean)} SC+CZ fits: good_fit {(~clean.good_fit.astype(bool)).sum()}")
    for check in CHECKS:
        alarms = clean.failed_checks.str.contains(check)
        print(
            f"{check}: {alarms.sum()}; at most {alarms.groupby(clean.survey).mean().max():.0%} of one "
            "survey's"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), "--quick" in sys.argv)
