"""Plant the mistakes that users make, and print each verdict: `python benchmarks/verdict.py [FAULT ...]`."""

import argparse
import time
from collections.abc import Callable

import numpy as np
from timing import SHARED, SKIES

import sczbayes
from sczbayes import Survey
from sczbayes.results.verdict import judge


def far_island(_: Survey) -> Survey:
    return sczbayes.simulate(SHARED.joinpath("inputs", "far-island", "simulation.toml"))


def photo_z_range_only(survey: Survey) -> Survey:
    edges, (low, high) = survey.z_edges, survey.photo_edges[[0, -1]] + [-1e-6, 1e-6]
    inside = (survey.spec_edges[:, 0] > low) & (survey.spec_edges[:, 1] < high)
    fewer = survey.select(spec_bins=np.array(survey.shells)[inside])
    return fewer.replace(z_edges=edges[(edges > low) & (edges < high)], spec_edges=fewer.spec_edges)


def rows_one_slice_too_high(survey: Survey) -> Survey:
    fewer = survey.select(spec_bins=[shell for shell in survey.shells if shell < survey.n_shells])
    return fewer.replace(shells=[shell + 1 for shell in fewer.shells])


def colours_too_high(survey: Survey) -> Survey:
    edges, shifts = survey.z_edges, 4 * (survey.z_mid @ survey.P_samples).std(axis=0)
    below = np.pad(survey.P_samples.cumsum(axis=1), ((0, 0), (1, 0), (0, 0))).swapaxes(1, 2)
    moved = np.diff(
        [[np.interp(edges - dz, edges, own) for dz, own in zip(shifts, P, strict=True)] for P in below]
    )
    return survey.replace(P_samples=(moved / moved.sum(axis=2, keepdims=True)).swapaxes(1, 2))


def slopes_as_s(survey: Survey) -> Survey:
    return survey.replace(photo_slopes=survey.photo_slopes / 2.5, spec_slopes=survey.spec_slopes / 2.5)


def slopes_as_alpha_less_1(survey: Survey) -> Survey:
    return survey.replace(photo_slopes=survey.photo_slopes - 1, spec_slopes=survey.spec_slopes - 1)


def noise_of(covariance: np.ndarray) -> np.ndarray:
    normals = np.random.default_rng(1).standard_normal(covariance.shape[:-1])
    return np.einsum("ijde,ije->ijd", np.linalg.cholesky(covariance), normals)


def cz_of_noise(survey: Survey) -> Survey:
    return survey.replace(cz=noise_of(survey.cz_covariance))


def pure_noise(survey: Survey) -> Survey:
    upper = np.triu(noise_of(survey.sc_covariance).T)
    return cz_of_noise(survey).replace(sc=(upper + np.triu(upper, 1).mT).T)


def arcmin_as_degrees(survey: Survey) -> Survey:
    return survey.replace(theta=60 * survey.theta)


def shot_noise_in_spec_auto(survey: Survey) -> Survey:
    level = survey.spec_areas * np.radians(1) ** 2 / survey.spec_counts
    return survey.replace(spec_auto=survey.spec_auto + np.diag(level)[..., None])


def errors_twice_too_large(survey: Survey) -> Survey:
    return survey.replace(sc_covariance=4 * survey.sc_covariance, cz_covariance=4 * survey.cz_covariance)


def one_bin_with_cz_alone(survey: Survey) -> Survey:
    cz, error = survey.cz[:, 1:2, 1], survey.cz_error[:, 1:2, 1]
    edges = {"z_edges": survey.z_edges, "photo_edges": survey.photo_edges[1:3]}
    return Survey(**edges, shells=survey.shells, cz=cz, cz_error=error)


def unchanged(survey: Survey) -> Survey:
    return survey


# How to plant each, the kind of survey that it suits, and keywords of `fit`.
FAULTS: dict[str, tuple[Callable[[Survey], Survey], str, dict]] = {
    "none": (unchanged, "maglim", {}),
    "far-island": (far_island, "source", {}),
    "range": (photo_z_range_only, "maglim", {}),
    "labels": (rows_one_slice_too_high, "lrg", {}),
    "colours": (colours_too_high, "maglim", {}),
    "slopes-s": (slopes_as_s, "maglim", {}),
    "slopes-alpha-1": (slopes_as_alpha_less_1, "maglim", {}),
    "noise": (pure_noise, "maglim", {}),
    "arcmin": (arcmin_as_degrees, "maglim", {}),
    "shot-noise": (shot_noise_in_spec_auto, "lrg", {}),
    "cz-noise": (cz_of_noise, "maglim", {}),
    "large-errors": (errors_twice_too_large, "lrg", {}),
    "one-bin": (one_bin_with_cz_alone, "lrg", {}),
    "block": (unchanged, "lrg", {"covariance": "block"}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", metavar="FAULT", help=f"of {', '.join(FAULTS)}; default all")
    parser.add_argument("--kind", help="of survey, in place of the one that suits each fault")
    parser.add_argument("--survey", type=int, default=1)
    parser.add_argument("--model", default="default")
    options = parser.parse_args()
    for name in options.faults or FAULTS:
        plant, kind, keywords = FAULTS[name]
        folder = SKIES / (options.kind or kind) / f"{options.survey:02d}"
        survey = plant(sczbayes.load(folder / f"with_{'colours' if name == 'colours' else 'slopes'}.toml"))
        start = time.process_time()
        result = sczbayes.fit(survey, model=options.model, cores=1, **keywords)
        summary, seconds = result.summary, time.process_time() - start
        print(f"\n{name}: trusted {summary['trusted']}, {seconds:.0f} CPU s. {judge(result).headline}")
        for key in ("warnings", "conditions"):
            print(*(f"  {key[:-1]}: {sentence}\n" for sentence in summary[key]), sep="", end="", flush=True)


if __name__ == "__main__":
    main()
