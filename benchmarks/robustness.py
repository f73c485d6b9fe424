"""The error of a shift, and the cost of `robustness`: python benchmarks/robustness.py DIR SURVEY...

A SURVEY is a survey file, or a number: the seed of a small simulated survey. With --fault, half of bin 2's
CZ signal at the smallest third of the scales is copied to higher redshift, and only the scales are varied.
"""

import argparse
import os
from pathlib import Path

import numpy as np

import sczbayes

SKY = {
    **{"area_deg2": 2000, "galaxies": 3e6, "z_range": [0.2, 1.2], "n_shells": 12},
    **{"photo_edges": [0.4, 0.6, 0.8, 1.0], "theta_edges": np.geomspace(0.1, 2, 7), "photo_sigma": 0.035},
    **{"smooth_shells": True, "correlated_shells": True, "distortions": True},
    **{"bin_bias_scatter": 0.08, "bin_slope_scatter": 0.35},
    **{"slopes": [1.2, 1.6, 2], "spec_slopes": 2, "slope_error": 0.15},
    **{"spec_fraction": 0.03, "spec_z_max": 1.0, "spec_area_deg2": 800},
}
FAMILIES = ("heavy-tailed", "lopsided", "islands", "bumpy")


def survey_of(name, fault):
    if name.isdigit():
        survey = sczbayes.simulate(**SKY, photo_z=FAMILIES[int(name) % len(FAMILIES)], seed=int(name))
    else:
        survey = sczbayes.load(name)
    if not fault:
        return survey
    cz, small = survey.cz.copy(), slice(round(survey.n_scales / 3))
    cz[3:, 1, small] += survey.cz[:-3, 1, small] / 2
    return survey.replace(cz=cz)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("surveys", nargs="+")
    parser.add_argument("--fault", action="store_true")
    arguments, pulls = parser.parse_args(), {}
    for name in arguments.surveys:
        folder, start = arguments.folder / name.replace("/", "-").strip(".-"), sum(os.times()[:4])
        only = "scales" if arguments.fault else None
        summary = sczbayes.robustness(survey_of(name, arguments.fault), folder, only=only).summary
        print(f"{name}: {sum(os.times()[:4]) - start:.0f} CPU s. {summary['verdict']}", flush=True)
        for fit in summary["fits"][1:]:
            pulls.setdefault(fit["name"], []).extend(fit["sigma"])
    for name, values in (pulls | {"all": np.concatenate([*pulls.values()])}).items():
        print(f"{name:25} rms shift / error {rms(values):.2f}, largest {max(values):.1f}, of {len(values)}")


if __name__ == "__main__":
    main()
