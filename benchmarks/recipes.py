"""Effects that the default lacks, and their recipes: `python benchmarks/recipes.py DIR [REALISATIONS]`.

Each survey is simulated with one effect on, and fitted with and without the recipe. Run it again to resume.
"""

import sys
from pathlib import Path

import sczbayes

CASES = {
    "galaxies outside": ({"outside": True, "photo_z": "gaussian"}, {"outer shells": "outer-shells"}),
    "imaging systematic": ({"systematic": 0.1, "spec_systematic": 0.1}, {"systematic": "systematic"}),
}


def main(folder: Path, realisations: int) -> None:
    print("| Effect | Model | Converged | L1 | rms e_z x 1000 | Pull rms | Fits with an alarm |")
    for number, (effect, (settings, models)) in enumerate(CASES.items()):
        survey = folder / f"survey-{number}"
        if not (survey / "survey.toml").exists():
            sczbayes.simulate(directory=survey, mocks=40, trials=realisations, seed=22 + number, **settings)
        study = {
            "surveys": {effect: {"file": survey / "survey.toml", "stack": survey / "trials.npz"}},
            "methods": {name: {"model": model} for name, model in {"default": "default", **models}.items()},
        }
        result = sczbayes.run_study(study, folder / f"study-{number}", progress=True)
        for row in result.summary.itertuples():
            fits = result.fits[result.fits.method == row.method]
            if row.failed:
                raise SystemExit(fits.error.dropna().iloc[0])
            alarms = ((fits.failed_checks != "") | ~fits.good_fit.astype(bool)).sum()
            print(
                f"| {effect} | {row.method} | {row.fits - row.unconverged} of {row.fits} | {row.l1:.2f} | "
                f"{1e3 * row.rms_e_z:.1f} | {row.pull_rms:.1f} | {alarms} |",
                flush=True,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 3)
