"""Time and peak memory of `sczbayes measure`, as a whole command, at several catalogue sizes.

    python benchmarks/measure.py [SIZE ...] [--files N]     # default: 1e5 1e6 1e7, each catalogue in one file

The density is fixed at one galaxy per square arcminute, so the area grows with the size. There are as many
randoms as galaxies, 1% as many spectra, 4 redshift bins, 4 angular bins over 0.125-2 arcmin and 40 patches.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from timing import yardstick_seconds

CATALOGUES = """
z_edges = [0.2, 0.4, 0.6, 0.8, 1.0]
theta_edges = [0.125, 0.25, 0.5, 1, 2]
theta_unit = "arcmin"
patches = 40
photo = { file = "photo*.parquet", randoms = "randoms*.parquet" }
spec = { file = "spec*.parquet", randoms = "randoms*.parquet" }
"""


def write_catalogues(folder: Path, size: int, files: int) -> None:
    rng = np.random.default_rng(0)
    side = np.radians(np.sqrt(size) / 60)
    for name, rows in (("photo", size), ("randoms", size), ("spec", size // 100)):
        ra, sin_dec = rng.uniform(-side / 2, side / 2, (2, rows))
        columns = {
            "ra": np.degrees(ra),
            "dec": np.degrees(np.arcsin(sin_dec)),
            "z": rng.uniform(0.2, 1, rows),
        }
        for n in range(files):
            part = pa.table(columns)[n * rows // files : (n + 1) * rows // files]
            pq.write_table(part, folder / f"{name}{n:03}.parquet")
    (folder / "catalogues.toml").write_text(CATALOGUES)


def run_measure(folder: Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak GB."""
    command = [
        sys.executable,
        "-m",
        "sczbayes",
        "measure",
        folder / "catalogues.toml",
        "-o",
        folder,
        "--quiet",
    ]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("sczbayes measure failed")
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def main(sizes: list[int], files: int) -> None:
    yardstick = yardstick_seconds()
    print(f"One yardstick: {yardstick:.1f} s\n")
    print("| Galaxies | Yardsticks | Seconds | CPU seconds | Peak GB |\n|---|---|---|---|---|")
    for size in sizes:
        with tempfile.TemporaryDirectory() as name:
            with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
                pool.submit(write_catalogues, Path(name), size, files).result()
            wall, cpu, peak = run_measure(Path(name))
        print(f"| {size:,} | {wall / yardstick:.2f} | {wall:.0f} | {cpu:.0f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", type=float, nargs="*", default=[1e5, 1e6, 1e7], metavar="SIZE")
    parser.add_argument("--files", type=int, default=1, metavar="N")
    arguments = parser.parse_args()
    main([int(size) for size in arguments.sizes], arguments.files)
