"""Run the exports through CosmoSIS itself, and hold the n(z) that arrives to the fit's.

    micromamba create -y -p cosmosis-env -c conda-forge cosmosis sacc "numpy<2.4"
    python benchmarks/cosmosis_exports.py LIBRARY --cosmosis cosmosis-env/bin/cosmosis [--fit DIR]

LIBRARY is a checkout of CosmoSIS's standard library. Without --fit, the demo survey is fitted.
The exit status is 1 if any check fails.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from configparser import ConfigParser
from pathlib import Path
from typing import Any

import numpy as np
import sacc
from astropy.io import fits

import sczbayes
from sczbayes.cli.demo import SURVEY_FILE

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("library", type=Path)
parser.add_argument("--cosmosis", default="cosmosis", help="the program")
parser.add_argument("--fit", metavar="DIR")
arguments = parser.parse_args()
result = sczbayes.Result.load(arguments.fit) if arguments.fit else sczbayes.fit(sczbayes.load(SURVEY_FILE))
mean_z = np.array(result.summary["mean_z"])
bins, rng, passed = range(1, len(mean_z) + 1), np.random.default_rng(0), []
scratch = tempfile.TemporaryDirectory()
folder = Path(scratch.name)


def module_file(name: str) -> Path | None:
    return next(arguments.library.resolve().glob(f"*/{name}/{name}.py"), None)


def write_ini(path: Path, sections: dict[str, dict[str, Any]]) -> None:
    ini = ConfigParser()
    ini.read_dict(sections)
    with path.open("w") as file:
        ini.write(file)


def run(modules: dict[str, dict[str, Any]], **values: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """z, and the n(z) (bin, z) that the modules leave."""
    work = Path(tempfile.mkdtemp(dir=folder))
    sections = {name: {"file": module_file(name), **options} for name, options in modules.items()}
    sections["runtime"] = {"sampler": "test", "root": folder}
    sections["test"] = {"save_dir": work / "block", "fatal_errors": "T"}
    sections["pipeline"] = {"modules": " ".join(modules), "values": work / "values.ini"}
    write_ini(work / "pipeline.ini", sections)
    write_ini(work / "values.ini", values)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [arguments.cosmosis, work / "pipeline.ini"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if not (saved := work / "block" / "nz_lens").is_dir():
        sys.exit(f"CosmoSIS failed on {', '.join(modules)}:\n{done.stdout}{done.stderr}")
    return np.loadtxt(saved / "z.txt"), np.array([np.loadtxt(saved / f"bin_{b}.txt") for b in bins])


def means(z: np.ndarray, nz: np.ndarray) -> np.ndarray:
    return np.trapezoid(z * nz, z) / np.trapezoid(nz, z)


def check(what: str, misses: np.ndarray, allowed: float) -> None:
    miss = np.abs(misses).max()
    passed.append(miss <= allowed)
    print(f"{'ok' if passed[-1] else 'FAILED':7}{what:42} misses by {miss:.1e} (allowed {allowed:.0e})")


def export(format: str, name: str, **options: Any) -> Path:
    return sczbayes.export(result, format, folder / name, name="lens", **options)


load = {"load_nz_fits": {"nz_file": export("cosmosis", "nz.fits", draws=16), "data_sets": "lens"}}
z, central = run(load)
check("load_nz_fits: mean redshifts", means(z, central) - mean_z, 1e-8)

data = sacc.Sacc.load(str(export("sacc", "nz.sacc", draws=4)))
data.add_ell_cl("galaxy_density_cl", "lens_0", "lens_0", 100, 1.0)
data.save_fits(str(folder / "data.sacc"))
for path in (folder / "nz.sacc", export("sacc", "into.sacc", draws=4, into=folder / "data.sacc")):
    arrived = run({"load_nz_sacc": {"nz_file": path, "data_sets": "lens"}})
    check(f"load_nz_sacc, {path.name}: mean redshifts", means(*arrived) - mean_z, 1e-8)

if "np.product(" in module_file("nz_multirank").read_text():
    print("nz_multirank was not run: it needs np.product changed to np.prod to work with NumPy 2.")
else:
    multirank = {
        "nz_file": folder / "nz.fits",
        "data_set": "lens",
        "dimensions": 2,
        "bin_ranks": f"1 {bins[-1]}",
    }
    arrived = run({"nz_multirank": multirank}, ranks={"rank_hyperparm_1": 0.3, "rank_hyperparm_2": 0.8})
    with fits.open(folder / "nz.fits") as file:
        draws = [means(t.data["Z_MID"], np.array([t.data[f"BIN{b}"] for b in bins])) for t in file[2:]]
    check("nz_multirank: a draw's mean redshifts", np.abs(draws - means(*arrived)).max(1).min(), 1e-8)

for format, kinds in (("delta-z", ["bias"]), ("shift-stretch", ["bias", "width"])):
    prior = json.loads(export(format, "prior.json").read_text())
    names, u = [f"{kind}_{b}" for b in bins for kind in kinds], rng.standard_normal(len(prior["mean"]))
    np.savetxt(folder / "mean.txt", prior["mean"])
    np.savetxt(folder / "covariance.txt", prior["covariance"])
    correlated = {
        "uncorrelated_parameters": " ".join(f"normals/{name}" for name in names),
        "output_parameters": " ".join(f"errors/{name}" for name in names),
        "covariance": folder / "covariance.txt",
        "mean": folder / "mean.txt",
    }
    change = {"sample": "nz_lens", "bias_section": "errors"}
    modules = (
        load | {"correlated_priors": correlated} | ({"photoz_width": change} if "width" in kinds else {})
    )
    _, nz = run(
        modules | {"photoz_bias": change | {"mode": "additive"}}, normals=dict(zip(names, u, strict=True))
    )
    shift, *stretch = (prior["mean"] + np.dot(prior["cholesky"], u)).reshape(len(bins), -1).T
    # A bin that reaches z = 0 loses the galaxies that are moved below it.
    check(f"{format}: mean redshifts", means(z, nz) - mean_z - shift, 5e-4)
    if stretch:
        check(f"{format}: stretches", (central**2).sum(1) / (nz**2).sum(1) - stretch[0], 2e-3)

if module_file("photoz_uz"):
    U = np.load(export("modes", "modes.npz"))["U"]
    u = rng.standard_normal(len(U))
    modules = load | {"photoz_uz": {"sample": "lens", "basis_file": folder / "modes.npz"}}
    _, nz = run(modules, lens_photoz_u={f"u_{index}": value for index, value in enumerate(u)})
    check("modes: n(z)", (nz - central)[:, 1:] - np.tensordot(u, U, 1), 1e-6)
else:
    print("The modes were not run: this checkout of the library lacks photoz_uz.")
scratch.cleanup()
sys.exit(not all(passed))
