"""What stopping at convergence costs: `python benchmarks/stopping.py DIR`, with accuracy.py's DIR.

Fits of the paper's model are compared with a much longer run of the same data, from another seed.
"""

import sys
from pathlib import Path

import numpy as np
from families import FAMILIES, family_survey
from timing import MOCKS

import sczbayes

TRIALS, SEEDS, LONG_DRAWS = 3, 3, 6000


def departures(survey: sczbayes.Survey) -> np.ndarray:
    """(fit, bin, 2): each converged fit's shift in mean z, and its error, over the long run's error."""
    long = sczbayes.fit(survey, model="paper", draws=LONG_DRAWS, seed=SEEDS).summary
    fits = [sczbayes.fit(survey, model="paper", seed=seed).summary for seed in range(SEEDS)]
    rows = [
        (np.subtract(fit["mean_z"], long["mean_z"]), fit["mean_z_error"]) for fit in fits if fit["converged"]
    ]
    return (np.reshape(rows, (-1, 2, len(long["mean_z"]))) / long["mean_z_error"]).swapaxes(1, 2)


def show(name: str, found: np.ndarray) -> None:
    shift, ratio = found.T
    print(
        f"| {name} | {len(found)} | {np.sqrt(np.mean(shift**2)):.3f} | {np.abs(shift).max():.2f} | "
        f"{ratio.mean():.3f} | {ratio.min():.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    files = {name: MOCKS / name / "survey.toml" for name in ("baseline", "islands")}
    files |= {f"sim-{name}": family_survey(name, Path(sys.argv[1]) / "families" / name) for name in FAMILIES}
    print("| Survey | Fits | rms shift | Largest shift | Mean error ratio | Smallest |")
    results = []
    for label, path in files.items():
        base, trials = sczbayes.load(path), dict(np.load(path.with_name("trials.npz")))
        surveys = (base.replace(**{key: stack[n] for key, stack in trials.items()}) for n in range(TRIALS))
        results.append(np.concatenate([departures(survey) for survey in surveys]))
        show(label, results[-1])
    show("all", np.concatenate(results))
