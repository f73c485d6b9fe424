"""`sczbayes study`: run or resume a study, and print its summary."""

import argparse
from typing import Any

from ..errors import InputError
from ..studies import run_study

_COLUMNS = (  # column, heading, scale
    ("l1", "L1", 1),
    ("rms_e_z", "rms e_z x1000", 1e3),
    ("pull_rms", "rms pull", 1),
    ("coverage_68", "68% cover", 1),
    ("coverage_95", "95% cover", 1),
    ("trusted_rate", "trusted", 1),
)
# Without noise, pulls and coverage mean nothing: the quoted errors are the result.
_FORECAST_COLUMNS = (
    ("worst_mean_z_error", "mean error", 1e3),
    ("worst_sigma_z_error", "width error", 1e3),
    ("trusted_rate", "trusted", 1),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY.toml")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="folder to write, or to resume")
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler's workers instead")
    parser.add_argument("--retry-failed", action="store_true", help="run the fits that failed before again")
    parser.add_argument("--keep-stale", action="store_true", help="reuse fits that other code made")
    parser.add_argument("--noise-free", action="store_true", help="forecast: one fit a case, without noise")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(arguments: argparse.Namespace) -> None:
    try:
        result = run_study(
            arguments.study,
            arguments.output,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            retry_failed=arguments.retry_failed,
            keep_stale=arguments.keep_stale,
            noise_free=arguments.noise_free,
            progress=not arguments.quiet,
        )
    except ConnectionError as error:
        raise SystemExit(f"sczbayes: {error}. Finished fits are kept: run the command again.") from None
    failed = result.fits[result.fits["status"] == "failed"]
    if len(failed) == len(result.fits):
        first = failed["error"].iloc[0]
        message = f"{arguments.study}: all {len(failed)} fits failed, the first with {first}"
        raise InputError(message) if first.startswith("InputError") else SystemExit(f"sczbayes: {message}")
    print(_summary_text(result.summary))
    for (survey, method), errors in failed.groupby(["survey", "method"], sort=False)["error"]:
        print(
            f"Warning: {len(errors)} fits of '{method}' on '{survey}' failed, the first with {errors.iloc[0]}"
        )
    for column, fault in (("unconverged", "did not converge"), ("bad_fits", "fit their data badly")):
        if count := int(result.summary[column].sum()):
            print(f"Warning: {count} fits {fault}. They are scored with the rest; see fits.csv.")
    print(f"Tables and figures are in {arguments.output}.")


def _summary_text(summary: Any) -> str:
    parts = []
    for forecast, cases in summary.groupby("noise_free"):
        table = cases[["survey", "method"] + ["fits", "failed"] * (not forecast)].copy()
        for column, heading, scale in _FORECAST_COLUMNS if forecast else _COLUMNS:
            errors = scale * cases[f"{column}_se"].mask(cases["noise_free"])
            table[heading] = [
                f"{value:.2f} +- {error:.2f}".replace(" +- nan", "").replace("nan", "-")
                for value, error in zip(scale * cases[column], errors, strict=True)
            ]
        if forecast:
            table["meets"] = cases["meets"].replace("", "-")
            parts.append("Forecasts. Errors are those of the worst bin, over 1 + z and times 1000.")
        else:
            table["seconds"] = cases["median_seconds"].round(2)
        parts.append(table.to_string(index=False, na_rep="-"))
    return "\n".join(parts)
