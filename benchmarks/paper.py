"""Run or resume the studies of examples/paper/, which repeat the paper's tests.

python benchmarks/paper.py OUT [--workers N] [--without-posterior]

The paper used ICE-COLA mocks of DES Y3. These are lognormal surveys with the same area, counts, bins and
angles, but other photo-z errors, a higher bias and uncorrelated shells. So compare trends, and not values.
In the tables, a bin's column is e_z x 1000 with its scatter, and rows in italics are the paper's Table 2.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from paper_tables import Findings, draw_scans, tables

import sczbayes
from sczbayes.io.atomic import atomic_path, write_text
from sczbayes.io.toml_file import read_toml
from sczbayes.studies.plan import plan_study

ROOT = Path(__file__).resolve().parents[1]
STUDIES = ROOT / "examples" / "paper"
POINT_STUDIES = ["probes", "algorithms", "alpha", "alpha-missing", "outlying", "negatives"]


def run(name: str, folder: Path, workers: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The studies share one folder, and so their simulations. Each one's tables are copied aside."""
    study = sczbayes.run_study(STUDIES / f"{name}.toml", folder, workers=workers, progress=True)
    (folder / name).mkdir(exist_ok=True)
    for path in [*folder.glob("*.csv"), *folder.glob("*.png")]:
        shutil.move(path, folder / name / path.name)
    return study.summary, study.bins


def bias_estimates(method: str, folder: Path) -> xr.Dataset:
    """On the first fiducial realisation, over the angles below 1 degree, with the simulation's input."""
    truth_file, kept = folder / "truth" / "truth.npz", folder / f"bias-{method}.nc"
    if not kept.exists():
        if not truth_file.exists():
            sczbayes.simulate(directory=truth_file.parent, mocks=5)
        cases = plan_study(read_toml(STUDIES / "negatives.toml"), STUDIES, folder)
        result = sczbayes.fit(
            cases[0].source.survey(0), method=method, **({"model": "paper"} if method == "bayes" else {})
        )
        with np.load(truth_file) as truth, atomic_path(kept) as scratch:
            table = sczbayes.galaxy_bias(result, truth["shell_auto"], scales=(0, 1))
            table.assign(truth=("z", truth["b_photo"])).to_netcdf(scratch, engine="h5netcdf")
    return xr.load_dataset(kept, engine="h5netcdf")


def main() -> None:
    parser = argparse.ArgumentParser(description="Redo the paper's tests.")
    parser.add_argument("folder", type=Path, help="where the fits are kept; finished ones are not redone")
    parser.add_argument("--workers", type=int, help="default: one per core")
    parser.add_argument("--without-posterior", action="store_true", help="leave out the posterior's rows")
    arguments = parser.parse_args()
    extra = not arguments.without_posterior
    done = [run(name, arguments.folder, arguments.workers) for name in POINT_STUDIES + ["posterior"] * extra]
    summary, bins = (pd.concat(parts, ignore_index=True) for parts in zip(*done, strict=True))
    bias = {method: bias_estimates(method, arguments.folder) for method in ["mu"] + ["bayes"] * extra}
    findings = Findings(summary, bins, bias)

    page = "".join(f"## {name}\n\n{table}\n\n" for name, table in tables(findings).items())
    write_text(arguments.folder / "tables.md", page)
    draw_scans(findings).savefig(arguments.folder / "weights.png", dpi=110)
    print(f"Wrote tables.md and weights.png in {arguments.folder}.")


if __name__ == "__main__":
    main()
