"""Real galaxies with known redshifts, from catalogues to n(z): the southern field of 2dFLenS.

    python benchmarks/twodflens.py -o DIR [--data DATA] [--splits 1 2 3 4 5] [--no-fit]

DATA holds galaxies.parquet and randoms.parquet (ra, dec, z), from Blake et al. (2016) as yet_another_wizz
distributes them. A split makes a random 40% of the galaxies the reference sample, and blurs the redshifts of
the rest into photo-z. The randoms are split and blurred alike, and each bin is counted against its own. If
DATA has a folder split_N, its catalogues are used as they are. All splits share the same galaxies, so they
are not independent skies.
"""

import argparse
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tomli_w
from timing import REAL

import sczbayes

Z_EDGES = np.linspace(0.15, 0.7, 12).round(2)
PHOTO_EDGES = np.linspace(0.15, 0.7, 6).round(2)
REFERENCE_SHARE = 0.4
SCATTER = 0.03  # of the photo-z, over 1 + z
OUTLIER_SHARE = 0.04  # whose photo-z is uniform over the whole range


def draw_split(data: Path, folder: Path, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Write the four catalogues, and return the true P (shell, photo) and mean redshifts (photo,)."""
    rng = np.random.default_rng(seed)
    for name, suffix in (("galaxies", ""), ("randoms", "_randoms")):
        table = pq.read_table(data / f"{name}.parquet", columns=["ra", "dec", "z"])
        z = table["z"].to_numpy().astype(float)
        reference = rng.random(len(z)) < REFERENCE_SHARE
        blurred = z + rng.normal(0, SCATTER * (1 + z))
        zp = np.where(rng.random(len(z)) < OUTLIER_SHARE, rng.uniform(*Z_EDGES[[0, -1]], len(z)), blurred)
        photo = table.select(["ra", "dec"]).append_column("zp", pa.array(zp))
        pq.write_table(table.filter(reference), folder / f"spec{suffix}.parquet")
        pq.write_table(photo.filter(~reference), folder / f"photo{suffix}.parquet")
        if name == "galaxies":
            true_z, photo_z = z[~reference], zp[~reference]
    counts = np.histogram2d(true_z, photo_z, [Z_EDGES, PHOTO_EDGES])[0]
    total, number = (np.histogram(photo_z, PHOTO_EDGES, weights=w)[0] for w in (true_z, None))
    return counts / counts.sum(axis=0), total / number


def measure_split(data: Path, folder: Path, seed: int) -> sczbayes.Survey:
    folder.mkdir(parents=True, exist_ok=True)
    files = (data / f"split_{seed}").resolve()
    if files.is_dir():
        true_means = np.genfromtxt(files / "truth.csv", delimiter=",", names=True)["mean_z"]
        true_P = np.loadtxt(files / "truth_P.csv", delimiter=",", skiprows=1)[:, 2:]
    else:
        files, (true_P, true_means) = Path(), draw_split(data, folder, seed)
    description = {
        "name": f"2dFLenS south, split {seed}",
        "z_edges": Z_EDGES.tolist(),
        "photo_edges": PHOTO_EDGES.tolist(),
        "theta_edges": [1.0, 2.5, 6.25, 15.625],
        "theta_unit": "arcmin",
        "patches": 100,
        "reference": {
            "P": true_P.tolist(),
            "mean_z": true_means.tolist(),
        },  # for e_z; it never enters the fit
    }
    for name, z in (("photo", "zp"), ("spec", "z")):
        randoms = {"file": str(files / f"{name}_randoms.parquet"), "z": z}
        description[name] = {"file": str(files / f"{name}.parquet"), "z": z, "randoms": randoms}
    (folder / "catalogues.toml").write_text(tomli_w.dumps(description))
    return sczbayes.measure(folder / "catalogues.toml", folder)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def row(label: str, summaries: list[dict]) -> str:
    e_z, error = (np.array([summary[key] for summary in summaries]) for key in ("e_z", "e_z_error"))
    trusted = sum(summary["trusted"] for summary in summaries)
    return f"| {label} | {1e3 * rms(e_z):.1f} | {rms(e_z / error):.2f} | {trusted} of {len(summaries)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, default=REAL / "2dflens_south", metavar="DATA")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")
    parser.add_argument("--splits", type=int, nargs="+", default=[1, 2, 3, 4, 5], metavar="N")
    parser.add_argument("--no-fit", action="store_true", help="stop at DIR/split_N/survey.toml")
    arguments = parser.parse_args()
    surveys = {n: measure_split(arguments.data, arguments.output / f"split_{n}", n) for n in arguments.splits}
    if arguments.no_fit:
        return
    print("| Split | rms e_z x 1000 | rms pull | Trusted |\n|---|---|---|---|")
    summaries = []
    for n, survey in surveys.items():
        summaries.append(sczbayes.fit(survey).summary)
        print(row(str(n), summaries[-1:]), flush=True)
    print(row("All", summaries))


if __name__ == "__main__":
    main()
