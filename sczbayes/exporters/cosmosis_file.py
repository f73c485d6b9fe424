"""CosmoSIS FITS: the mean n(z) for `load_nz_fits`, then realisations for `nz_multirank`."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from ..io.atomic import file_in_memory
from ..results.curves import middles
from .sample import Sample

DEFAULT_DRAWS = 500
# A plain FITS keyword has up to 8 letters.
SHORT_KEYS = {"conditions": "ONLY_IF", "assumptions": "ASSUMES", "error_budget": "BUDGET"}


def write_cosmosis(sample: Sample, path: Path, draws: int | None) -> None:
    chosen = sample.choose(grid_count(min(draws or DEFAULT_DRAWS, len(sample.mean_z))))
    primary = fits.PrimaryHDU()
    for key, value in sample.header().items():
        primary.header[SHORT_KEYS.get(key, key.upper())] = value
    tables = [_table(f"NZ_{sample.name.upper()}", sample.edges, sample.central())]
    tables[0].header.update(sample.flags())  # this table gets copied into 2pt files
    for index, nz in enumerate(sample.curves(chosen)):
        tables.append(_table(f"nz_{sample.name}_realisation_{index}", sample.edges, nz))
    with file_in_memory(path) as file:
        fits.HDUList([primary, *tables]).writeto(file)


def grid_count(limit: int) -> int:
    """The most realisations up to `limit` (4 or more) that multirank can lay on a grid near a square."""
    while not any(limit % side == 0 and limit <= 2 * side**2 for side in range(2, int(limit**0.5) + 1)):
        limit -= 1
    return limit


def _table(extension: str, edges: np.ndarray, nz: np.ndarray) -> fits.BinTableHDU:
    names = ["Z_LOW", "Z_MID", "Z_HIGH", *(f"BIN{index + 1}" for index in range(len(nz)))]
    rows = np.column_stack([edges[:-1], middles(edges), edges[1:], *nz])
    table = fits.BinTableHDU(rows.ravel().view([(name, float) for name in names]))
    # Not through `name=`, which upper-cases: multirank's match is case-sensitive.
    table.header.update(EXTNAME=extension, NZDATA=True, NBIN=len(nz), NZ=nz.shape[1])
    return table
