"""Gaussian mocks shaped like real surveys: `python benchmarks/skies.py DIR [--surveys 7-12]`.

Prints a table of docs/accuracy.md. It resumes, and several runs may share DIR. `--ways` chooses the inputs.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scoring import HEADINGS, error_ratio, remembered, row, scored
from timing import SKIES

import sczbayes
from sczbayes.survey.validation.values import parse_bins

KINDS = ("bao", "lrg", "maglim", "source")
# The survey file, and the keywords of `fit`.
WAYS = {
    "slopes": ("with_slopes", {}),
    "colours": ("with_colours", {}),
    "alone": ("survey", {}),
    "no-imaging": ("with_slopes", {"model": {"imaging": {"enabled": False}}}),
    "ratio": ("with_slopes", {"method": "ratio"}),
    "mu": ("with_slopes", {"method": "mu"}),
}


def outcome(folder: Path, way: str, cores: int | None) -> dict:
    file, keywords = WAYS[way]
    survey, truth = sczbayes.load(folder / f"{file}.toml"), np.load(folder / "truth.npz")
    nz = truth["nz"] if len(truth["nz"]) == len(truth["z"]) else truth["nz"].T
    nz = nz / (np.gradient(truth["z"]) @ nz) @ survey.merge_weights
    return scored(sczbayes.fit(survey, cores=cores, **keywords), truth["z"], nz)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--surveys", default="1-12")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=list(WAYS))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--no-fit", action="store_true", help="only print what is there")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")

    def fits(way: str, kind: str) -> dict[int, dict]:
        work = {
            n: partial(outcome, SKIES / kind / f"{n:02d}", way, options.cores)
            for n in parse_bins(options.surveys)
        }
        paths = {n: options.folder / f"{way}-{kind}-{n}.json" for n in work}
        return {n: fit for n in work if (fit := remembered(paths[n], None if options.no_fit else work[n]))}

    print(f"| Kind, inputs | {HEADINGS} |")
    for way in options.ways:
        for kind in options.kinds:
            if found := fits(way, kind):
                print(row(f"{kind}, {way}", [*found.values()]), flush=True)
            if found and way == "no-imaging":
                print(
                    "With the term:", error_ratio([fits("slopes", kind)[n] for n in found], [*found.values()])
                )


if __name__ == "__main__":
    main()
