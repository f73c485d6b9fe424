"""A DES Y3-like simulated survey for each photo-z family: `python benchmarks/families.py DIR [NAME ...]`."""

import sys
from pathlib import Path

import sczbayes

FAMILIES = {
    "lopsided": {"photo_z": "lopsided", "seed": 1},
    "bumpy": {"photo_z": "bumpy", "seed": 2},
    "pile-up": {"photo_z": "pile-up", "seed": 3},
    "islands": {"photo_z": "islands", "seed": 4},
    "bimodal": {"photo_z": "bimodal", "seed": 5},
    "bumpy-bias": {"photo_z": "heavy-tailed", "bias_evolution": "bumpy", "seed": 6},
    "gaussian": {"photo_z": "gaussian", "seed": 7},
    "heavy-tailed": {"photo_z": "heavy-tailed", "seed": 8},
}


def family_survey(name: str, folder: str | Path) -> Path:
    """Simulate a family into `folder`, unless it is there already, and return its survey file."""
    survey_file = Path(folder) / "survey.toml"
    if not survey_file.exists():
        sczbayes.simulate(directory=folder, mocks=60, trials=20, **FAMILIES[name])
    return survey_file


if __name__ == "__main__":
    for family in sys.argv[2:] or FAMILIES:
        print(family_survey(family, Path(sys.argv[1]) / family), flush=True)
