"""Other groups' data with a reference n(z): `python benchmarks/other_truths.py DIR [NAME ...]`.

Prints figures of docs/accuracy.md and docs/real-data.md. It resumes. The control needs pyccl.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scoring import remembered, scored
from timing import REAL

import sczbayes
from sczbayes.theory import FIDUCIAL


def reference_nz(name: str) -> tuple[np.ndarray, np.ndarray]:
    table = np.genfromtxt(REAL / name / "truth_nz.csv", delimiter=",", skip_header=1)
    return table[:, 0], table[:, 1:]


def yaw(name: str) -> dict:
    survey = sczbayes.load(REAL / name / "survey.toml")
    return scored(sczbayes.fit(survey), survey.z_mid, survey.reference_P)


def wisexscos() -> dict:
    return scored(sczbayes.fit(sczbayes.load(REAL / "wisexscos" / "survey.toml")), *reference_nz("wisexscos"))


def noise_free_survey() -> sczbayes.Survey:
    """Limber spectra of the reference n(z), with the one bias for each bin that gives its measured power."""
    import pyccl

    survey, (z, nz), c = (
        sczbayes.load(REAL / "wisexscos" / "survey.toml"),
        reference_nz("wisexscos"),
        FIDUCIAL,
    )
    cosmology = pyccl.Cosmology(
        Omega_c=c.omega_m - c.omega_b,
        Omega_b=c.omega_b,
        h=c.h,
        n_s=c.n_s,
        sigma8=c.sigma8,
        transfer_function="eisenstein_hu",
    )
    bins = [
        pyccl.NumberCountsTracer(cosmology, has_rsd=False, dndz=(z, n), bias=(z, 1 + 0 * z)) for n in nz.T
    ]
    spectra = np.array(
        [[pyccl.angular_cl(cosmology, a, b, survey.sc_scales.centres) for a in bins] for b in bins]
    )
    bias = np.sqrt(np.einsum("iid->id", survey.sc / spectra).mean(axis=1))
    return survey.replace(sc=np.outer(bias, bias)[..., None] * (spectra + spectra.swapaxes(0, 1)) / 2)


def control() -> dict:
    return scored(sczbayes.fit(noise_free_survey()), *reference_nz("wisexscos"))


def sdss() -> dict:
    """Its versions of a reference n(z) disagree, so nothing is scored."""
    result = sczbayes.fit(sczbayes.load(REAL / "sdss_dr12_photoz" / "survey.toml"))
    kept = ("mean_z", "mean_z_error", "converged", "trusted", "imaging")
    return {"draws": result.settings["draws"], **{key: result.summary[key] for key in kept}}


CASES = {name: partial(yaw, name) for name in ("yaw_mock_1500deg", "yaw_mock_80deg")}
CASES |= {case.__name__: case for case in (wisexscos, control, sdss)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(CASES))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.names:
        fit = remembered(options.folder / f"{name}.json", CASES[name]) or {}
        print(f"\n{name}: converged {fit['converged']}, trusted {fit['trusted']}, imaging {fit['imaging']}")
        for key in ("mean_z", "sigma_z") if "truth" in fit else ():
            found, error, truth = (np.array(fit[part][key]) for part in ("found", "error", "truth"))
            print(
                key,
                found.round(3),
                "+-",
                error.round(3),
                "for",
                truth.round(3),
                "pull",
                ((found - truth) / error).round(1),
            )
        print(*([] if "truth" in fit else [fit]), flush=True)


if __name__ == "__main__":
    main()
