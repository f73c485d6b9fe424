"""How far the mean redshifts move when a fit is changed: `python benchmarks/stability.py`.

On one survey of each kind, a long run is compared with fits that stop at convergence, with the Laplace
preview, with another matter density, and with empty shells beyond the range.
"""

import numpy as np
from timing import SKIES

import sczbayes
from sczbayes.theory import FIDUCIAL

LONG_DRAWS = 2500
EMPTY_RANGE = 1.2  # in redshift


def with_empty_shells(survey: sczbayes.Survey) -> sczbayes.Survey:
    step = np.diff(survey.z_edges)[-1]
    more = survey.z_edges[-1] + step * np.arange(1, round(EMPTY_RANGE / step) + 1)
    return survey.replace(z_edges=np.r_[survey.z_edges, more], spec_edges=survey.spec_edges)


def variants(survey: sczbayes.Survey) -> dict[str, list[sczbayes.Result]]:
    densities = ({"magnification": {"omega_m": factor * FIDUCIAL.omega_m}} for factor in (0.85, 1.15))
    return {
        "stopping at convergence": [sczbayes.fit(survey, seed=seed) for seed in (1, 2)],
        "the preview": [sczbayes.fit(survey, model="preview")],
        "omega_m changed by 15%": [sczbayes.fit(survey, model=recipe) for recipe in densities],
        "empty shells": [sczbayes.fit(with_empty_shells(survey))],
    }


if __name__ == "__main__":
    found: dict[str, list[np.ndarray]] = {}
    for kind in ("bao", "lrg", "maglim", "source"):
        loaded = sczbayes.load(SKIES / kind / "01" / "with_slopes.toml")
        long = sczbayes.fit(loaded, draws=LONG_DRAWS, seed=3).summary
        for name, fits in variants(loaded).items():
            for fit in (result.summary for result in fits):
                change = np.subtract(fit["mean_z"], long["mean_z"]), fit["mean_z_error"]
                found.setdefault(name, []).append(np.divide(change, long["mean_z_error"]))
    print("| Change | rms shift | Largest shift | Mean error ratio | Range |")
    for name, rows in found.items():
        shift, ratio = np.hstack(rows)
        print(
            f"| {name} | {np.sqrt(np.mean(shift**2)):.2f} | {np.abs(shift).max():.2f} | {ratio.mean():.2f} | "
            f"{ratio.min():.2f} to {ratio.max():.2f} |"
        )
