"""The whole n(z) on light cones of N-body galaxies: `python benchmarks/nbody.py DIR [--surveys 5-8]`.

Prints the first table of docs/accuracy.md, from all angles and no options. It resumes, and several runs may
share DIR. `--cost` also fits the clean lenses without the imaging term.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scoring import HEADINGS, error_ratio, remembered, row, scored
from timing import NBODY

import sczbayes
from sczbayes.survey.validation.values import parse_bins


def outcome(folder: Path, cores: int | None, model: object = "default") -> dict:
    result, truth = (
        sczbayes.fit(sczbayes.load(folder / "survey.toml"), model=model, cores=cores),
        np.load(folder / "truth.npz"),
    )
    return scored(result, truth["z"], truth["nz"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--surveys", default="1-8")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--cost", action="store_true")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)

    def fits(kind: str, name: str, *model: object) -> list[dict]:
        work = {
            n: partial(outcome, NBODY / kind / f"{n:02d}", options.cores, *model)
            for n in parse_bins(options.surveys)
        }
        return [fit for n in work if (fit := remembered(options.folder / f"{name}-{n}.json", work[n]))]

    print(f"| Kind | {HEADINGS} |")
    for kind in ("lens", "imaging", "source"):
        found = fits(kind, kind)
        print(
            row(kind, found),
            f"imaging detected in {sum(fit['imaging']['detected'] for fit in found)}",
            flush=True,
        )
    if options.cost:
        print(
            "lens:", error_ratio(fits("lens", "lens"), fits("lens", "plain", {"imaging": {"enabled": False}}))
        )


if __name__ == "__main__":
    main()
