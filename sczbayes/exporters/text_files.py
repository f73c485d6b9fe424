"""The draws as CSV, and the Gaussian prior on the bins' shifts as JSON."""

from pathlib import Path

import numpy as np

from ..io.atomic import atomic_path, write_text
from ..outputs.folder import write_numbers
from ..results.record import strict_json
from .grid import centres
from .sample import Sample


def write_csv(sample: Sample, path: Path, draws: int | None) -> None:
    """One row for each draw and shell, and the sentences in a JSON file beside it.

    The table holds only numbers: any reader takes it, and a spreadsheet finds no formula to run.
    """
    chosen, edges = sample.choose(draws), sample.z_edges
    columns = {
        "draw": chosen[:, None],
        "z_low": edges[:-1],
        "z_mid": centres(edges),
        "z_high": edges[1:],
        **{f"bin_{index + 1}": nz for index, nz in enumerate(sample.nz[chosen].swapaxes(0, 1))},
        **sample.flags(),
    }
    with atomic_path(path.with_name(f"{path.name}.json")) as scratch:  # replaced only if the table is
        scratch.write_text(strict_json(sample.about, indent=2) + "\n")
        write_numbers(path, columns)


def write_delta_z(sample: Sample, path: Path, draws: int | None) -> None:
    """The prior on shifts n(z) -> n(z - delta_z) of the exported mean n(z), from all the draws."""
    cholesky = sample.shift_cholesky()
    covariance = cholesky @ cholesky.T
    prior = {
        "mean_z": sample.central_mean_z(),
        "mean": sample.shift_mean(),
        "sigma": np.sqrt(np.diag(covariance)),
        "covariance": covariance,
        "cholesky": cholesky,
        "convention": "n(z) -> n(z - delta_z), for the exported mean n(z), whose means are mean_z",
        "firecrown_mean": 0.0 - sample.shift_mean(),  # its delta_z has the opposite sign
    }
    write_text(path, strict_json(prior | sample.about, indent=2) + "\n")
