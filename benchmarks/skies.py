"""Accuracy on surveys shaped like real ones: `python benchmarks/skies.py DIR [--surveys 7-12]`. It resumes.

Prints the tables of docs/accuracy.md. Several runs may share DIR, and then share the work.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from timing import SKIES

import sczbayes
from sczbayes.survey.validation.values import parse_bins

KINDS = ("bao", "lrg", "maglim", "source")
# The survey file and the keywords of `fit`; None takes the colours as they are.
WAYS = {
    "with slopes": ("with_slopes", {}),
    "correlations alone": ("survey", {}),
    "with colours": ("with_colours", {}),
    "colours alone": ("with_colours", None),
    "ratio": ("with_slopes", {"method": "ratio"}),
    "mu": ("with_slopes", {"method": "mu"}),
}


def outcome(folder: Path, way: str, cores: int | None) -> dict:
    file, keywords = WAYS[way]
    survey = sczbayes.load(folder / f"{file}.toml")
    if keywords is None:
        means = survey.z_mid @ survey.P_samples @ survey.merge_weights
        summary = {"mean_z": means.mean(axis=0).tolist(), "mean_z_error": means.std(axis=0).tolist()}
    else:
        summary = sczbayes.fit(survey, cores=cores, **keywords).summary
    kept = ("mean_z", "mean_z_error", "trusted", "converged", "warnings", "error_budget")
    truth = np.load(folder / "truth.npz")["mean_z"] @ survey.merge_weights
    return {"truth": truth.tolist(), **{key: summary.get(key) for key in kept}}


def cell(fits: list[dict]) -> str:
    truth, mean, error = (
        np.concatenate([fit[key] for fit in fits]) for key in ("truth", "mean_z", "mean_z_error")
    )
    pull = (mean - truth) / error
    text = (
        f"{1e3 * np.sqrt(np.mean(((mean - truth) / (1 + truth)) ** 2)):.1f} ({np.sqrt(np.mean(pull**2)):.2f})"
    )
    counts = (sum(bool(fit[key]) for fit in fits) for key in ("converged", "trusted"))
    return "{}, {:.1f}, {}/{}/{}".format(text, np.abs(pull).max(), *counts, len(fits))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--surveys", default="1-12")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--no-fit", action="store_true", help="only print what is there")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    print("rms e_z x 1000 (rms pull), largest pull, fits converged/trusted/made")
    print(f"| | {' | '.join(KINDS)} |")
    for way in WAYS:
        cells = []
        for kind in KINDS:
            paths = {n: options.folder / f"{way}-{kind}-{n}.json" for n in parse_bins(options.surveys)}
            for n, path in paths.items():
                if not (options.no_fit or path.exists() or (claim := path.with_suffix(".busy")).exists()):
                    claim.touch()
                    try:
                        path.write_text(json.dumps(outcome(SKIES / kind / f"{n:02d}", way, options.cores)))
                    finally:
                        claim.unlink()
            fits = [json.loads(path.read_text()) for path in paths.values() if path.exists()]
            cells.append(cell(fits) if fits else "")
        print(f"| {way} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
