"""The draws as CSV, and the Gaussian prior on the bins' shifts as JSON."""

from pathlib import Path

import numpy as np

from ..io.atomic import write_text
from ..outputs.folder import write_numbers
from ..result import strict_json
from .grid import centres
from .sample import Sample


def write_csv(sample: Sample, path: Path, draws: int | None) -> None:
    """One row for each draw and shell. Only numbers: a spreadsheet finds nothing to run as a formula."""
    chosen, edges = sample.choose(draws), sample.z_edges
    columns = {
        "draw": chosen[:, None],
        "z_low": edges[:-1],
        "z_mid": centres(edges),
        "z_high": edges[1:],
        **{f"bin_{index + 1}": nz for index, nz in enumerate(sample.nz[chosen].swapaxes(0, 1))},
        "reliable": sample.record["reliable"],
    }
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
    }
    write_text(path, strict_json(prior | sample.record, indent=2) + "\n")
