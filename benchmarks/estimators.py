"""The point estimators against the paper's own code, the clock and a published minimum.

python benchmarks/estimators.py    # exits 1 if a target is missed
"""

import sys
import time
from collections.abc import Iterator

import numpy as np
from timing import MOCKS, REAL, yardstick_seconds

import sczbayes
from sczbayes.metrics import half_width, score

PUBLISHED_COST = 2.652e-10
CASES = [
    ("baseline", "sc_cz", {}),
    ("islands", "sc_cz", {}),
    ("baseline", "spec_1_6", {"spec_bins": [1, 2, 3, 4, 5, 6]}),
    ("baseline", "sc", {"probes": "sc"}),
]


def trials(name: str) -> Iterator[sczbayes.Survey]:
    survey = sczbayes.load(MOCKS / name / "survey.toml")
    with np.load(MOCKS / name / "trials.npz") as stack:
        for sc, cz in zip(stack["sc"], stack["cz"], strict=True):
            yield survey.replace(sc=sc, cz=cz)


def agreement() -> bool:
    print("| Survey | Data | Trials | L1 | Their L1 | Offset | Error ratio | Lowest P | Theirs |")
    met = True
    for name, key, cut in CASES:
        rows = []
        for theirs, survey in zip(np.load(MOCKS / name / "paper_code.npz")[key], trials(name), strict=False):
            result = sczbayes.fit(survey, method="mu", seed=len(rows), **cut)
            ours, bar = result.posterior["P"].values[0], half_width(theirs)
            their_l1 = np.abs(np.median((theirs - survey.reference_P) @ survey.merge_weights, axis=0)).sum()
            offset = np.median(np.abs(np.median(ours, axis=0) - np.median(theirs, axis=0)) / bar)
            widths = np.median(half_width(ours) / bar)
            rows.append([score(result)["l1"], their_l1, offset, widths, ours.min(), theirs.min()])
        (l1, their_l1, offset, widths), (low, their_low) = np.mean(rows, axis=0)[:4], np.min(rows, axis=0)[4:]
        print(
            f"| {name} | {key} | {len(rows)} | {l1:.2f} | {their_l1:.2f} | {offset:.2f} | {widths:.2f} "
            f"| {low:.0e} | {their_low:.2f} |"
        )
        met &= bool(l1 <= 1.15 * their_l1 and offset <= 0.5 and low >= 0)
    return met


def false_alarms() -> bool:
    alarms = [
        not sczbayes.fit(survey, method="mu", draws=20, seed=seed).summary["good_fit"]
        for name in ("limber", "baseline", "islands")
        for seed, survey in enumerate(trials(name))
    ]
    print(f"good_fit is false on {sum(alarms)} of {len(alarms)} clean trials (target: at most 3%)")
    return bool(np.mean(alarms) <= 0.03)


def minimum() -> bool:
    spectra = np.load(REAL / "peng2022_test" / "input_powerspectrum.npy").transpose(1, 2, 0)
    result = sczbayes.fit(sczbayes.Survey(z_edges=np.arange(6), sc=spectra), method="mu")
    cost = float(result.posterior["cost"].min())
    print(f"peng2022_test: lowest cost {cost:.3e} (published {PUBLISHED_COST:.3e})")
    return cost <= 1.01 * PUBLISHED_COST


def speed() -> bool:
    survey, seconds = next(trials("baseline")), []
    for _ in range(8):
        start = time.perf_counter()
        sczbayes.fit(survey, method="mu")
        seconds.append(time.perf_counter() - start)
    warm = float(np.median(seconds[1:]))
    print(f"100 runs of mu, warm: {warm:.2f} s = {warm / yardstick_seconds():.4f} yardsticks (target 0.022)")
    return warm <= 0.022 * yardstick_seconds()


if __name__ == "__main__":
    sys.exit(0 if all([agreement(), false_alarms(), minimum(), speed()]) else 1)
