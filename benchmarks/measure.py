"""Time and peak memory of `sczbayes measure`, as a whole command.

    python benchmarks/measure.py CASE ... [--cores N] [--release DIR]

nbody    One N-body field on one thread, beside the checkout in --release and, if installed, Corrfunc
paper    The survey of Zheng et al.: 6.5 million galaxies on 4,180 deg2, 10 bins, 10 slices, 0.2-5 deg, a mask
large    10^8 galaxies in 100 files on 5,000 deg2, 10^6 spectra in 20 slices, 1.5-5 Mpc, a mask
growth   A smaller survey with randoms, and then four times its rows, its area or its bins
dask     The paper's survey on two local Dask workers and on one
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from mock_catalogues import Mock, light_cone
from timing import yardstick_seconds

DEGREES = {"theta_edges": np.linspace(0.2, 5, 25).round(1).tolist(), "theta_unit": "deg"}
ARCMINUTES = {"theta_edges": [1, 2, 4, 8, 16, 32], "theta_unit": "arcmin"}
MEGAPARSECS = {"r_edges": [1.5, 2.24, 3.34, 5], "r_unit": "Mpc"}
PAPER = Mock(6.5e6, 65_000, 4180, 10, 10, DEGREES)
LARGE = Mock(1e8, 1e6, 5000, 5, 20, MEGAPARSECS, files=100)
BASE = Mock(1e6, 5e4, 250, 5, 5, ARCMINUTES, randoms=2)
MOCKS = {
    "paper": {"The paper's survey": PAPER},
    "large": {"10^8 galaxies": LARGE},
    "growth": {
        "10^6 galaxies on 250 deg2": BASE,
        "4 times the rows": replace(BASE, galaxies=4e6, spectra=2e5),
        "4 times the area and rows": replace(BASE, galaxies=4e6, spectra=2e5, area_deg2=1000),
        "4 times the bins and slices": replace(BASE, bins=20, slices=20),
    },
}
CORRFUNC = """
import sys, pathlib, numpy as np, pyarrow.parquet as pq
from Corrfunc.mocks import DDtheta_mocks
tables = [pq.read_table(path) for path in pathlib.Path(sys.argv[1]).glob("*.parquet")]
ra, dec = (np.concatenate([table[name] for table in tables]) for name in ("ra", "dec"))
DDtheta_mocks(1, 1, np.geomspace(1, 32, 6) / 60, ra, dec)
"""


def timed(label: str, *words: object, checkout: Path | None = None) -> None:
    """Run Python, and print a row of the table."""
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", *map(str, words)], stdout=subprocess.DEVNULL, env=environment
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{label} failed")
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"| {label} | {wall / yardstick_seconds():.2f} | {wall:.0f} | {cpu:.1f} | {peak:.2f} |", flush=True)


def measure(label: str, folder: Path, *flags: object, checkout: Path | None = None) -> None:
    with tempfile.TemporaryDirectory(dir=folder) as output:
        words = ["measure", folder / "catalogues.toml", "-o", output, "--quiet", *flags]
        timed(label, "-m", "sczbayes", *words, checkout=checkout)


@contextmanager
def written(mock: Mock) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's
            pool.submit(mock.write, Path(name)).result()
        yield Path(name)


def nbody(release: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = light_cone(Path(name), 1, 1).parent
        measure("One N-body field", folder, "--cores", 1)
        if release:
            measure(f"The same by {release.name}", folder, "--cores", 1, checkout=release)
        if not subprocess.run([sys.executable, "-c", "import Corrfunc"], capture_output=True).returncode:
            timed("Its pairs by Corrfunc, without samples or patches", "-c", CORRFUNC, folder)


def on_dask() -> None:
    """The CPU seconds and the memory are those of the client alone."""
    from distributed import LocalCluster

    with written(PAPER) as folder:
        for workers in (1, 2):
            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            with LocalCluster(n_workers=workers, **options) as cluster:
                measure(
                    f"{workers} Dask workers", folder, "--scheduler", cluster.scheduler_address, "--cores", 1
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=["nbody", *MOCKS, "dask"], metavar="CASE")
    parser.add_argument("--cores", type=int, default=2, metavar="N")
    parser.add_argument("--release", type=Path, metavar="DIR", help="another checkout of sczbayes")
    arguments = parser.parse_args()
    print(f"One yardstick: {yardstick_seconds():.1f} s\n")
    print("| Work | Yardsticks | Seconds | CPU seconds | Peak GB |\n|---|---|---|---|---|")
    for case in arguments.cases:
        if case == "nbody":
            nbody(arguments.release)
        elif case == "dask":
            on_dask()
        for label, mock in MOCKS.get(case, {}).items():
            with written(mock) as folder:
                measure(label, folder, "--cores", arguments.cores)


if __name__ == "__main__":
    main()
