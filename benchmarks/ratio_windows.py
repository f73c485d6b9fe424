"""How much of the ratio estimator's error is the galaxies that its windows leave out.

python benchmarks/ratio_windows.py
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import SHARED

import sczbayes
from sczbayes.cli import main as command

KIDS = Path(__file__).resolve().parents[1] / "examples" / "simulations" / "kids.toml"
Mock = tuple[sczbayes.Survey, np.ndarray, np.ndarray]  # with its true P (shell, photo) and mean z (photo,)


def skies(kind: str) -> Iterator[Mock]:
    for folder in sorted((SHARED / "data" / "skies" / kind).glob("0[1-6]")):
        with np.load(folder / "truth.npz") as truth:
            yield sczbayes.load(folder), truth["P"], truth["mean_z"]


def kids() -> Iterator[Mock]:
    for seed in range(1, 5):
        with tempfile.TemporaryDirectory() as folder:
            command(["simulate", str(KIDS), "--seed", str(seed), "--quiet", "-o", folder])
            survey = sczbayes.load(folder)
        yield survey, survey.reference_P, survey.reference_mean_z


def offsets(survey: sczbayes.Survey, P: np.ndarray, mean_z: np.ndarray) -> np.ndarray:
    """(3, tomo) e_z against all the galaxies, against those in the windows, and its error."""
    summary, z = sczbayes.fit(survey, method="ratio").summary, survey.z_mid[:, None]
    low, high = np.clip(summary["windows"], survey.spec_edges.min(), survey.spec_edges.max()).T
    inside = P * ((low < z) & (z < high))
    whole, windowed = np.array([mean_z, survey.z_mid @ inside / inside.sum(axis=0)]) @ survey.merge_weights
    return np.array([summary["mean_z"] - whole, summary["mean_z"] - windowed, summary["mean_z_error"]]) / (
        1 + whole
    )


def main() -> None:
    kinds = {kind: skies(kind) for kind in ("lrg", "maglim", "bao", "source")} | {"kids": kids()}
    for kind, mocks in kinds.items():
        whole, windowed, error = np.hstack([offsets(*mock) for mock in mocks])
        rms = np.sqrt(
            np.mean(np.square([1e3 * whole, whole / error, 1e3 * windowed, windowed / error]), axis=1)
        )
        print(
            "{}: rms e_z x 1000 {:.1f}, pull {:.1f}; within the windows {:.1f}, pull {:.1f}".format(
                kind, *rms
            )
        )


if __name__ == "__main__":
    main()
