"""Throughput of Bayesian fits in a study, on 2 single-core workers against 1.

    python benchmarks/study_scaling.py [FITS]

A worker compiles once, which a long study does not notice, so each cluster first runs one fit per worker.
Both the steady rate and the rate with start-up are printed. Needs two idle cores.
"""

import os
import sys
import tempfile
import time

from timing import MOCKS

import sczbayes
from sczbayes.parallel.cluster import connect


def study(realisations: int, seed: int) -> dict:
    baseline = {"file": MOCKS / "baseline" / "survey.toml", "stack": MOCKS / "baseline" / "trials.npz"}
    return {
        "realisations": realisations,
        "seed": seed,
        "surveys": {"baseline": baseline},
        "methods": {"bayes": {"model": "paper"}},
    }


def rates(workers: int, fits: int) -> tuple[float, float]:
    """Fits per minute: once warm, and with the cluster's start and its first fits counted."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as directory, connect(None, workers) as client:
        sczbayes.run_study(study(workers, seed=1000), directory, scheduler=client)
        warm = time.perf_counter()
        result = sczbayes.run_study(study(fits, seed=0), directory, scheduler=client)
        end = time.perf_counter()
    if result.summary["failed"].any():
        raise SystemExit(f"fits failed: {result.fits['error'].dropna().iloc[0]}")
    print(f"{workers} worker(s): {fits} fits in {end - warm:.1f} s, after {warm - start:.1f} s of warm-up")
    return 60 * fits / (end - warm), 60 * (fits + workers) / (end - start)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 12
    os.environ["SCZBAYES_CACHE"] = ""  # or the first cluster would compile for the second
    one, two = rates(1, count), rates(2, count)
    for label, slow, fast in zip(("warm", "with start-up"), one, two, strict=True):
        print(f"{label}: {slow:.1f} and {fast:.1f} fits a minute, ratio {fast / slow:.2f}")
