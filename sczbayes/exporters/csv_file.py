"""The draws as CSV, on the fit's own shells."""

from pathlib import Path

from ..io.atomic import atomic_path
from ..outputs.folder import write_numbers
from ..results.curves import middles
from ..results.record import flat_draws, strict_json
from .grid import with_means
from .replacing import check_replaceable
from .sample import Sample


def write_csv(sample: Sample, path: Path, draws: int | None) -> None:
    """One row for each draw and shell, and the sentences in a JSON file beside it.

    The table holds only numbers: any reader takes it, and a spreadsheet finds no formula to run.
    """
    chosen, edges = sample.choose(draws), sample.fit.survey.z_edges
    nz = with_means(flat_draws(sample.fit, "nz")[chosen].swapaxes(1, 2), edges, sample.mean_z[chosen])
    columns = {
        "draw": chosen[:, None],
        "z_low": edges[:-1],
        "z_mid": middles(edges),
        "z_high": edges[1:],
        **{f"bin_{index + 1}": column for index, column in enumerate(nz.swapaxes(0, 1))},
        **sample.flags(),
    }
    check_replaceable(beside := path.with_name(f"{path.name}.json"))
    with atomic_path(beside) as scratch:  # replaced only if the table is
        scratch.write_text(strict_json(sample.about, indent=2) + "\n")
        write_numbers(path, columns)
